import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { failedWith } from './error.ts';
import type { Directory } from './storage.ts';
import { DIRECTORY_CALLS } from './wrappers/wrapper.ts';

/** One that was deleted, or that we may not enter, fails only when it is used: absolute paths do not need it. */
export function workingDirectory(findPath: () => ByteString, open: (path: ByteString) => Directory): Directory {
  let path = '.';
  try {
    path = findPath();
    return open(path);
  } catch (error) {
    if (!failedWith(error)) throw error;
    // As ENOENT it would pass for a missing source, which --delete-missing-args acts on.
    return unusable(path, error.code === 'ENOENT' ? deletedWorkingDirectory() : error);
  }
}

export const deletedWorkingDirectory = (): SyncError =>
  new SyncError(Exit.fileSelection, 'getcwd(): No such file or directory (2)');

export function unusable(path: ByteString, failure: Error): Directory {
  const fail = (): never => {
    throw failure;
  };
  const calls = Object.fromEntries(DIRECTORY_CALLS.map((name) => [name, fail]));
  return { ...(calls as Record<(typeof DIRECTORY_CALLS)[number], typeof fail>), path, close() {} };
}
