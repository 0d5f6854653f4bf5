import type { Entry } from '../core/entry.ts';
import { once } from '../core/once.ts';
import type { Hasher } from '../delta/hashers.ts';
import type { File } from '../storage/storage.ts';
import { CHUNK_BYTES, FileHasher } from './file-hasher.ts';
import type { Pace } from './pace.ts';
import type { SourceTree } from './source/tree.ts';

/** For --checksum: whether a file of the entry's size has the entry's content. A small file costs no promise. */
export type Comparer = (entry: Entry, file: File) => boolean | Promise<boolean>;

/** Across a wire, by the sum that the sender listed. */
export function compareBySum(hasher: Hasher, pace: Pace): Comparer {
  const files = once(() => new FileHasher(hasher, pace));
  return ({ size, extras }, file) => {
    const sum = files().sum(file, size);
    return typeof sum === 'string' ? sum === extras?.checksum : sum.then((found) => found === extras?.checksum);
  };
}

/** On one machine, byte for byte: that is exact, stops at the first difference, and reads no file that differs in size. */
export function compareWithSource(tree: SourceTree, pace: Pace): Comparer {
  const buffers = once(() => [Buffer.allocUnsafeSlow(CHUNK_BYTES), Buffer.allocUnsafeSlow(CHUNK_BYTES)] as const);

  function isSameAt(source: File, file: File, position: number, size: number): boolean {
    const [ours, theirs] = buffers();
    const length = Math.min(CHUNK_BYTES, size - position);
    const isWhole =
      source.read(ours, 0, length, position) === length && file.read(theirs, 0, length, position) === length;
    return isWhole && ours.compare(theirs, 0, length, 0, length) === 0;
  }

  async function isSameThroughout(source: File, file: File, size: number): Promise<boolean> {
    for (let position = 0; position < size; position += CHUNK_BYTES) {
      if (pace.due) await pace.rest();
      if (!isSameAt(source, file, position, size)) return false;
    }
    return true;
  }

  return (entry, file) => {
    const source = tree.open(entry);
    if (entry.size > CHUNK_BYTES) return isSameThroughout(source, file, entry.size).finally(() => tree.release(source));
    try {
      return isSameAt(source, file, 0, entry.size);
    } finally {
      tree.release(source);
    }
  };
}
