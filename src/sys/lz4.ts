import { once } from '../core/once.ts';
import { bindLibrary } from './library.ts';

/** Returns the length of the output; not above zero on failure. */
export type Lz4Call = (input: Buffer, output: Buffer, inputLength: number, outputLength: number) => number;

export const loadLz4 = once(() =>
  bindLibrary(
    'lz4',
    1,
    (library): Record<'compress' | 'decompress', Lz4Call> => ({
      compress: library.func('int LZ4_compress_default(void *, void *, int, int)'),
      decompress: library.func('int LZ4_decompress_safe(void *, void *, int, int)'),
    }),
  ),
);
