/** By their code units, which for byte strings is by their bytes. */
export const compare = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0);

/** How many of the items, which are in the order of their keys, come before `key`. */
export function countBefore<T>(key: string, sorted: readonly T[], keyOf: (item: T) => string): number {
  let low = 0;
  for (let high = sorted.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (keyOf(sorted[middle] as T) < key) low = middle + 1;
    else high = middle;
  }
  return low;
}
