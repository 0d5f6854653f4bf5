import type { ByteString } from './bytes.ts';
import { type Entry, pathOf } from './entry.ts';
import { foldedKey } from './folding.ts';
import { isDirectory } from './mode.ts';
import { withoutSuffixes } from './path.ts';

/** --shard: one of `count` parts of a copy, numbered from 1. */
export interface Shard {
  readonly number: number;
  readonly count: number;
  /** The names of per-directory rule files. The last run must delete by the old ones, so no shard has them. */
  readonly ruleFiles?: readonly ByteString[];
  /** That of backups which lie beside their files. */
  readonly suffix?: ByteString | undefined;
}

/** Directories are in every shard. Anything else goes by the FNV-1a hash of its key, on which all machines agree. */
export function isInShard({ number, count, ruleFiles, suffix }: Shard, entry: Entry): boolean {
  if (isDirectory(entry.mode)) return true;
  if (ruleFiles?.includes(entry.name)) return false;
  const key = keyOf(entry, suffix);
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  // Folded, since its low bits depend only on the low bits of each byte.
  return ((hash ^ (hash >>> 16)) >>> 0) % count === number - 1;
}

/** The same for entries that bear on one another: hard links, a file and its backup, names that a disk may confuse. */
function keyOf(entry: Entry, suffix = ''): ByteString {
  if (entry.extras?.linkGroup !== undefined) return `${entry.size} ${entry.mtime}`;
  return foldedKey(withoutSuffixes(pathOf(entry), suffix));
}
