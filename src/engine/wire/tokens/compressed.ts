import { StreamError } from '../../core/errors.ts';
import type { Emit } from '../../sys/zstd/stream.ts';
import { type Reader, STARVED } from '../reader.ts';
import type { Writer } from '../writer.ts';
import type { TokenDecoder, TokenEncoder, TokenSink } from './tokens.ts';

/** The first byte of each record. The `near` and `chunk` forms carry a value in their low six bits. */
const Tag = { end: 0, block: 0x20, run: 0x21, chunk: 0x40, nearBlock: 0x80, nearRun: 0xc0 } as const;
const SMALL = 0x3f;
const MAX_RUN = 0xffff;
export const MAX_CHUNK = 0x3fff;

/** One direction of one algorithm. Literal data between two matches is a stretch. */
export interface Codec {
  beginFile?(): void;
  /** A compressor's input, or one chunk for a decompressor. */
  write(data: Buffer, emit: Emit): void;
  endStretch?(emit: Emit): void;
  /** Lets a matched block serve as history, where the algorithm does that. */
  prime?(block: Buffer): void;
  dispose?(): void;
}

export function garbled(algorithm: string): StreamError {
  return new StreamError(`the ${algorithm} data is garbled`);
}

/** Compresses literal data, and writes consecutive blocks as runs. */
export class CompressedEncoder implements TokenEncoder {
  private runStart = 0;
  private runLength = 0;
  private lastRunEnd = 0;
  private inStretch = false;

  constructor(
    private readonly writer: Writer,
    private readonly codec: Codec,
  ) {}

  beginFile(): void {
    this.lastRunEnd = 0;
    this.codec.beginFile?.();
  }

  literal(data: Buffer, start: number, end: number): void {
    this.endRun();
    this.inStretch = true;
    this.codec.write(data.subarray(start, end), this.writeChunks);
  }

  match(block: number, data: Buffer, start: number, end: number): void {
    this.endStretch();
    if (block !== this.runStart + this.runLength || this.runLength > MAX_RUN) this.endRun();
    if (this.runLength++ === 0) this.runStart = block;
    this.codec.prime?.(data.subarray(start, end));
  }

  endFile(): void {
    this.endStretch();
    this.endRun();
    this.writer.byte(Tag.end);
  }

  dispose(): void {
    this.codec.dispose?.();
  }

  private endStretch(): void {
    if (this.inStretch) this.codec.endStretch?.(this.writeChunks);
    this.inStretch = false;
  }

  private endRun(): void {
    const { writer, runStart, runLength } = this;
    if (runLength === 0) return;
    const step = runStart - this.lastRunEnd;
    if (step >= 0 && step <= SMALL) writer.byte((runLength > 1 ? Tag.nearRun : Tag.nearBlock) | step);
    else {
      writer.byte(runLength > 1 ? Tag.run : Tag.block);
      writer.int32(runStart);
    }
    if (runLength > 1) writer.uint16(runLength - 1);
    this.lastRunEnd = runStart + runLength - 1;
    this.runLength = 0;
  }

  private readonly writeChunks: Emit = (data, start, end) => {
    for (let at = start; at < end; at += MAX_CHUNK) {
      const length = Math.min(MAX_CHUNK, end - at);
      this.writer.byte(Tag.chunk | (length >> 8));
      this.writer.byte(length);
      this.writer.data(data, at, at + length);
    }
  };
}

export class CompressedDecoder implements TokenDecoder {
  readonly needsMatchedData: boolean;
  /** The last block given out, and how many more follow it. */
  private block = 0;
  private runLeft = 0;
  private inStretch = false;

  constructor(private readonly codec: Codec) {
    this.needsMatchedData = codec.prime !== undefined;
  }

  beginFile(): void {
    this.block = this.runLeft = 0;
    this.codec.beginFile?.();
  }

  decode(reader: Reader, sink: TokenSink, blockLength: number, budget: number): 'done' | 'starved' | 'paused' {
    let left = budget;
    const emit: Emit = (data, start, end) => {
      left -= end - start;
      sink.literal(data, start, end);
    };
    while (left > 0) {
      if (this.runLeft > 0) {
        this.runLeft--;
        left -= blockLength;
        const data = sink.match(++this.block);
        if (data) this.codec.prime?.(data);
        continue;
      }
      const record = reader.attempt(this.readRecord);
      if (record === STARVED) return 'starved';
      if (typeof record === 'object') this.codec.write(record, emit);
      else if (this.inStretch) this.codec.endStretch?.(emit);
      this.inStretch = typeof record === 'object';
      if (record === 'end') return 'done';
    }
    return 'paused';
  }

  dispose(): void {
    this.codec.dispose?.();
  }

  private readonly readRecord = (reader: Reader): Buffer | 'run' | 'end' => {
    const tag = reader.byte();
    if (tag === Tag.end) return 'end';
    if ((tag & ~SMALL) === Tag.chunk) {
      const length = (tag & SMALL) * 256 + reader.byte();
      const start = reader.take(length);
      return reader.buffer.subarray(start, start + length);
    }
    const isNear = tag >= Tag.nearBlock;
    if (!isNear && tag !== Tag.block && tag !== Tag.run) throw new StreamError(`invalid token ${tag}`);
    const first = isNear ? this.block + (tag & SMALL) : reader.int32();
    this.runLeft = 1 + (tag >= Tag.nearRun || tag === Tag.run ? reader.uint16() : 0);
    this.block = first - 1;
    return 'run';
  };
}
