import type { Stat } from './storage.ts';

/** Some file systems keep times to two seconds, and within that a file could change again with the same ctime. */
const SETTLED_SECONDS = 3;

/** Whether any later change to the file is sure to show in its stamp. `now` must be from before it was read. */
export function isSettled(stat: Stat, now = Date.now()): boolean {
  return now / 1000 - stat.ctime >= SETTLED_SECONDS;
}

/** No one can set a ctime, so a settled file with the same stamp has the same content. */
export function hasSameStamp(a: Stat, b: Stat | undefined): boolean {
  return (
    a.inode === b?.inode && a.device === b.device && a.ctime === b.ctime && a.mtime === b.mtime && a.size === b.size
  );
}
