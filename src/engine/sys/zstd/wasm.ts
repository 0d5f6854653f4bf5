import { importModule } from '../import-module.ts';
import { hasWasmSimd } from '../webassembly.ts';
import type { Emit, Zstd, ZstdStream } from './stream.ts';

type Step = (output: number, room: number, input: number, length: number) => number;

interface Context {
  setCompressionLevel(level: number): void;
  /** Flushes too. */
  compressChunk: Step;
  decompressChunk: Step;
  delete(): void;
}

interface Heap {
  readonly HEAPU8: Uint8Array;
  _malloc(length: number): number;
  _free(address: number): void;
}

/** The package's public face has one stream for the whole process, so we use what is behind it, at a fixed version. */
interface Loaded {
  readonly _mainModule: { readonly _module: Heap };
  readonly _zstdClass: (new () => Context) & { isError(result: number): number };
}

// A step does not tell how much input it took, so the output must have room for the most that a piece can become.
const COMPRESSING = { piece: 256 * 1024, room: 512 * 1024 } as const;
/** Four bytes can stand for a block of 128 KiB, and one more block may have begun earlier. */
const DECOMPRESSING = { piece: 512, room: (512 / 4 + 2) * 128 * 1024 } as const;

/** zstd compiled to WebAssembly. Its limit on a window is zstd's default, which is ours. */
export async function wasmZstd(): Promise<Zstd | undefined> {
  if (!hasWasmSimd()) return undefined;
  const library = (await importModule('@hpcc-js/wasm-zstd')) as { Zstd: { load(): Promise<Loaded> } };
  const { _mainModule, _zstdClass: Context } = await library.Zstd.load();
  const heap = _mainModule._module;

  function stream(context: Context, step: Step, { piece, room }: { piece: number; room: number }): ZstdStream {
    const source = heap._malloc(piece + room);
    if (source === 0) throw new RangeError('there is no memory for zstd');
    const target = source + piece;
    const processPiece = (input: Buffer, emit: Emit): boolean => {
      heap.HEAPU8.set(input, source);
      const produced = step.call(context, target, room, source, input.length);
      if (Context.isError(produced)) return false;
      // A copy, since another stream may move the heap while this is being used.
      if (produced > 0) emit(Buffer.copyBytesFrom(heap.HEAPU8, target, produced), 0, produced);
      return true;
    };
    return {
      process(input, _flush, emit) {
        for (let at = 0; at < input.length; at += piece) {
          if (!processPiece(input.subarray(at, at + piece), emit)) return false;
        }
        return true;
      },
      dispose() {
        heap._free(source);
        context.delete();
      },
    };
  }

  return {
    hasThreads: () => false,
    compressor(level) {
      const context = new Context();
      context.setCompressionLevel(level);
      return stream(context, context.compressChunk, COMPRESSING);
    },
    decompressor() {
      const context = new Context();
      return stream(context, context.decompressChunk, DECOMPRESSING);
    },
  };
}
