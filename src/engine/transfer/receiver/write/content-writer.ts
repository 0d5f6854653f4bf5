import { holdsAt } from '../../../core/bytes.ts';
import { bestEffort, bestEffortSoon, StorageError } from '../../../storage/error.ts';
import { readRange } from '../../../storage/files/read-range.ts';
import { type Eventually, Io } from '../../../storage/io.ts';
import type { File } from '../../../storage/storage.ts';
import { returnBuffer, takeBuffer } from '../../buffers.ts';
import type { Shared } from '../../context.ts';

/** Zeros and changes are looked for in pieces of this size, which is the usual file system block. */
const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(BLOCK_BYTES);
/** One kernel copy: long enough to be cheap, short enough to keep signals and progress prompt. */
const KERNEL_COPY_BYTES = 16 * 1024 * 1024;
/** Enough to be worth handing to another thread. */
const PAIRED_READ_BYTES = 1024 * 1024;
const sparePairs: Buffer[] = [];

/** Somewhere that a file's content goes, from its start to its end. */
export interface ContentSink {
  readonly position: number;
  /** Adds the start of `buffer`. */
  put(buffer: Buffer, length: number): Promise<void>;
  /** Takes bytes straight from the same position of `source`, and returns how many; 0 if it cannot. */
  share(source: File, length: number): Eventually<number>;
}

/** What becomes of a block. */
type Fate = 'written' | 'hole' | 'unchanged';

export interface WritingStyle {
  /** Leaves holes for zeros. */
  readonly sparse?: boolean;
  /** Below this the file may hold old data or reserved blocks, so a hole must be punched and not just skipped. */
  readonly allocated?: number;
  /** Below this the file has content that is being updated, of which only the blocks that differ are written. */
  readonly updated?: number;
}

/** Writes a file in order. */
export class ContentWriter implements ContentSink {
  position = 0;
  private mayShare: boolean;

  constructor(
    readonly file: File,
    private readonly style: WritingStyle = {},
    private readonly io = new Io(),
  ) {
    this.mayShare = !this.goesByBlock;
  }

  /** For a stream, whose decoder cannot wait. */
  write(buffer: Buffer, length: number): void {
    if (this.goesByBlock) {
      const old = takeBuffer();
      const comparable = Math.min(length, old.length, (this.style.updated ?? 0) - this.position);
      const known = comparable > 0 && bestEffort(() => readRange(this.file, old, comparable, this.position));
      this.writeBlocks(buffer, length, old.subarray(0, known || 0));
      returnBuffer(old);
    } else this.file.write(buffer, 0, length, this.position);
    this.position += length;
  }

  async put(buffer: Buffer, length: number): Promise<void> {
    if (this.goesByBlock) return this.write(buffer, length);
    await this.io.write(this.file, buffer, length, this.position);
    this.position += length;
  }

  async share(source: File, length: number): Promise<number> {
    if ((this.style.updated ?? 0) - this.position >= PAIRED_READ_BYTES) return this.updateFrom(source, length);
    const count = this.mayShare ? await this.io.copyFrom(this.file, source, length, this.position) : 0;
    this.mayShare = count > 0;
    this.position += count;
    return count;
  }

  private get goesByBlock(): boolean {
    return this.style.sparse || this.position < (this.style.updated ?? 0);
  }

  /** Reads both files at once. A source that fails here is left to the caller's own read. */
  private async updateFrom(source: File, most: number): Promise<number> {
    const { io, position, file } = this;
    const fresh = sparePairs.pop() ?? Buffer.allocUnsafeSlow(2 * PAIRED_READ_BYTES);
    const old = fresh.subarray(PAIRED_READ_BYTES);
    const length = Math.min(most, PAIRED_READ_BYTES);
    const read = (from: File, into: Buffer) => bestEffortSoon(() => io.read(from, into, length, position));
    io.countJobs(1);
    const [count = 0, known = 0] = await Promise.all([read(source, fresh), read(file, old)]).finally(() =>
      io.countJobs(-1),
    );
    this.writeBlocks(fresh, count, old.subarray(0, known));
    this.position += count;
    sparePairs.push(fresh);
    return count;
  }

  /** `old` is as much as could be read of what the file has there. The rest is written. */
  private writeBlocks(buffer: Buffer, length: number, old: Buffer): void {
    const { position, style } = this;
    if (!style.sparse && length === old.length && holdsAt(buffer, 0, old, length)) return;
    let runStart = 0;
    let runFate: Fate = 'unchanged';
    for (let at = 0; at < length; ) {
      const end = Math.min(length, at + BLOCK_BYTES - ((position + at) % BLOCK_BYTES));
      const isHole = style.sparse && buffer[at] === 0 && holdsAt(buffer, at, ZEROS, end - at);
      const isSame = !isHole && end <= old.length && holdsAt(buffer, at, old.subarray(at), end - at);
      const fate = isHole ? 'hole' : isSame ? 'unchanged' : 'written';
      if (fate !== runFate) {
        this.writeRun(buffer, runStart, at, runFate);
        runStart = at;
        runFate = fate;
      }
      at = end;
    }
    this.writeRun(buffer, runStart, length, runFate);
  }

  private writeRun(buffer: Buffer, start: number, end: number, fate: Fate): void {
    const position = this.position + start;
    if (fate === 'written') this.file.write(buffer, start, end - start, position);
    else if (fate === 'hole' && position < (this.style.allocated ?? 0)) this.file.punchHole(position, end - start);
  }
}

/** Copies until `sink` holds `size` bytes. A source that ends early fails with ENODATA. */
export async function copyContent(
  { io, pace }: Shared,
  source: File,
  sink: ContentSink,
  size: number,
  onProgress?: () => void,
) {
  const buffer = takeBuffer();
  try {
    while (sink.position < size) {
      if (pace.due) await pace.rest();
      const left = size - sink.position;
      if ((await sink.share(source, Math.min(left, KERNEL_COPY_BYTES))) === 0) {
        const count = await io.read(source, buffer, Math.min(left, buffer.length), sink.position);
        if (count === 0) throw new StorageError('ENODATA');
        await sink.put(buffer, count);
      }
      onProgress?.();
    }
  } finally {
    returnBuffer(buffer);
  }
}

/** The same, for a caller that cannot pause. */
export function copyContentNow(source: File, writer: ContentWriter, size: number): void {
  const buffer = takeBuffer();
  while (writer.position < size) {
    const count = source.read(buffer, 0, Math.min(size - writer.position, buffer.length), writer.position);
    if (count === 0) throw new StorageError('ENODATA');
    writer.write(buffer, count);
  }
  returnBuffer(buffer);
}
