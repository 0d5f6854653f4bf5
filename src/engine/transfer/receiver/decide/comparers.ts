import type { Entry } from '../../../core/entry.ts';
import { once } from '../../../core/once.ts';
import type { Checksums } from '../../../delta/checksums.ts';
import { readRange } from '../../../storage/read-range.ts';
import type { File, Stat } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';
import { CHUNK_BYTES, FileHasher } from '../../file-hasher.ts';
import type { Pace } from '../../pace.ts';
import type { SourceTree } from '../../sender/source-tree.ts';
import type { SumCache } from '../../sum-cache.ts';

/**
 * For --checksum: whether a file of the entry's size has the entry's content. A small file costs no promise. `open` is
 * called at once, or never, and the file is closed.
 */
export type Comparer = (entry: Entry, open: () => File, stat: Stat) => boolean | Promise<boolean>;

/** Across a wire, by the sum that the sender listed. */
export function compareBySum({ list, listName }: Checksums, context: Context): Comparer {
  const files = once(() => new FileHasher(list, listName, context));
  return ({ size, extras }, open, stat) => {
    const sum = files().sum(open, size, stat);
    return typeof sum === 'string' ? sum === extras?.checksum : sum.then((found) => found === extras?.checksum);
  };
}

/** On one machine with a cache. A pair of MD5 sums will do too, since those are all that rsyncdb stores. */
export function compareThroughCache(tree: SourceTree, files: FileHasher, cache: SumCache): Comparer {
  async function compareSlowly(entry: Entry, file: File, stat: Stat, source: Stat): Promise<boolean> {
    try {
      for (const algorithm of [files.algorithm, 'md5']) {
        const [ours, theirs] = [await cache.recall(stat, algorithm), await cache.recall(source, algorithm)];
        if (ours !== undefined && theirs !== undefined) return ours === theirs;
      }
      const ours = await files.sum(() => file, entry.size, stat);
      return ours === (await files.sum(() => tree.open(entry), entry.size, source));
    } finally {
      file.close();
    }
  }

  return (entry, open, stat) => {
    const source = entry.extras?.stat;
    if (source?.size !== entry.size) return false;
    const ours = cache.recall(stat, files.algorithm);
    const theirs = typeof ours === 'string' && cache.recall(source, files.algorithm);
    return typeof theirs === 'string' ? ours === theirs : compareSlowly(entry, open(), stat, source);
  };
}

/** On one machine, byte for byte: that is exact, stops at the first difference, and reads no file that differs in size. */
export function compareWithSource(tree: SourceTree, pace: Pace): Comparer {
  const buffers = once(() => [Buffer.allocUnsafeSlow(CHUNK_BYTES), Buffer.allocUnsafeSlow(CHUNK_BYTES)] as const);

  function isSameAt(source: File, file: File, position: number, size: number): boolean {
    const [ours, theirs] = buffers();
    const length = Math.min(CHUNK_BYTES, size - position);
    const isWhole =
      readRange(source, ours, length, position) === length && readRange(file, theirs, length, position) === length;
    return isWhole && ours.compare(theirs, 0, length, 0, length) === 0;
  }

  async function isSameThroughout(source: File, file: File, size: number): Promise<boolean> {
    for (let position = 0; position < size; position += CHUNK_BYTES) {
      if (pace.due) await pace.rest();
      if (!isSameAt(source, file, position, size)) return false;
    }
    return true;
  }

  return (entry, open) => {
    const file = open();
    let source: File | undefined;
    let later: Promise<boolean> | undefined;
    const close = () => {
      file.close();
      if (source) tree.release(source);
    };
    try {
      source = tree.open(entry);
      if (entry.size > CHUNK_BYTES) later = isSameThroughout(source, file, entry.size).finally(close);
      return later ?? isSameAt(source, file, 0, entry.size);
    } finally {
      if (!later) close();
    }
  };
}
