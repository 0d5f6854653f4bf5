import { StorageError } from '../../../storage/error.ts';
import type { File } from '../../../storage/storage.ts';
import type { Pace } from '../../pace.ts';

/** Zeros are looked for in pieces of this size, which is the usual file system block. */
const HOLE_BYTES = 4096;
const ZEROS = Buffer.alloc(HOLE_BYTES);
/** One kernel copy: long enough to be cheap, short enough to keep signals and progress prompt. */
const KERNEL_COPY_BYTES = 16 * 1024 * 1024;
export const COPY_BUFFER_BYTES = 256 * 1024;

/** Somewhere that a file's content goes, from its start to its end. */
export interface ContentSink {
  readonly position: number;
  write(buffer: Buffer, length: number): void;
  /** Takes bytes straight from the same position of `source`, and returns how many; 0 if it cannot. */
  share(source: File, length: number): number;
}

/** Writes a file in order, leaving holes for zeros under --sparse. */
export class ContentWriter implements ContentSink {
  position = 0;
  private mayShare: boolean;

  /** Below `allocated` the file may hold old data or reserved blocks, so a hole must be punched and not just skipped. */
  constructor(
    readonly file: File,
    private readonly sparse = false,
    private readonly allocated = 0,
  ) {
    this.mayShare = !sparse;
  }

  write(buffer: Buffer, length: number): void {
    if (this.sparse) this.writeSparsely(buffer, length);
    else this.file.write(buffer, 0, length, this.position);
    this.position += length;
  }

  share(source: File, length: number): number {
    const count = this.mayShare ? this.file.copyFrom(source, this.position, length, this.position) : 0;
    this.mayShare = count > 0;
    this.position += count;
    return count;
  }

  private writeSparsely(buffer: Buffer, length: number): void {
    let runStart = 0;
    let runIsHole = false;
    for (let at = 0; at < length; ) {
      const end = Math.min(length, at + HOLE_BYTES - ((this.position + at) % HOLE_BYTES));
      const isHole = buffer[at] === 0 && ZEROS.compare(buffer, at, end, 0, end - at) === 0;
      if (isHole !== runIsHole) {
        this.writeRun(buffer, runStart, at, runIsHole);
        runStart = at;
        runIsHole = isHole;
      }
      at = end;
    }
    this.writeRun(buffer, runStart, length, runIsHole);
  }

  private writeRun(buffer: Buffer, start: number, end: number, isHole: boolean): void {
    const position = this.position + start;
    if (!isHole) this.file.write(buffer, start, end - start, position);
    else if (position < this.allocated) this.file.punchHole(position, end - start);
  }
}

/** Copies the next piece on the way to `size` bytes; false if the source has ended. */
function copyPiece(source: File, sink: ContentSink, size: number, buffer: Buffer): boolean {
  const left = size - sink.position;
  if (sink.share(source, Math.min(left, KERNEL_COPY_BYTES)) > 0) return true;
  const count = source.read(buffer, 0, Math.min(left, buffer.length), sink.position);
  sink.write(buffer, count);
  return count > 0;
}

/** Copies until `sink` holds `size` bytes. A source that ends early fails with ENODATA. */
export async function copyContent(
  source: File,
  sink: ContentSink,
  size: number,
  { pace, buffer }: { readonly pace: Pace; readonly buffer: Buffer },
  onProgress?: () => void,
): Promise<void> {
  while (sink.position < size) {
    if (pace.due) await pace.rest();
    if (!copyPiece(source, sink, size, buffer)) throw new StorageError('ENODATA');
    onProgress?.();
  }
}

/** The same, for a caller that cannot pause. */
export function copyContentNow(source: File, sink: ContentSink, size: number): void {
  const buffer = Buffer.allocUnsafe(Math.min(size, COPY_BUFFER_BYTES));
  while (sink.position < size) {
    if (!copyPiece(source, sink, size, buffer)) throw new StorageError('ENODATA');
  }
}
