// What becomes of a failure, where a whole `try` would only repeat one of these. Storage has its own, in storage/error.ts.

/** For asking whether this system offers something, where any failure is the answer "no". */
export function probing<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Gives undefined in place of an error of this class. */
export function excepting<T>(kind: abstract new (...args: never[]) => Error, action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof kind) return undefined;
    throw error;
  }
}

/** Throws what `reword` makes of a failure: the action's own, or that of the promise which it gives. */
export function rewording<T>(action: () => T, reword: (error: Error) => unknown): T {
  try {
    const result = action();
    return result instanceof Promise ? (result.catch((error) => Promise.reject(reword(error))) as T) : result;
  } catch (error) {
    throw reword(error as Error);
  }
}
