// On Windows, `C:\dir` is known within kitesync as `/C:/dir`. Elsewhere these change nothing.
import type { ByteString } from './bytes.ts';

const isWindows = () => process.platform === 'win32';

export function fromWindowsPath(path: ByteString): ByteString {
  return isWindows() ? path.replaceAll('\\', '/').replace(/^[A-Za-z]:(\/|$)/, '/$&') : path;
}

export function toWindowsPath(path: ByteString): ByteString {
  return isWindows() ? path.replace(/^\/([A-Za-z]:)(\/|$)/, '$1/') : path;
}

export const hasDriveLetter = (path: ByteString): boolean => isWindows() && /^[A-Za-z]:([\\/]|$)/.test(path);

/** There a backslash or a colon in a peer's name would lead somewhere else. */
export const isOneName = (name: ByteString, parent: ByteString): boolean =>
  !/[/\0]/.test(name) && !(isWindows() && (parent === '/' ? /\\/ : /[\\:]/).test(name));
