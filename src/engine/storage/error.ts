import { rewording } from '../core/failures.ts';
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

/** At least one: to pass over every failure is to take EIO for "no such file". */
type Expected = readonly [ErrorCode, ...ErrorCode[]];

function passingOver<T>(action: () => T, codes: readonly ErrorCode[]): T | undefined {
  try {
    return action();
  } catch (error) {
    if (failedWith(error, ...codes)) return undefined;
    throw error;
  }
}

async function passingOverSoon<T>(action: () => T | Promise<T>, codes: readonly ErrorCode[]): Promise<T | undefined> {
  try {
    return await action();
  } catch (error) {
    if (failedWith(error, ...codes)) return undefined;
    throw error;
  }
}

/** Runs `action`, giving undefined in place of a StorageError with one of `codes`. */
export const tolerating = <T>(action: () => T, ...codes: Expected) => passingOver(action, codes);

/** `tolerating`, for an action that may wait. */
export const eventuallyTolerating = <T>(action: () => T | Promise<T>, ...codes: Expected) =>
  passingOverSoon(action, codes);

/** Runs `action` on a name that may be missing. Undefined means "not there", and nothing else. */
export const ifPresent = <T>(action: () => T) => tolerating(action, 'ENOENT', 'ENOTDIR');

/**
 * Runs `action`, whose failure cannot change the result: a hint, a cache, tidying up, or a short cut whose long way
 * meets the failure again and reports it.
 */
export const bestEffort = <T>(action: () => T) => passingOver(action, []);

/** `bestEffort`, for an action that may wait. */
export const bestEffortSoon = <T>(action: () => T | Promise<T>) => passingOverSoon(action, []);

/** Runs `action`, which may wait, and throws what `explain` makes of a StorageError. */
export const explaining = <T>(action: () => T, explain: (failure: StorageError) => Error): T =>
  rewording(action, (error) => (failedWith(error) ? explain(error) : error));

/** For a call that a backend does not have. */
export const failing = (code: ErrorCode) => (): never => {
  throw new StorageError(code);
};

/** What was looked for and must be there. */
export function existing<T>(found: T | undefined): T {
  if (found === undefined) throw new StorageError('ENOENT');
  return found;
}
