import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createEntry, pathOf } from '../../src/core/entry.ts';
import { dialectOf } from '../../src/wire/dialect.ts';
import { Demultiplexer, frame, Message } from '../../src/wire/frames.ts';
import { IndexCodec } from '../../src/wire/indexes.ts';
import { ListDecoder } from '../../src/wire/list/decoder.ts';
import { ListEncoder } from '../../src/wire/list/encoder.ts';
import { Reader, STARVED } from '../../src/wire/reader.ts';
import { Writer } from '../../src/wire/writer.ts';

fc.configureGlobal({ seed: 1, numRuns: 200 });

/** Decodes all that `writer` holds, fed in pieces of `step` bytes. */
function decodeAll(writer, step, decode) {
  const reader = new Reader();
  const values = [];
  for (let at = 0; at < writer.length; at += step) {
    reader.append(writer.buffer, at, Math.min(writer.length, at + step));
    for (let value = reader.attempt(decode); value !== STARVED; value = reader.attempt(decode)) values.push(value);
  }
  return values;
}

const step = fc.integer({ min: 1, max: 40 });
const bytes = (maxLength) =>
  fc.uint8Array({ minLength: 1, maxLength, size: 'max' }).map((array) => Buffer.from(array).toString('latin1'));

test.each([
  ['varint', fc.integer(), []],
  ['varlong', fc.maxSafeInteger(), [3]],
  ['varlong', fc.maxSafeInteger(), [4]],
  ['int64', fc.maxSafeNat(), []],
  ['shortString', bytes(300), []],
])('%s reads back what it wrote', (name, value, args) => {
  fc.assert(
    fc.property(fc.array(value), step, (values, size) => {
      const writer = new Writer();
      for (const each of values) writer[name](each, ...args);
      expect(decodeAll(writer, size, (reader) => reader[name](...args))).toEqual(values);
    }),
  );
});

test.each([29, 32])('indexes at protocol %i', (protocol) => {
  fc.assert(
    fc.property(
      fc.array(fc.oneof(fc.nat(70_000), fc.integer({ min: -(2 ** 30), max: 2 ** 30 }))),
      step,
      (indexes, size) => {
        const [writer, encoder, decoder] = [new Writer(), new IndexCodec(protocol), new IndexCodec(protocol)];
        for (const index of indexes) encoder.write(writer, index);
        expect(decodeAll(writer, size, (reader) => decoder.read(reader))).toEqual(indexes);
      },
    ),
  );
});

test('frames keep data and messages apart, however they are cut', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.constantFrom(Message.data, Message.info), bytes(50))), step, (frames, size) => {
      const stream = Buffer.concat(frames.map(([code, text]) => frame(code, Buffer.from(text, 'latin1'))));
      const [reader, messages] = [new Reader(), []];
      const demultiplexer = new Demultiplexer((_, payload) => messages.push(payload.toString('latin1')));
      for (let at = 0; at < stream.length; at += size) {
        for (let rest = stream.subarray(at, at + size); rest; ) rest = demultiplexer.feed(rest, reader);
      }
      const texts = (wanted) => frames.filter(([code]) => code === wanted).map(([, text]) => text);
      expect([reader.bytes(reader.available), messages]).toEqual([texts(Message.data).join(''), texts(Message.info)]);
    }),
  );
});

const metadata = fc.record({
  mode: fc.constantFrom(0o100644, 0o104755, 0o40700, 0o120777, 0o10600),
  size: fc.maxSafeNat(),
  mtime: fc.oneof(fc.constant(5), fc.nat()),
  mtimeNanos: fc.nat(999_999_999),
  uid: fc.nat(3),
  gid: fc.nat(),
});

test.each([27, 28, 29, 30, 31, 32])('file lists at protocol %i', (protocol) => {
  const dialect = dialectOf(protocol, protocol === 32 ? 0x1ff : 0);
  const fields = { owner: true, group: true, links: true, devices: true, specials: true };
  const named = { userName: (id) => `u${id}`, groupName: () => undefined, toWire: (name) => name };
  const facts = (entry) => [
    pathOf(entry),
    entry.mode,
    entry.size,
    entry.mtime,
    protocol > 30 && entry.mtimeNanos,
    entry.uid,
    entry.gid,
    entry.extras?.target,
  ];
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.constantFrom('', 'd'.repeat(300)), bytes(400), metadata)), step, (rows, size) => {
      const entries = rows.map(([parent, name, stat]) => ({
        ...createEntry(parent, name, stat),
        extras: stat.mode === 0o120777 ? { target: name } : undefined,
      }));
      const writer = new Writer();
      const encoder = new ListEncoder(writer, { dialect, fields, ...named });
      for (const [index, entry] of entries.entries()) encoder.writeEntry(entry, index, 0);
      encoder.endList(0);
      const decoder = new ListDecoder({ dialect, fields, place: (path) => ['', path] });
      const list = { start: 0, entries: [], ioErrors: 0 };
      expect(decodeAll(writer, size * 10, (reader) => decoder.readEntry(reader, list)).at(-1)).toBe(false);
      expect(list.entries.map(facts)).toEqual(entries.map(facts));
    }),
    { numRuns: 40 },
  );
});
