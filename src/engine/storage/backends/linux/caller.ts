import { constants } from 'node:os';
import type { CallKind, Dispatcher } from '../../../sys/calls/dispatcher.ts';
import { failedWith, StorageError } from '../../error.ts';
import type { Eventually } from '../../io.ts';
import { Batch } from './batch.ts';

const { EACCES, EAGAIN, EINTR, EINVAL, EMFILE, ENFILE, ENOMEM, ENOSYS, ENOTSUP, EPERM, ERANGE } = constants.errno;
/** After these the backend's own method is asked, which knows the other ways and when to try again. */
const INCONCLUSIVE = new Set([EACCES, EAGAIN, EINTR, EINVAL, EMFILE, ENFILE, ENOMEM, ENOSYS, ENOTSUP, EPERM, ERANGE]);

export const isInconclusive = (result: number): boolean => INCONCLUSIVE.has(-result);

/** One operation, as a batch of calls and as the backend's own method. */
export interface Operation<T> {
  readonly kind: CallKind;
  readonly bytes?: number;
  /** Adds the calls. The first one's result is the operation's. */
  fill(batch: Batch): unknown;
  /** Takes a result that is no failure. */
  finish?(result: number, batch: Batch): T;
  /** Its failure may mean that data was lost, which a second try would hide. */
  readonly isFinal?: boolean;
  /** Any failure goes the direct way. */
  readonly isQuiet?: boolean;
  direct(): Eventually<T>;
}

export function perform<T>(dispatcher: Dispatcher, operation: Operation<T>): Eventually<T> {
  const batch = Batch.take();
  if (!batch) return operation.direct();
  try {
    operation.fill(batch);
  } catch (error) {
    batch.release();
    if (failedWith(error)) return operation.direct();
    throw error;
  }
  const waiting = dispatcher.run(batch.slot, operation.kind, operation.bytes ?? 0);
  return waiting ? waiting.then(() => conclude(operation, batch)) : conclude(operation, batch);
}

function conclude<T>(operation: Operation<T>, batch: Batch): Eventually<T> {
  try {
    const result = batch.result();
    if (result >= 0) return operation.finish?.(result, batch) as T;
    if (operation.isQuiet || (operation.isFinal ? result === -EINTR : isInconclusive(result)))
      return operation.direct();
    throw StorageError.fromErrno(-result);
  } finally {
    batch.release();
  }
}
