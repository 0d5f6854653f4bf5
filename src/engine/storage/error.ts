import { codeOfNumber, describeErrno, type ErrorCode, numberOfCode } from '../sys/errno.ts';

export type { ErrorCode };

/** How file systems refuse a name that no file of theirs can have. */
export const UNSTORABLE: readonly ErrorCode[] = ['EINVAL', 'EILSEQ', 'ENAMETOOLONG'];

/** A failed storage call. It names no path: the caller knows what it was doing, and says so. */
export class StorageError extends Error {
  override readonly name = 'StorageError';
  readonly errno: number;

  constructor(
    readonly code: ErrorCode,
    errno = numberOfCode(code),
    /** As a rule the C library's wording, which programs that call rsync look for. */
    readonly description = describeErrno(code, errno),
  ) {
    super(description);
    this.errno = errno ?? 0;
  }

  static fromErrno(errno: number): StorageError {
    return new StorageError(codeOfNumber(errno), errno);
  }
}

/** Whether `error` is a StorageError, with one of `codes` if any are given. */
export function failedWith(error: unknown, ...codes: ErrorCode[]): error is StorageError {
  // By its name, since a user's provider may have the class from another copy of the package.
  const isOurs = error instanceof Error && error.name === 'StorageError';
  return isOurs && (codes.length === 0 || codes.includes((error as StorageError).code));
}

/** `tolerating`, for an action that may wait. */
export async function eventuallyTolerating<T>(action: () => T | Promise<T>, ...codes: ErrorCode[]) {
  try {
    return await action();
  } catch (error) {
    if (failedWith(error, ...codes)) return undefined;
    throw error;
  }
}

/** Runs `action`, giving undefined in place of a StorageError with one of `codes` (any, if none are given). */
export function tolerating<T>(action: () => T, ...codes: ErrorCode[]): T | undefined {
  try {
    return action();
  } catch (error) {
    if (failedWith(error, ...codes)) return undefined;
    throw error;
  }
}

/** Runs `action` on a name that may be missing. Undefined means "not there", and nothing else. */
export const ifPresent = <T>(action: () => T): T | undefined => tolerating(action, 'ENOENT', 'ENOTDIR');

/** Runs `action`, whose failure cannot change the result: a hint, a cache, or tidying up after an error. */
export function bestEffort<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (failedWith(error)) return undefined;
    throw error;
  }
}

/** `bestEffort`, for an action that may wait. */
export async function bestEffortSoon<T>(action: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await action();
  } catch (error) {
    if (failedWith(error)) return undefined;
    throw error;
  }
}
