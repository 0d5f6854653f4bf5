import { once } from '../core/once.ts';
import { bindLibrary } from './library.ts';

const LEVEL = 100;
const WORKERS = 400;
const WINDOW_LOG_MAX = 100;
/** 128 MiB, the window of the highest level: all that a peer can make us hold. */
const LARGEST_WINDOW_LOG = 27;
const OUTPUT_BYTES = 128 * 1024;

export type Emit = (data: Buffer, start: number, end: number) => void;

/** One endless stream in either direction. */
export interface ZstdStream {
  /** Takes all of the input, and with `flush` gives all of the output. Returns false if zstd reports an error. */
  process(input: Buffer, flush: boolean, emit: Emit): boolean;
  dispose(): void;
}

export const loadZstd = once(() =>
  bindLibrary('zstd', 1, (library, ffi) => {
    const compress = library.func('long ZSTD_compressStream2(void *, void *, void *, int)');
    const decompress = library.func('long ZSTD_decompressStream(void *, void *, void *)');

    function stream(side: 'C' | 'D', parameters: [number, number][]): ZstdStream {
      const context = library.func(`void *ZSTD_create${side}Ctx()`)();
      const setParameter = library.func(`long ZSTD_${side}Ctx_setParameter(void *, int, int)`);
      const free = library.func(`long ZSTD_free${side}Ctx(void *)`);
      for (const [parameter, value] of parameters) setParameter(context, parameter, value);
      const output = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
      // Each is zstd's { pointer, size, position }.
      const source = new BigUint64Array(new ArrayBuffer(24));
      const target = new BigUint64Array(new ArrayBuffer(24));
      target.set([ffi.address(output), BigInt(OUTPUT_BYTES)]);
      return {
        process(input, flush, emit) {
          source.set([input.length > 0 ? ffi.address(input) : 0n, BigInt(input.length), 0n]);
          for (;;) {
            target[2] = 0n;
            const left = side === 'C' ? compress(context, target, source, +flush) : decompress(context, target, source);
            if (left < 0) return false;
            const produced = Number(target[2]);
            if (produced > 0) emit(output, 0, produced);
            const hasMore = side === 'C' ? flush && left > 0 : produced === OUTPUT_BYTES;
            if (Number(source[2]) === input.length && !hasMore) return true;
          }
        },
        dispose: () => free(context),
      };
    }

    return {
      compressor: (level: number, threads: number) =>
        stream('C', [
          [LEVEL, level],
          [WORKERS, threads],
        ]),
      decompressor: () => stream('D', [[WINDOW_LOG_MAX, LARGEST_WINDOW_LOG]]),
    };
  }),
);
