// The calls that take a name from its file.
import { randomBytes } from 'node:crypto';
import { renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { existing, explaining, StorageError } from '../../error.ts';
import { isAllowed, lstat, patiently, whileWritable } from './calls.ts';
import { isOpenHere } from './file.ts';
import { isReadOnly } from './metadata.ts';

/** Windows gives the same answer for a held file as for a forbidden one. */
function displacing(action: () => void): void {
  const held = () => new StorageError('EACCES', undefined, 'Permission denied, or another program has it open');
  explaining(
    () => patiently(action, 'EBUSY', 'EACCES'),
    (failure) => (failure.code === 'EACCES' ? held() : failure),
  );
}

const move = (from: string, to: string) => displacing(() => renameSync(from, to));

export function removeFile(path: string): void {
  if (isAllowed(() => unlinkSync(path))) return;
  const stat = existing(lstat(path));
  if (isDirectory(stat.mode)) throw new StorageError('EISDIR');
  whileWritable(path, stat, () => displacing(() => unlinkSync(path)));
}

export function removeDirectory(path: string): void {
  if (!isDirectory(existing(lstat(path)).mode)) throw new StorageError('ENOTDIR');
  displacing(() => rmdirSync(path));
}

/** Windows replaces no file that is open or read-only, and no link to a directory. */
export function rename(from: string, to: string): void {
  if (isAllowed(() => renameSync(from, to))) return;
  const old = lstat(to);
  const moved = existing(lstat(from));
  if (!old || from.toUpperCase() === to.toUpperCase()) move(from, to);
  else if (isDirectory(old.mode)) throw new StorageError(isDirectory(moved.mode) ? 'ENOTEMPTY' : 'EISDIR');
  // To make a file writable would change its other links too.
  else if (isSymlink(old.mode) || isOpenHere(old) || (isReadOnly(old.mode) && old.links > 1)) moveInTwoSteps(from, to);
  else whileWritable(to, old, () => move(from, to));
}

/** What cannot be replaced can still be moved aside. The name is absent for a moment. */
function moveInTwoSteps(from: string, to: string): void {
  const aside = to.replace(/[^\\]+$/, `.replaced.${randomBytes(6).toString('hex')}`);
  move(to, aside);
  try {
    move(from, to);
    removeFile(aside);
  } catch (error) {
    // A program that is running can be moved, but not removed.
    if (!lstat(from)) move(to, from);
    move(aside, to);
    throw error;
  }
}
