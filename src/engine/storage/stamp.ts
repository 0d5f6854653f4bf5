import type { Stat } from './storage.ts';

/** Some file systems keep times to two seconds. Those that keep nanoseconds still read a clock that moves in ticks. */
const COARSE_MILLISECONDS = 3000;
const TICK_MILLISECONDS = 50;

/** From when any further change to the file is sure to show in its ctime: in the seconds or, if `precise`, the nanoseconds. */
export function settlingTime({ ctime, ctimeNanos }: Stat, precise = false): number {
  return (
    ctime * 1000 + (ctimeNanos === 0 ? COARSE_MILLISECONDS : TICK_MILLISECONDS + (precise ? ctimeNanos / 1e6 : 1000))
  );
}

/** Whether any change from `now` on will show in the stamp. `now` must be from before the file was read. */
export function isSettled(stat: Stat, now = Date.now()): boolean {
  return !stat.lacksCtime && now >= settlingTime(stat);
}

/** No one can set a ctime, so a settled file with the same stamp has the same content. */
export function hasSameStamp(a: Stat, b: Stat | undefined): boolean {
  const hasSameTimes = a.ctime === b?.ctime && a.ctimeNanos === b.ctimeNanos && a.mtime === b.mtime;
  return hasSameTimes && isSameFile(a, b) && a.size === b.size;
}

export function isSameFile(a: Stat | undefined, b: Pick<Stat, 'device' | 'inode'> | undefined): boolean {
  return a !== undefined && a.inode === b?.inode && a.device === b.device;
}
