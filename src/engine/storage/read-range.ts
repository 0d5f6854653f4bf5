import type { File } from './storage.ts';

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
