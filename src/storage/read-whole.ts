import { StorageError } from './error.ts';
import type { File } from './storage.ts';

/** Reads to the end and closes the file. Fails with EFBIG past `limit` bytes. */
export function readWhole(file: File, limit: number): Buffer {
  try {
    let content = Buffer.allocUnsafe(16 * 1024);
    for (let length = 0; length <= limit; ) {
      if (length === content.length) content = Buffer.concat([content], length * 2);
      const count = file.read(content, length, content.length - length, -1);
      if (count === 0) return content.subarray(0, length);
      length += count;
    }
    throw new StorageError('EFBIG');
  } finally {
    file.close();
  }
}
