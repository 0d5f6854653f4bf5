import { realpathSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { type ByteString, fromText } from '../core/bytes.ts';
import { deletedWorkingDirectory } from './working-directory.ts';

/** A path of this machine, from the working directory. Symlinks are not looked at. */
export function absolutePath(path: ByteString): ByteString {
  return isAbsolute(path) ? resolve(path) : resolve(workingPath(), path);
}

function workingPath(): ByteString {
  try {
    const text = process.cwd();
    // Node has replaced any bytes that are not UTF-8.
    return text.includes('\ufffd') ? realpathSync.native('.', 'latin1') : fromText(text);
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === 'ENOENT' ? deletedWorkingDirectory() : error;
  }
}
