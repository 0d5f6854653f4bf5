import { bindLibrary } from '../library.ts';
import { LARGEST_WINDOW_LOG, OUTPUT_BYTES, Parameter, type Zstd, type ZstdStream } from './stream.ts';

/** The system's libzstd. */
export function systemZstd(): Zstd | undefined {
  return bindLibrary({ name: 'zstd', abi: 1, symbol: 'ZSTD_compressStream2' }, (library, ffi): Zstd => {
    const compress = library.func('long ZSTD_compressStream2(void *, void *, void *, int)');
    const decompress = library.func('long ZSTD_decompressStream(void *, void *, void *)');

    function createContext(side: 'C' | 'D') {
      const context = library.func(`void *ZSTD_create${side}Ctx()`)();
      if (!context) throw new RangeError('there is no memory for zstd');
      const set = library.func(`long ZSTD_${side}Ctx_setParameter(void *, int, int)`);
      return {
        context,
        set: (parameter: number, value: number): boolean => set(context, parameter, value) >= 0,
        dispose: () => void library.func(`long ZSTD_free${side}Ctx(void *)`)(context),
      };
    }

    function stream(side: 'C' | 'D', parameters: [number, number][]): ZstdStream {
      const { context, set, dispose } = createContext(side);
      for (const [parameter, value] of parameters) set(parameter, value);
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
        dispose,
      };
    }

    return {
      hasThreads() {
        const { set, dispose } = createContext('C');
        const isTaken = set(Parameter.workers, 1);
        dispose();
        return isTaken;
      },
      compressor: (level, threads) =>
        stream('C', [
          [Parameter.level, level],
          [Parameter.workers, threads],
        ]),
      decompressor: () => stream('D', [[Parameter.windowLogMax, LARGEST_WINDOW_LOG]]),
    };
  });
}
