/** Defers `load` to its first use and remembers the result. For what is immutable once loaded, such as a library. */
export function once<Args extends unknown[], T>(load: (...args: Args) => T): (...args: Args) => T {
  let loaded: { value: T } | undefined;
  return (...args) => {
    loaded ??= { value: load(...args) };
    return loaded.value;
  };
}

/** What `cache` has under the key, which `make` gives the first time. */
export function cached<Key, T>(cache: Map<Key, T> | WeakMap<Key & object, T>, key: Key, make: () => T): T {
  const map = cache as Map<Key, T>;
  if (!map.has(key)) map.set(key, make());
  return map.get(key) as T;
}

/** Makes a key the latest of a cache, which forgets its oldest once it has more than `most`. */
export function keepLatest<Key, T>(cache: Map<Key, T>, key: Key, value: T, most: number): T {
  cache.delete(key);
  cache.set(key, value);
  if (cache.size > most) cache.delete(cache.keys().next().value as Key);
  return value;
}
