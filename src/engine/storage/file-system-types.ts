// What file systems are known to do, by Linux's `f_type`. Of any other, nothing is assumed.

const ON_DISK_OR_IN_MEMORY = Object.values({
  bcachefs: 0xca451a4e,
  btrfs: 0x9123683e,
  ext: 0xef53,
  f2fs: 0xf2f52010,
  ramfs: 0x858458f6,
  tmpfs: 0x01021994,
  xfs: 0x58465342,
  zfs: 0x2fc12fc1,
});
const OVER_OTHERS = Object.values({ ceph: 0x00c36400, nfs: 0x6969, overlay: 0x794c7630 });

const CTIME_KEEPERS = new Set([...ON_DISK_OR_IN_MEMORY, ...OVER_OTHERS]);
const ACL_LISTERS = new Set(ON_DISK_OR_IN_MEMORY);

export const keepsCtime = (type: number): boolean => CTIME_KEEPERS.has(type >>> 0);

/** Whether a file's ACLs are among the xattrs that it lists. */
export const listsAcls = (type: number): boolean => ACL_LISTERS.has(type >>> 0);
