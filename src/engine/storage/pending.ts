export type Eventually<T> = T | Promise<T>;

/**
 * Thrown by the handles of a store, which cannot answer at once. It is no `StorageError`, so that nothing can take it
 * for an answer: a call that nobody waits for ends the transfer.
 */
export class Pending extends Error {
  constructor(
    readonly work: () => Promise<void>,
    /** The work is the call itself, and not a fetch of what the call needs. */
    readonly isCall = false,
  ) {
    super('a store was used in a way that cannot wait');
  }
}

/** Runs `action`, and again from its start after each wait. Costs no promise where there is no store. */
export function patiently<T>(action: () => T): Eventually<T> {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof Pending)) throw error;
    return error.work().then(() => patiently(action));
  }
}

/** The same for one call that changes something, which is made only once. */
export function changing(call: () => void): Eventually<void> {
  try {
    call();
  } catch (error) {
    if (!(error instanceof Pending)) throw error;
    return error.work().then(() => (error.isCall ? undefined : changing(call)));
  }
}
