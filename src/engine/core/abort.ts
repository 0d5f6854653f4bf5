import { setMaxListeners } from 'node:events';

/** Settles as `work` does, or rejects with the signal's reason. For a caller's code, which may never end. */
export function untilAborted<T>(work: T | Promise<T>, signal: AbortSignal): Promise<T> {
  // Hundreds of calls may wait at once, which Node 20 would report as a leak.
  setMaxListeners(0, signal);
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}
