export type Emit = (data: Buffer, start: number, end: number) => void;

/** One endless stream in either direction. */
export interface ZstdStream {
  /** Takes all of the input, and with `flush` gives all of the output. Returns false if zstd reports an error. */
  process(input: Buffer, flush: boolean, emit: Emit): boolean;
  dispose(): void;
}

export interface Zstd {
  /** Whether a compressor can be given threads. */
  hasThreads(): boolean;
  compressor(level: number, threads: number): ZstdStream;
  decompressor(): ZstdStream;
}

/** zstd's numbers for its parameters. */
export const Parameter = { level: 100, workers: 400, windowLogMax: 100 } as const;
/** 128 MiB, the window of the highest level: all that a peer can make us hold. */
export const LARGEST_WINDOW_LOG = 27;
export const OUTPUT_BYTES = 128 * 1024;
