import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadChecksums } from '../../../src/engine/delta/checksums.ts';
import { Matcher } from '../../../src/engine/delta/matcher.ts';
import { blockSpan, planSignature, SignatureMaker } from '../../../src/engine/delta/signature.ts';
import { Reader } from '../../../src/engine/wire/reader.ts';
import {
  COMPRESSION_NAMES,
  createTokenDecoder,
  createTokenEncoder,
  loadCompression,
} from '../../../src/engine/wire/tokens/index.ts';
import { Writer } from '../../../src/engine/wire/writer.ts';
import { noise } from '../../support/tree.js';

const readerOf = (content) => (buffer, offset, length, position) =>
  content.copy(buffer, offset, position, position + length);
const edit = fc.record({ at: fc.nat(700_000), removed: fc.nat(3000), added: fc.nat(3000) });
const applyEdit = (content, { at, removed, added }) =>
  Buffer.concat([content.subarray(0, at), noise(added, 9), content.subarray(at + removed)]);

/** Signs `basis`, encodes `target` against it, and rebuilds it from the tokens. */
function roundTrip(checksums, compression, basis, target, blockSize) {
  const head = planSignature(basis.length, blockSize, 16, true);
  const records = Buffer.concat(
    Array.from(new SignatureMaker(checksums).sign(head, readerOf(basis)), (batch) => Buffer.from(batch)),
  );
  const [writer, reader, matcher] = [new Writer(), new Reader(), new Matcher(checksums)];
  const [encoder, decoder] = [createTokenEncoder(writer, compression, 32), createTokenDecoder(compression, 32)];
  matcher.begin({ head, records, size: target.length, read: readerOf(target), inplace: false });
  encoder.beginFile();
  while (matcher.step(encoder));
  encoder.endFile();

  const pieces = [];
  const sink = {
    literal: (data, start, end) => pieces.push(Buffer.from(data.subarray(start, end))),
    match(block) {
      pieces.push(basis.subarray(block * head.blockLength, block * head.blockLength + blockSpan(head, block)));
      return pieces.at(-1);
    },
  };
  reader.append(writer.buffer, 0, writer.length);
  decoder.beginFile();
  expect(decoder.decode(reader, sink, head.blockLength, Number.POSITIVE_INFINITY)).toBe('done');
  return { rebuilt: Buffer.concat(pieces), literalBytes: matcher.literalBytes, blockLength: head.blockLength };
}

test.each(COMPRESSION_NAMES)('a delta under %s rebuilds the file, and costs about what changed', async (name) => {
  const checksums = await loadChecksums({
    transfer: 'xxh128',
    list: 'xxh128',
    seed: 7,
    seedFirst: true,
    seededFiles: false,
  });
  const compression = await loadCompression(name, undefined, 0);
  const blockSize = fc.option(fc.integer({ min: 50, max: 100_000 }), { nil: undefined });
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 700_000 }),
      fc.array(edit, { maxLength: 4 }),
      blockSize,
      (size, edits, chosenSize) => {
        const basis = noise(size);
        const target = edits.reduce(applyEdit, basis);
        const { rebuilt, literalBytes, blockLength } = roundTrip(checksums, compression, basis, target, chosenSize);
        expect(rebuilt.equals(target)).toBe(true);
        expect(literalBytes).toBeLessThanOrEqual(edits.reduce((sum, { added }) => sum + added + 2 * blockLength, 0));
      },
    ),
    { seed: 1, numRuns: 25 },
  );
});
