import { randomUUID } from 'node:crypto';
import { openSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type ByteString, fromText, toBuffer } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { attempt } from '../../storage/backends/portable/calls.ts';
import { PortableFile } from '../../storage/backends/portable/file.ts';
import { StorageError } from '../../storage/error.ts';
import { copyRange, readRange } from '../../storage/files/read-range.ts';
import { orFailure } from '../../storage/io.ts';

export const MEMORY_BYTES = 1024 * 1024;
const PIECE_BYTES = 256 * 1024;

/** A file that only this process can reach, and that is gone once it is closed. */
export function openScratchFile(stem: ByteString): number {
  const path = toBuffer(`${stem}.${randomUUID()}`);
  const fd = attempt(() => openSync(path, 'wx+', 0o600));
  attempt(() => unlinkSync(path));
  return fd;
}

/** Its failure must not pass for that of the store's file. */
function openInTmpdir(): PortableFile {
  const file = orFailure(() => openScratchFile(fromText(join(tmpdir(), 'kitesync'))));
  if (typeof file === 'number') return new PortableFile(file);
  throw new SyncError(Exit.fileIo, `cannot hold a file in ${fromText(tmpdir())}: ${file.description}; set TMPDIR`);
}

/** One file's bytes on their way to or from a store. A delta needs them in any order, and a store gives them in one. */
export class Content {
  size = 0;
  private bytes = Buffer.alloc(0);
  private file: PortableFile | undefined;

  read(buffer: Buffer, offset: number, length: number, position: number): number {
    if (this.file) return this.file.read(buffer, offset, length, position);
    return copyRange(this.bytes.subarray(0, this.size), buffer, offset, length, position);
  }

  write(buffer: Buffer, offset: number, length: number, position: number): void {
    if (position + length > this.size) this.truncate(position + length);
    if (this.file) this.file.write(buffer, offset, length, position);
    else buffer.copy(this.bytes, position, offset, offset + length);
  }

  truncate(size: number): void {
    if (!this.file && size > MEMORY_BYTES) {
      this.file = openInTmpdir();
      this.file.write(this.bytes, 0, this.size, 0);
    }
    if (this.file) this.file.truncate(size);
    else if (size > this.bytes.length) this.bytes = Buffer.concat([this.bytes], Math.max(size, this.size * 2));
    else this.bytes.fill(0, size, Math.max(size, this.size));
    this.size = size;
  }

  async *pieces(): AsyncGenerator<Buffer> {
    for (let at = 0; at < this.size; at += PIECE_BYTES) {
      const piece = Buffer.allocUnsafe(Math.min(PIECE_BYTES, this.size - at));
      if (readRange(this, piece, piece.length, at) < piece.length) throw new StorageError('EIO');
      yield piece;
    }
  }

  close(): void {
    this.file?.close();
  }
}
