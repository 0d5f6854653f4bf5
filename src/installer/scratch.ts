import { randomBytes } from 'node:crypto';
import type { ByteString } from '../engine/core/bytes.ts';
import { joinPath, splitPath } from '../engine/core/path.ts';
import { tolerating } from '../engine/storage/error.ts';
import { removeTree } from '../engine/storage/remove-tree.ts';
import type { Directory, Storage } from '../engine/storage/storage.ts';
import { openDirectory, type State } from './state.ts';

/** A symlink in the state directory, by which the next run finds what a killed one left. */
const POINTER = 'scratch';

/** Runs `work` with a private directory under `tmpPath`, for downloads. */
export async function withScratch<T>(
  storage: Storage,
  tmpPath: ByteString,
  state: State | undefined,
  work: (scratch: Directory) => Promise<T>,
): Promise<T> {
  const remove = (path: ByteString) => {
    const [parent, name] = splitPath(path);
    const directory = openDirectory(storage, parent, true);
    if (directory.stat(name)?.uid === storage.identity().uid) tolerating(() => removeTree(directory, name));
    directory.close();
    state?.remove(POINTER);
  };
  if (state?.has(POINTER)) remove(state.directory.readLink(POINTER));
  const parent = openDirectory(storage, tmpPath, true);
  const name = `kitesync-${randomBytes(6).toString('hex')}`;
  const path = joinPath(parent.path, name);
  let scratch: Directory | undefined;
  try {
    state?.directory.makeSymlink(POINTER, path);
    parent.makeDirectory(name, 0o700);
    scratch = parent.openDirectory(name);
    return await work(scratch);
  } finally {
    scratch?.close();
    parent.close();
    remove(path);
  }
}
