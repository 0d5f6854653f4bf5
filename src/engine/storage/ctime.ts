import type { Stat } from './storage.ts';

/** The file systems that are known to keep a ctime of their own, by Linux's `f_type`. */
const KEEPERS = new Set(
  Object.values({
    bcachefs: 0xca451a4e,
    btrfs: 0x9123683e,
    ceph: 0x00c36400,
    ext: 0xef53,
    f2fs: 0xf2f52010,
    nfs: 0x6969,
    overlay: 0x794c7630,
    ramfs: 0x858458f6,
    tmpfs: 0x01021994,
    xfs: 0x58465342,
    zfs: 0x2fc12fc1,
  }),
);
const EXFAT_TICK_NANOS = 10_000_000;

/** True of a file that was last written to, and of every file where the ctime is a copy of the mtime. */
export const hasEqualTimes = (stat: Stat): boolean => stat.ctimeNanos === stat.mtimeNanos && stat.ctime === stat.mtime;

export const keepsCtime = (fileSystemType: number): boolean => KEEPERS.has(fileSystemType >>> 0);

/** Where the file system's type is unknown: FAT, exFAT and SFTP show themselves by their coarse times. */
export const hasCoarseTimes = (stat: Stat): boolean => stat.mtimeNanos % EXFAT_TICK_NANOS === 0;
