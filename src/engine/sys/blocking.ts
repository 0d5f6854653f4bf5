import { clock } from '../core/clock.ts';

const RETRY_MILLISECONDS = 2;

/** Repeats a read or write until its descriptor is ready: ssh makes the ones that it shares with us non-blocking. */
export function whenReady(call: () => number, deadline = Number.POSITIVE_INFINITY): number {
  for (;;) {
    try {
      return call();
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if ((code !== 'EAGAIN' && code !== 'EINTR') || clock() > deadline) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MILLISECONDS);
    }
  }
}
