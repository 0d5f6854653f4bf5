import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { once } from '../core/once.ts';
import { loadLibc } from './libc.ts';

/** What Linux's file systems can answer, and Node has no constant for. */
const LINUX_NUMBERS = {
  EBADE: 52,
  ENOPKG: 65,
  ECOMM: 70,
  ESHUTDOWN: 108,
  EHOSTDOWN: 112,
  EUCLEAN: 117,
  EREMOTEIO: 121,
  ENOMEDIUM: 123,
  ENOKEY: 126,
  EKEYEXPIRED: 127,
  EKEYREVOKED: 128,
  EKEYREJECTED: 129,
};

/** `UNKNOWN` stands for a number that has no name here. */
export type ErrorCode = keyof typeof constants.errno | keyof typeof LINUX_NUMBERS | 'UNKNOWN';

const NUMBERS: Partial<Record<string, number>> = {
  ...constants.errno,
  ...(process.platform === 'linux' && LINUX_NUMBERS),
};

/** Where the C library's wording differs from libuv's, or libuv has none. Callers of rsync match on the former. */
const LIBC_WORDING: Partial<Record<string, string>> = {
  EBADMSG: 'Bad message',
  EBUSY: 'Device or resource busy',
  EDQUOT: 'Disk quota exceeded',
  EEXIST: 'File exists',
  EILSEQ: 'Invalid or incomplete multibyte or wide character',
  EIO: 'Input/output error',
  EISDIR: 'Is a directory',
  ELOOP: 'Too many levels of symbolic links',
  EMFILE: 'Too many open files',
  ENAMETOOLONG: 'File name too long',
  ENFILE: 'Too many open files in system',
  ENODATA: 'No data available',
  ENOKEY: 'Required key not available',
  ENOLCK: 'No locks available',
  ENOMEM: 'Cannot allocate memory',
  ENOTSUP: 'Operation not supported',
  EOPNOTSUPP: 'Operation not supported',
  ERANGE: 'Numerical result out of range',
  ESTALE: 'Stale file handle',
  ETXTBSY: 'Text file busy',
  EUCLEAN: 'Structure needs cleaning',
  EXDEV: 'Invalid cross-device link',
};

const libuvWording = once(() => new Map(getSystemErrorMap().values()));

export const numberOfCode = (code: string): number | undefined => NUMBERS[code];

export const codeOfNumber = (errno: number): ErrorCode =>
  (Object.keys(NUMBERS).find((code) => NUMBERS[code] === errno) ?? 'UNKNOWN') as ErrorCode;

export function describeErrno(code: string, errno = NUMBERS[code]): string {
  const text = LIBC_WORDING[code] ?? (code === 'UNKNOWN' ? undefined : libuvWording().get(code));
  if (text !== undefined) return text.charAt(0).toUpperCase() + text.slice(1);
  if (errno === undefined) return code;
  return loadLibc()?.strerror(errno) ?? (code === 'UNKNOWN' ? `Unknown error ${errno}` : code);
}

/** Node names only the numbers that libuv knows, and calls the others "Unknown system error". */
export function codeOfFailure({ code = '', errno = 0 }: NodeJS.ErrnoException): string {
  return /^unknown/i.test(code) && process.platform !== 'win32' ? codeOfNumber(Math.abs(errno)) : code;
}

/** The failure of a call of Node's, in the same words, with its number. */
export function reasonOf(error: unknown): string {
  const failure = error as NodeJS.ErrnoException & { library?: string; reason?: string };
  // The message of one of OpenSSL's errors has its numbers and a line of its source.
  if (!failure.code || !failure.errno) return (failure.library && failure.reason) || failure.message;
  const errno = Math.abs(failure.errno);
  return `${describeErrno(codeOfFailure(failure), errno)} (${errno})`;
}
