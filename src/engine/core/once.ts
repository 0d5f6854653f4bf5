/** Defers `load` to its first use and remembers the result. For what is immutable once loaded, such as a library. */
export function once<Args extends unknown[], T>(load: (...args: Args) => T): (...args: Args) => T {
  let loaded: { value: T } | undefined;
  return (...args) => {
    loaded ??= { value: load(...args) };
    return loaded.value;
  };
}
