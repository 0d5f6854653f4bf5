import type { Io } from '../io.ts';
import type { File } from '../storage.ts';

/** Fills the start of `buffer` from `position`. Gives fewer than `length` bytes only where the file ends. */
export function readRange(file: Pick<File, 'read'>, buffer: Buffer, length: number, position: number): number {
  let done = 0;
  while (done < length) {
    const count = file.read(buffer, done, length - done, position + done);
    if (count === 0) break;
    done += count;
  }
  return done;
}

/** The same, where the first read may overlap with others. */
export async function readRangeBy(io: Io, file: File, buffer: Buffer, length: number, position: number) {
  const count = await io.read(file, buffer, length, position);
  if (count === 0 || count === length) return count;
  return count + readRange(file, buffer.subarray(count), length - count, position + count);
}

/** Reads from a file that is in memory. */
export function copyRange(content: Buffer | undefined, into: Buffer, offset: number, length: number, position: number) {
  return content && position < content.length ? content.copy(into, offset, position, position + length) : 0;
}
