/** Defers `load` to its first use and remembers the result. For what is immutable once loaded, such as a library. */
export function once<T>(load: () => T): () => T {
  let loaded: { value: T } | undefined;
  return () => {
    loaded ??= { value: load() };
    return loaded.value;
  };
}
