import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readConfigLines } from '../../../src/engine/core/config-lines.ts';
import { linesOf } from '../../../src/engine/core/text.ts';
import { gatherText, TextLimits } from '../../../src/engine/core/text-limits.ts';

/** Gives `content` at most `step` bytes at a time, as a pipe does. */
function gather(content, limit, step = Number.POSITIVE_INFINITY) {
  let at = 0;
  const read = (buffer, offset, length) => {
    const count = content.copy(buffer, offset, at, at + Math.min(length, step));
    at += count;
    return count;
  };
  return gatherText({ read }, 'file', limit);
}

const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];
const files = [
  fc.array(fc.string({ unit: fc.constantFrom('a', '\t', 'é', '\u0a00', '\u010d'), minLength: 1 }), { minLength: 1 }),
  fc.constantFrom('\n', '\r\n', '\r'),
  fc.constantFrom(...ENCODINGS),
  fc.integer({ min: 1, max: 9 }),
];

test('a text is read whole up to its limits exactly, however it is encoded and cut up', () => {
  const property = fc.property(...files, (lines, end, encode, step) => {
    const content = encode(lines.join(end) + end);
    const limit = { kind: 'text', bytes: content.length, lines: lines.length };
    expect(gather(content, limit, step)).toEqual(content);
    expect(() => gather(content, { ...limit, bytes: limit.bytes - 1 }, step)).toThrow('file: too large');
    expect(() => gather(content, { ...limit, lines: limit.lines - 1 }, step)).toThrow('file: too long');
  });
  fc.assert(property, { seed: 1 });
});

test('a NUL is refused with its line', () => {
  const property = fc.property(...files, (lines, end, encode, step) => {
    expect(() => gather(encode(`${lines.join(end)}\0`), TextLimits.rules, step)).toThrow(`file:${lines.length}: a NUL`);
  });
  fc.assert(property, { seed: 1 });
});

test('millions of names come through a pipe, and an endless one is refused', () => {
  const limit = { ...TextLimits.names, from0: true };
  const list = Buffer.alloc(2_000_000 * 10, 'some/name\0');
  expect(linesOf(gather(list, limit, 65_535), true)).toHaveLength(2_000_001);
  const read = (buffer, offset, length) => list.copy(buffer, offset, 0, length);
  expect(() => gatherText({ read }, 'pipe', limit)).toThrow(/^pipe: too (long|large)/);
});

test('a line may have 1 MiB', () => {
  const line = (length) => Buffer.from(`a\n${'b'.repeat(length)}\n`);
  expect(gather(line(2 ** 20), TextLimits.rules)).toHaveLength(2 ** 20 + 3);
  expect(() => gather(line(2 ** 20 + 1), TextLimits.rules)).toThrow('file:2: the line is longer than 1 MiB');
});

test('a value may be continued over very many lines', () => {
  const [{ value }] = readConfigLines(Buffer.from(`hosts = \\\n${' h\\ \n'.repeat(300_000)}\n`));
  expect(value).toBe(' h'.repeat(300_000).trim());
});
