import type { Stat } from './storage.ts';

const EXFAT_TICK_NANOS = 10_000_000;

/** True of a file that was last written to, and of every file where the ctime is a copy of the mtime. */
export const hasEqualTimes = (stat: Stat): boolean => stat.ctimeNanos === stat.mtimeNanos && stat.ctime === stat.mtime;

/** Where the file system's type is unknown: FAT, exFAT and SFTP show themselves by their coarse times. */
export const hasCoarseTimes = (stat: Stat): boolean => stat.mtimeNanos % EXFAT_TICK_NANOS === 0;
