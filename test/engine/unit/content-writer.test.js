import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { memoryRoot } from '../../../src/engine/storage/backends/memory.ts';
import { readWhole } from '../../../src/engine/storage/files/read-whole.ts';
import { Io } from '../../../src/engine/storage/io.ts';
import { ContentWriter, copyContent } from '../../../src/engine/transfer/receiver/write/content-writer.ts';

const BLOCK = 4096;
const blocks = fc.array(fc.nat(2), { maxLength: 12 });
const contentOf = (fills) => Buffer.concat(fills.map((fill) => Buffer.alloc(BLOCK, fill)));

test('an update in place ends with the new content, and writes only the blocks that differ', () => {
  const property = fc.property(
    blocks,
    blocks,
    fc.boolean(),
    fc.integer({ min: 999, max: 30_000 }),
    (was, is, sparse, step) => {
      const [old, fresh] = [contentOf(was), contentOf(is)];
      const file = memoryRoot().createFile('f', 0o600);
      file.write(old, 0, old.length, 0);
      let written = 0;
      const write = file.write.bind(file);
      file.write = (buffer, offset, length, position) => {
        written += length;
        write(buffer, offset, length, position);
      };
      const writer = new ContentWriter(file, { sparse, allocated: old.length, updated: old.length });
      for (let at = 0; at < fresh.length; at += step)
        writer.write(fresh.subarray(at), Math.min(step, fresh.length - at));
      file.truncate(fresh.length);
      expect(readWhole(file.rewind(), fresh.length).equals(fresh)).toBe(true);
      expect(written).toBe(BLOCK * is.filter((fill, at) => fill !== was[at] && !(sparse && fill === 0)).length);
    },
  );
  fc.assert(property, { seed: 1 });
});

test.each([600, 700, 1000])('700 blocks and the %i of their source are read at once', async (count) => {
  const fills = (length, changed) => Array.from({ length }, (_, at) => (changed.includes(at) ? 0 : 1 + (at % 200)));
  const [old, fresh] = [contentOf(fills(700, [])), contentOf(fills(count, [0, 255, 256, 599]))];
  const [file, source] = [old, fresh].map((content) => {
    const made = memoryRoot().createFile('f', 0o600);
    made.write(content, 0, content.length, 0);
    return made;
  });
  const [io, write] = [new Io(), vi.spyOn(file, 'write')];
  let [reading, most] = [0, 0];
  io.read = async (from, buffer, length, position) => {
    most = Math.max(most, ++reading);
    await setImmediate();
    reading--;
    return from.read(buffer, 0, length, position);
  };
  await copyContent({ io, pace: {} }, source, new ContentWriter(file, { updated: old.length }, io), fresh.length);
  const written = write.mock.calls.reduce((sum, [, , length]) => sum + length, 0);
  expect([most, written / BLOCK]).toEqual([2, 4 + Math.max(count - 700, 0)]);
  expect(
    readWhole(file.rewind(), 2 * old.length)
      .subarray(0, fresh.length)
      .equals(fresh),
  ).toBe(true);
});
