import type { ByteString } from '../../core/bytes.ts';
import { isDirectory } from '../../core/mode.ts';
import type { Directory } from '../storage.ts';

/** Removes a directory and all that it holds, following no symlink. */
export function removeTree(parent: Directory, name: ByteString): void {
  const directory = parent.openDirectory(name);
  try {
    for (const child of directory.list()) {
      if (isDirectory(directory.stat(child)?.mode ?? 0)) removeTree(directory, child);
      else directory.removeFile(child);
    }
  } finally {
    directory.close();
  }
  parent.removeDirectory(name);
}
