import { randomBytes } from 'node:crypto';
import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { joinPath, splitPath } from '../engine/core/path.ts';
import { bestEffort } from '../engine/storage/error.ts';
import { removeTree } from '../engine/storage/files/remove-tree.ts';
import type { Directory, Storage } from '../engine/storage/storage.ts';
import { findDirectory, openDirectory, type State } from './state.ts';

/** A symlink in the state directory, by which the next run finds what a killed one left. */
const POINTER = 'scratch';

/** Runs `work` with a private directory under `tmpPath`, for downloads. */
export async function withScratch<T>(
  storage: Storage,
  tmpPath: ByteString,
  state: State,
  work: (scratch: Directory) => Promise<T>,
): Promise<T> {
  clearScratch(storage, state);
  const parent = state.withRoom(openDirectory(storage, tmpPath, true));
  const name = `kitesync-${randomBytes(6).toString('hex')}`;
  const path = joinPath(parent.path, name);
  try {
    state.directory.makeSymlink(POINTER, path);
    parent.makeDirectory(name, 0o700);
    return await closing(parent.openDirectory(name), work);
  } finally {
    parent.close();
    remove(storage, path);
    state.remove(POINTER);
  }
}

/** Removes what a killed run has left. */
export function clearScratch(storage: Storage, state: State): void {
  if (!state.has(POINTER)) return;
  remove(storage, state.directory.readLink(POINTER));
  state.remove(POINTER);
}

function remove(storage: Storage, path: ByteString): void {
  const [parent, name] = splitPath(path);
  const directory = findDirectory(storage, parent);
  if (directory?.stat(name)?.uid === storage.identity().uid) bestEffort(() => removeTree(directory, name));
  directory?.close();
}
