import type { ByteString } from './bytes.ts';

/** What a transfer carries about a file besides its name and content. Times are whole seconds from 1970. */
export interface Metadata {
  mode: number;
  size: number;
  mtime: number;
  mtimeNanos: number;
  atime: number;
  uid: number;
  gid: number;
  /** The numbers of a device node. */
  major: number;
  minor: number;
}

export interface Stat extends Metadata {
  readonly ctime: number;
  readonly ctimeNanos: number;
  /** The ctime may be only a copy of the mtime, as on exFAT and sshfs, and so need not show a change. */
  readonly lacksCtime?: boolean;
  /** It has no attributes of its own, as the top of a bucket has none. */
  readonly isBare?: boolean;
  /** As in `st_dev`. */
  readonly device: number;
  readonly inode: bigint;
  readonly links: number;
}

export interface NamedAccess {
  readonly isUser: boolean;
  readonly id: number;
  readonly bits: number;
}

/** A POSIX access control list. A class that is undefined is absent, or follows from the file's mode. */
export interface Acl {
  readonly user: number | undefined;
  readonly group: number | undefined;
  readonly mask: number | undefined;
  readonly other: number | undefined;
  readonly named: readonly NamedAccess[];
}

/** A long value crosses the wire as a digest, and `value` stays undefined until the receiver asks for it. */
export interface Xattr {
  readonly name: ByteString;
  readonly length: number;
  readonly digest?: ByteString;
  value: ByteString | undefined;
  /** Files with the same attributes share these objects, and a value may be asked for only once. */
  requested?: boolean;
}

/** The parts that only some options need, kept apart so that a plain entry stays small. */
export interface EntryExtras {
  /** Where a symlink points. */
  target?: ByteString;
  /** The whole-file sum, under --checksum. */
  checksum?: ByteString;
  /** What the scan saw, when there is a checksum cache to ask. */
  stat?: Stat;
  /** Entries with the same number are hard links to one file. */
  linkGroup?: number;
  acl?: Acl;
  defaultAcl?: Acl;
  xattrs?: readonly Xattr[];
}

export const Role = {
  /** A directory that the user named. */
  top: 1,
  /** A directory whose contents are part of the transfer, so extra files in it may be deleted. */
  withContents: 2,
  /** A directory that is sent only because --relative names something below it. */
  implied: 4,
  /** Keeps its number on the wire but takes no part: a duplicate, or a pruned directory. */
  dropped: 8,
  /** On the sending side, a symlink that stands for what it points to. */
  followed: 16,
  /** On the receiving side, a directory that counts as new, though files have been linked into it already. */
  madeAhead: 32,
} as const;

/** One file of a transfer. A mode of 0 stands for a source that is missing, under --delete-missing-args. */
export interface Entry extends Metadata {
  /** The directory that holds it, from the top of the transfer; empty at the top. */
  readonly parent: ByteString;
  /** The last part of its path; `.` for the top itself. */
  readonly name: ByteString;
  /** Bits of `Role`. */
  role: number;
  /** On the sending side, which of the source arguments' base directories it lies under. */
  origin: number;
  extras: EntryExtras | undefined;
}

export const NO_METADATA: Readonly<Metadata> = {
  mode: 0,
  size: 0,
  mtime: 0,
  mtimeNanos: 0,
  atime: 0,
  uid: 0,
  gid: 0,
  major: 0,
  minor: 0,
};

/** The one place entries are made, so that all share a shape and the engine's loops stay fast. */
export function createEntry(parent: ByteString, name: ByteString, from: Readonly<Metadata>): Entry {
  return {
    parent,
    name,
    role: 0,
    origin: 0,
    mode: from.mode,
    size: from.size,
    mtime: from.mtime,
    mtimeNanos: from.mtimeNanos,
    atime: from.atime,
    uid: from.uid,
    gid: from.gid,
    major: from.major,
    minor: from.minor,
    extras: undefined,
  };
}

export function extrasOf(entry: Entry): EntryExtras {
  entry.extras ??= {};
  return entry.extras;
}

export function pathOf(entry: Pick<Entry, 'parent' | 'name'>): ByteString {
  return entry.parent === '' ? entry.name : `${entry.parent}/${entry.name}`;
}

/** The path that a directory's own entries have as their parent. */
export const holderPath = (directory: Entry): ByteString => (directory.name === '.' ? '' : pathOf(directory));

/** Makes `kept` stand for its duplicate too: it is implied only if both are. */
export function mergeDirectoryRoles(kept: Entry, duplicate: Entry): void {
  kept.role |= duplicate.role & (Role.top | Role.withContents);
  kept.role &= duplicate.role | ~Role.implied;
}
