/** Gives what `use` gives, and closes the handle when `use` has ended: if it gives a promise, when that has settled. */
export function closing<Handle extends { close(): void }, T>(handle: Handle, use: (handle: Handle) => T): T {
  let result: T | undefined;
  try {
    result = use(handle);
    return result instanceof Promise ? (result.finally(() => handle.close()) as T) : result;
  } finally {
    if (!(result instanceof Promise)) handle.close();
  }
}
