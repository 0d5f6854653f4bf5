/** What is done to an entry. The low sixteen bits are the item flags of the wire, from protocol 29. */
export const Change = {
  atime: 1 << 0,
  /** A regular file's checksum, a symlink's target or a device's numbers. */
  value: 1 << 1,
  /** For a regular file its size; for a symlink, that its time could not be set. */
  size: 1 << 2,
  time: 1 << 3,
  permissions: 1 << 4,
  owner: 1 << 5,
  group: 1 << 6,
  acl: 1 << 7,
  xattr: 1 << 8,
  basisFollows: 1 << 11,
  /** A name comes with the item: a hard link's first file (empty if already linked), or a fuzzy basis. */
  nameFollows: 1 << 12,
  created: 1 << 13,
  /** Made by the receiver on its own, without file data. */
  local: 1 << 14,
  transfer: 1 << 15,
  /** Before protocol 29 the sender is not told what differs. */
  unknown: 1 << 16,
  /** Found unchanged in a --compare-dest, --copy-dest or --link-dest directory. */
  matched: 1 << 18,
} as const;

/** The bits that make an item worth reporting. */
export const SIGNIFICANT_CHANGES = ~(Change.basisFollows | Change.nameFollows | Change.local | Change.matched);
