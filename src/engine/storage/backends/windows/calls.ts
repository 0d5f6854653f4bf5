import { type BigIntStats, chmodSync, lstatSync } from 'node:fs';
import { clock } from '../../../core/clock.ts';
import { type ErrorCode, failedWith, ifPresent, StorageError, tolerating } from '../../error.ts';
import type { Stat } from '../../storage.ts';
import { attempt, statOf } from '../portable/calls.ts';
import { isReadOnly, secondsRead, storedMode, storedNanos } from './metadata.ts';

/** Virus scanners and indexers open each new file for a moment. */
const PAUSES_MILLISECONDS = [5, 20, 50, 125, 300, 500];
const FORGETTING_MILLISECONDS = 10_000;

/** Each wait that comes to nothing shortens the next, so that a directory full of held files is soon passed. */
const inVain = { count: 0, latest: 0 };

/** Node's EPERM is Windows' "access is denied". */
export function call<T>(action: () => T): T {
  try {
    return attempt(action);
  } catch (error) {
    if (failedWith(error, 'EBUSY')) throw new StorageError('EBUSY', undefined, 'Another program has it open');
    throw failedWith(error, 'EPERM') ? new StorageError('EACCES') : error;
  }
}

/** Makes a call again for up to a second, for as long as it fails with one of `codes`. */
export function patiently<T>(action: () => T, ...codes: ErrorCode[]): T {
  for (let tries = 0; ; tries++) {
    try {
      return call(action);
    } catch (error) {
      if (!failedWith(error, ...codes)) throw error;
      if (clock() - inVain.latest > FORGETTING_MILLISECONDS) inVain.count = 0;
      if (tries >= Math.max(2, PAUSES_MILLISECONDS.length - inVain.count)) {
        inVain.count++;
        inVain.latest = clock();
        throw error;
      }
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSES_MILLISECONDS[tries]);
    }
  }
}

/** For a first try, whose failure is then looked into. */
export const isAllowed = (action: () => void): boolean =>
  tolerating(() => call(action) ?? true, 'EACCES', 'EBUSY') === true;

/** Lifts a file's read-only attribute for `action`, and puts it back if that fails or if the file `stays`. */
export function whileWritable(path: string, { mode }: Stat, action: () => void, { stays = false } = {}): void {
  const isLifted = isReadOnly(mode) && isAllowed(() => chmodSync(path, 0o644));
  let isThere = true;
  try {
    action();
    isThere = stays;
  } finally {
    if (isLifted && isThere) ifPresent(() => call(() => chmodSync(path, 0o444)));
  }
}

export function windowsStat(stats: BigIntStats): Stat {
  const stat = statOf(stats);
  return {
    ...stat,
    mode: storedMode(stat.mode),
    mtime: secondsRead(stat.mtime),
    mtimeNanos: storedNanos(stat.mtimeNanos),
    atime: secondsRead(stat.atime),
    // Some Nodes give more of a volume's number by name than by handle.
    device: Number(BigInt.asUintN(32, stats.dev)),
  };
}

/** Node shows a junction as a symlink. */
export function lstat(path: string): Stat | undefined {
  const stats = call(() => lstatSync(path, { bigint: true, throwIfNoEntry: false }));
  return stats && windowsStat(stats);
}
