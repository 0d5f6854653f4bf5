import { type Entry, pathOf } from './entry.ts';
import { isDirectory } from './mode.ts';

/** --shard: one of `count` parts of a copy, numbered from 1. */
export interface Shard {
  readonly number: number;
  readonly count: number;
}

/**
 * Directories are in every shard. Anything else goes by the FNV-1a hash of its path alone, so that runs agree even if
 * the source changes between them. Different versions must agree too: the hash is fixed.
 */
export function isInShard({ number, count }: Shard, entry: Entry): boolean {
  if (isDirectory(entry.mode)) return true;
  const path = pathOf(entry);
  let hash = 0x811c9dc5;
  for (let at = 0; at < path.length; at++) hash = Math.imul(hash ^ path.charCodeAt(at), 0x01000193);
  // Folded, since its low bits depend only on the low bits of each byte.
  return ((hash ^ (hash >>> 16)) >>> 0) % count === number - 1;
}
