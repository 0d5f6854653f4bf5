import { resolve } from 'node:path';
import { type ByteString, fromText } from '../core/bytes.ts';

/** A path of this machine, from the working directory. Symlinks are not looked at. */
export function absolutePath(path: ByteString): ByteString {
  return resolve(fromText(process.cwd()), path);
}
