import { realpathSync } from 'node:fs';
import { posix } from 'node:path';
import { type ByteString, fromText } from '../core/bytes.ts';
import { rewording } from '../core/failures.ts';
import { fromWindowsPath } from '../core/windows.ts';
import { deletedWorkingDirectory } from './working-directory.ts';

/** A path of this machine, from the working directory and in the engine's form. Symlinks are not looked at. */
export function absolutePath(written: ByteString): ByteString {
  const path = fromWindowsPath(written);
  return path.startsWith('/') ? posix.resolve(path) : posix.resolve(fromWindowsPath(workingPath()), path);
}

function workingPath(): ByteString {
  const find = () => {
    const text = process.cwd();
    // Node has replaced any bytes that are not UTF-8.
    return text.includes('\ufffd') ? realpathSync.native('.', 'latin1') : fromText(text);
  };
  return rewording(find, (error: NodeJS.ErrnoException) =>
    error.code === 'ENOENT' ? deletedWorkingDirectory() : error,
  );
}
