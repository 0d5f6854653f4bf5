import { MAX_CALLS, OPENED } from '../../../sys/calls/table.ts';
import type { SmallFile } from '../../io.ts';
import { addressOf, type Batch } from './batch.ts';

/** Opening, reading and closing. */
const CALLS_PER_READ = 3;
const CALLS_PER_PAIR = 2 * CALLS_PER_READ;

/** Asking for a byte more than its size shows whether that still holds. */
const roomFor = ({ size }: SmallFile) => size + 1;

export function filesThatFit(files: readonly SmallFile[], buffer: Buffer): SmallFile[] {
  let room = buffer.length;
  return files.slice(0, Math.floor(MAX_CALLS / CALLS_PER_PAIR)).filter((file) => {
    room -= 2 * roomFor(file);
    return room >= 0;
  });
}

export function addComparisons(batch: Batch, fds: number[], files: SmallFile[], buffer: Buffer, flags: number): void {
  let at = addressOf(buffer);
  for (const file of files) {
    const name = batch.name(file.name);
    for (const fd of fds) {
      batch.add('openat', fd, name, flags).add('pread', OPENED, at, roomFor(file), 0).add('close', OPENED);
      at += roomFor(file);
    }
  }
}

export function finishComparisons(batch: Batch, files: readonly SmallFile[], buffer: Buffer): (boolean | undefined)[] {
  let at = 0;
  return files.map((file, index) => {
    const [first, second, { size }] = [at, at + roomFor(file), file];
    const read = index * CALLS_PER_PAIR + 1;
    at = second + roomFor(file);
    if (batch.result(read) !== size || batch.result(read + CALLS_PER_READ) !== size) return undefined;
    return buffer.compare(buffer, first, first + size, second, second + size) === 0;
  });
}
