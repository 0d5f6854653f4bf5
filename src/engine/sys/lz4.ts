import { probing } from '../core/failures.ts';
import { once } from '../core/once.ts';
import { bindLibrary, checked } from './library.ts';
import { loadLz4Addon } from './packages.ts';

/** Works on one block. Returns the length of the output; not above zero on failure. */
export type Lz4Call = (input: Buffer, output: Buffer, inputLength: number, outputLength: number) => number;
export type Lz4 = Record<'compress' | 'decompress', Lz4Call>;

const SAMPLE = Buffer.alloc(200, 'sample');
/** The addon has the length of a block's content before the block. In reading, any greater length will do. */
const PREFIX_BYTES = 4;

/** The system's, which spares a copy, or else the one from npm. */
export const loadLz4 = once(() => checked(systemLz4, isSound) ?? checked(packagedLz4, isSound));

export function systemLz4(): Lz4 | undefined {
  return bindLibrary({ name: 'lz4', abi: 1, symbol: 'LZ4_compress_default' }, (library) => ({
    compress: library.func('int LZ4_compress_default(void *, void *, int, int)'),
    decompress: library.func('int LZ4_decompress_safe(void *, void *, int, int)'),
  }));
}

export function packagedLz4(): Lz4 {
  const { compressSync, uncompressSync } = loadLz4Addon();
  return {
    compress(input, output, inputLength, outputLength) {
      const block = compressSync(input.subarray(0, inputLength)).subarray(PREFIX_BYTES);
      return block.length > outputLength ? -1 : block.copy(output);
    },
    decompress(input, output, inputLength, outputLength) {
      const prefixed = Buffer.allocUnsafe(PREFIX_BYTES + inputLength);
      input.copy(prefixed, prefixed.writeUInt32LE(outputLength), 0, inputLength);
      return probing(() => uncompressSync(prefixed).copy(output)) ?? -1;
    },
  };
}

function isSound({ compress, decompress }: Lz4): boolean {
  const [packed, unpacked] = [Buffer.alloc(SAMPLE.length), Buffer.alloc(2 * SAMPLE.length)];
  const length = compress(SAMPLE, packed, SAMPLE.length, packed.length);
  return length > 0 && unpacked.subarray(0, decompress(packed, unpacked, length, unpacked.length)).equals(SAMPLE);
}
