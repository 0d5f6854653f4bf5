import type { DeltaSink } from '../../delta/matcher.ts';
import type { Reader } from '../reader.ts';

/** Writes one file's delta after another. */
export interface TokenEncoder extends DeltaSink {
  beginFile(): void;
  endFile(): void;
  dispose(): void;
}

export interface TokenSink {
  literal(data: Buffer, start: number, end: number): void;
  /** Checks the block's number. Must return its bytes if the decoder `needsMatchedData`. */
  match(block: number): Buffer | undefined;
}

export interface TokenDecoder {
  readonly needsMatchedData: boolean;
  beginFile(): void;
  /** Decodes what is buffered, pausing after about `budget` bytes of the file. Never throws STARVED. */
  decode(reader: Reader, sink: TokenSink, blockLength: number, budget: number): 'done' | 'starved' | 'paused';
  dispose(): void;
}
