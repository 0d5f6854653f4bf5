import type { ByteString } from '../../core/bytes.ts';
import { closing } from '../../core/closing.ts';
import { isDirectory } from '../../core/mode.ts';
import type { Directory } from '../storage.ts';

/** Removes a directory and all that it holds, following no symlink. */
export function removeTree(parent: Directory, name: ByteString): void {
  closing(parent.openDirectory(name), (directory) => {
    for (const child of directory.list()) {
      if (isDirectory(directory.stat(child)?.mode ?? 0)) removeTree(directory, child);
      else directory.removeFile(child);
    }
  });
  parent.removeDirectory(name);
}
