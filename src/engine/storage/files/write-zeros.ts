import type { File } from '../storage.ts';

const ZEROS = Buffer.alloc(64 * 1024);

/** Where no hole can be punched. */
export function writeZeros(file: Pick<File, 'write'>, position: number, length: number): void {
  for (let done = 0; done < length; done += ZEROS.length)
    file.write(ZEROS, 0, Math.min(ZEROS.length, length - done), position + done);
}
