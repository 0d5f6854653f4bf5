import { holdsAt } from '../../../core/bytes.ts';
import type { Entry } from '../../../core/entry.ts';
import { once } from '../../../core/once.ts';
import type { Checksums } from '../../../delta/checksums.ts';
import { readRangeBy } from '../../../storage/files/read-range.ts';
import type { Eventually } from '../../../storage/io.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { Directory, File, Stat } from '../../../storage/storage.ts';
import { BUFFER_BYTES, returnBuffer, takeBuffer } from '../../buffers.ts';
import type { Shared } from '../../context.ts';
import { FileHasher } from '../../file-hasher.ts';
import type { SourceTree } from '../../sender/source-tree.ts';
import type { SumCache } from '../../sum-cache.ts';

/** For --checksum: whether a file of the entry's size has the entry's content. */
export interface Comparer {
  (entry: Entry, locate: () => Location, stat: Stat): Eventually<boolean>;
  /** For entries of one directory and their namesakes in another, as far as that is cheaper than asking for each. */
  many?(entries: readonly Entry[], reach: () => Directory): Promise<(boolean | undefined)[]>;
}

function open({ io, readOptions }: Shared, { directory, name }: Location): Eventually<File> {
  return io.openFile(directory, name, { ...readOptions, inOrder: true });
}

/** Across a wire, by the sum that the sender listed. */
export function compareBySum({ list, listName }: Checksums, context: Shared): Comparer {
  const files = once(() => new FileHasher(list, listName, context));
  return async ({ size, extras }, locate, stat) =>
    (await files().sum(() => open(context, locate()), size, stat)) === extras?.checksum;
}

/** On one machine with a cache. A pair of MD5 sums will do too, since those are all that rsyncdb stores. */
export function compareThroughCache(context: Shared, tree: SourceTree, files: FileHasher, cache: SumCache): Comparer {
  async function compareSlowly(entry: Entry, locate: () => Location, stat: Stat, source: Stat): Promise<boolean> {
    for (const algorithm of [files.algorithm, 'md5']) {
      const [ours, theirs] = [await cache.recall(stat, algorithm), await cache.recall(source, algorithm)];
      if (ours !== undefined && theirs !== undefined) return ours === theirs;
    }
    const ours = await files.sum(() => open(context, locate()), entry.size, stat);
    return ours === (await files.sum(() => tree.openSoon(entry), entry.size, source));
  }

  return (entry, locate, stat) => {
    const source = entry.extras?.stat;
    if (source?.size !== entry.size) return false;
    const ours = cache.recall(stat, files.algorithm);
    const theirs = typeof ours === 'string' && cache.recall(source, files.algorithm);
    return typeof theirs === 'string' ? ours === theirs : compareSlowly(entry, locate, stat, source);
  };
}

/** On one machine, byte for byte: that is exact, stops at the first difference, and reads no file that differs in size. */
export function compareWithSource(context: Shared, tree: SourceTree): Comparer {
  const { io, pace, settings, readOptions } = context;

  async function compareInPieces(entry: Entry, location: Location, ours: Buffer, theirs: Buffer): Promise<boolean> {
    const file = await open(context, location);
    let source: File | undefined;
    try {
      source = await tree.openSoon(entry);
      await Promise.all([io.prefetch(file, entry.size), io.prefetch(source, entry.size)]);
      for (let position = 0; position < entry.size; position += BUFFER_BYTES) {
        if (pace.due) await pace.rest();
        const length = Math.min(BUFFER_BYTES, entry.size - position);
        if ((await readRangeBy(io, source, theirs, length, position)) !== length) return false;
        if ((await readRangeBy(io, file, ours, length, position)) !== length) return false;
        if (!holdsAt(theirs, 0, ours, length)) return false;
      }
      return true;
    } finally {
      if (source) await tree.release(source);
      await io.close(file);
    }
  }

  const compare: Comparer = async (entry, locate) => {
    const [ours, theirs] = [takeBuffer(), takeBuffer()];
    try {
      return await compareInPieces(entry, locate(), ours, theirs);
    } finally {
      returnBuffer(ours);
      returnBuffer(theirs);
    }
  };
  compare.many = async (entries, reach) => {
    const buffer = takeBuffer();
    const answers: (boolean | undefined)[] = [];
    while (answers.length < entries.length) {
      if (pace.due) await pace.rest();
      const rest = entries.slice(answers.length);
      const first = rest[0] as Entry;
      const alike = rest.findIndex(({ origin, role }) => origin !== first.origin || role !== first.role);
      const source = settings.cache ? tree.placeOf(first)?.directory : undefined;
      const files = alike < 0 ? rest : rest.slice(0, alike);
      const some = source ? await io.compareSmall(source, reach(), files, buffer, readOptions) : [];
      answers.push(...(some.length > 0 ? some : [undefined]));
    }
    returnBuffer(buffer);
    return answers;
  };
  return compare;
}
