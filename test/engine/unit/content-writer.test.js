import fc from 'fast-check';
import { expect, test } from 'vitest';
import { memoryRoot } from '../../../src/engine/storage/backends/memory.ts';
import { readWhole } from '../../../src/engine/storage/files/read-whole.ts';
import { ContentWriter } from '../../../src/engine/transfer/receiver/write/content-writer.ts';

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
