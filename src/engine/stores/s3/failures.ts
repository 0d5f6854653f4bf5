// What the service's errors mean: another try, the end of one file, or the end of the transfer.
import { fromText } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { type ErrorCode, StorageError } from '../../storage/error.ts';

/** A failure that another try may not meet. */
export class Setback extends Error {}

const PASSING =
  /^(InternalError|SlowDown.*|ServiceUnavailable|RequestTimeout|Throttling.*|BadDigest|IncompleteBody|OperationAborted|ConditionalRequestConflict|RequestTimeTooSkewed)$/;
const WRONG_KEYS =
  /^(InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken.*|AuthorizationHeaderMalformed|AllAccessDisabled|AccountProblem)$/;

const OF_ONE_FILE: Readonly<Record<string, ErrorCode>> = {
  AccessDenied: 'EACCES',
  NoSuchKey: 'ENOENT',
  NoSuchUpload: 'ENOENT',
  KeyTooLongError: 'ENAMETOOLONG',
  EntityTooLarge: 'EFBIG',
  QuotaExceeded: 'ENOSPC',
  XMinioStorageFull: 'ENOSPC',
};
/** The answer to a HEAD has no body to name its error. */
const CODE_OF_STATUS: Readonly<Record<number, string>> = {
  403: 'AccessDenied',
  404: 'NoSuchKey',
  412: 'PreconditionFailed',
};

export const fileFailure = (code: ErrorCode, description: string) =>
  new StorageError(code, undefined, fromText(description));
export const changedMeanwhile = () => fileFailure('ESTALE', 'the object has changed since it was listed');

/** `hasKey` says that the request was about one object. */
export function failureOf(bucket: string, hasKey: boolean, status: number, message: string, named?: string): Error {
  const code = named ?? CODE_OF_STATUS[status];
  const said = [code ?? `HTTP ${status}`, message].filter(Boolean).join(': ').slice(0, 400);
  const fatal = (exitCode: number, text: string) => new SyncError(exitCode, fromText(`s3://${bucket}: ${text}`));
  if (code === 'NoSuchBucket')
    return fatal(Exit.fileSelection, 'there is no such bucket; create it, or check its name and the endpoint');
  if (code === 'InvalidObjectState') return fileFailure('EACCES', 'the object is archived; restore it first');
  if (code === 'PreconditionFailed' || code === 'InvalidRange') return changedMeanwhile();
  if (WRONG_KEYS.test(code ?? ''))
    return fatal(Exit.startClient, `the service refused the keys or the region (${said})`);
  const own = code !== undefined && Object.hasOwn(OF_ONE_FILE, code) ? OF_ONE_FILE[code] : undefined;
  if (own && (hasKey || own !== 'ENOENT')) return new StorageError(own);
  if (PASSING.test(code ?? '') || status === 408 || status === 429 || (status >= 500 && status !== 501))
    return new Setback(said);
  return hasKey && status !== 401 ? fileFailure('EIO', said) : fatal(Exit.fileIo, said);
}
