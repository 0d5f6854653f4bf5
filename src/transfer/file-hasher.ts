import type { ByteString } from '../core/bytes.ts';
import type { Hasher } from '../delta/hashers.ts';
import type { File } from '../storage/storage.ts';
import type { Pace } from './pace.ts';

export const CHUNK_BYTES = 256 * 1024;

/** Computes whole-file sums, one file at a time. */
export class FileHasher {
  private readonly buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);

  constructor(
    private readonly hasher: Hasher,
    private readonly pace: Pace,
  ) {}

  /** The sum of the first `size` bytes. A small file's costs no promise. */
  sum(file: File, size: number): ByteString | Promise<ByteString> {
    const { hasher, buffer } = this;
    if (!hasher.sum || size > CHUNK_BYTES || file.read(buffer, 0, size, 0) !== size)
      return this.sumInPieces(file, size);
    return hasher.sum(buffer, 0, size, 0).toString('latin1');
  }

  private async sumInPieces(file: File, size: number): Promise<ByteString> {
    const { hasher, buffer, pace } = this;
    hasher.reset();
    for (let position = 0; position < size; ) {
      if (position > 0 && pace.due) await pace.rest();
      const count = file.read(buffer, 0, Math.min(CHUNK_BYTES, size - position), position);
      if (count === 0) break;
      hasher.update(buffer, 0, count);
      position += count;
    }
    return hasher.digest().toString('latin1', 0, hasher.length);
  }
}
