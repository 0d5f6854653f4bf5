import { getSystemErrorMap } from 'node:util';

/** Where the C library's wording differs from libuv's by more than a capital. Callers of rsync match on the former. */
const LIBC_WORDING: Partial<Record<string, string>> = {
  EBUSY: 'Device or resource busy',
  EDQUOT: 'Disk quota exceeded',
  EEXIST: 'File exists',
  EIO: 'Input/output error',
  EISDIR: 'Is a directory',
  ELOOP: 'Too many levels of symbolic links',
  EMFILE: 'Too many open files',
  ENAMETOOLONG: 'File name too long',
  ENFILE: 'Too many open files in system',
  ENODATA: 'No data available',
  ENOMEM: 'Cannot allocate memory',
  ENOTSUP: 'Operation not supported',
  EOPNOTSUPP: 'Operation not supported',
  ERANGE: 'Numerical result out of range',
  ESTALE: 'Stale file handle',
  ETXTBSY: 'Text file busy',
  EXDEV: 'Invalid cross-device link',
};

export function describeErrno(code: string): string {
  const text = LIBC_WORDING[code] ?? [...getSystemErrorMap().values()].find(([name]) => name === code)?.[1];
  return text === undefined ? code : text.charAt(0).toUpperCase() + text.slice(1);
}

/** The failure of a call of Node's, in the same words, with its number. */
export function reasonOf(error: unknown): string {
  const { code, errno, message } = error as NodeJS.ErrnoException;
  return code && errno ? `${describeErrno(code)} (${Math.abs(errno)})` : message;
}
