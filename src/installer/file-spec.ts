import type { ByteString } from '../engine/core/bytes.ts';
import { isDirectory, isSymlink } from '../engine/core/mode.ts';
import { explaining } from '../engine/storage/error.ts';
import type { Inode, Timestamp } from '../engine/storage/storage.ts';
import { hasSameXattrs, hasTime, isAcl, readXattrs, type Xattrs } from './attributes.ts';

const OWNER_WRITE = 0o200;

/** A file of any type, as it is or is to be. An id of -1, like an attribute that is undefined, is left to the system. */
export interface FileSpec {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly major?: number;
  readonly minor?: number;
  readonly target?: ByteString | undefined;
  /** A regular file's content: the SHA-256 of an object, or the name of a file that an earlier round saved. */
  readonly sha256?: string;
  readonly saved?: ByteString;
  /** What the object's source calls it, if not by its SHA-256. */
  readonly storedAs?: string | undefined;
  readonly size?: number;
  /** All that it is to have, of those that are carried. */
  readonly xattrs?: Xattrs | undefined;
  readonly mtime?: Timestamp | undefined;
  /** The path, on the same volume, of a regular file that this is a hard link to. It is planned first, or is there. */
  readonly link?: ByteString | undefined;
}

/** The first thing besides content in which `current` is not as wanted. A directory's time changes with its use. */
export function differenceIn(current: FileSpec, wanted: FileSpec): 'access' | 'attributes' | 'time' | undefined {
  const { mode, uid, gid, xattrs, mtime } = wanted;
  const fits = (id: number, actual: number) => id === -1 || id === actual;
  if ((mode !== current.mode && !isSymlink(mode)) || !fits(uid, current.uid) || !fits(gid, current.gid))
    return 'access';
  if (xattrs && !hasSameXattrs(current.xattrs ?? {}, xattrs)) return 'attributes';
  return mtime && !isDirectory(mode) && !(current.mtime && hasTime(current.mtime, mtime)) ? 'time' : undefined;
}

/** The owner first, since changing it clears the set-id bits and the capabilities. */
export function applyAccess(inode: Inode, { mode, uid, gid, xattrs, mtime }: FileSpec): void {
  if (uid !== -1 || gid !== -1) inode.setOwner(uid, gid);
  if (xattrs) applyXattrs(inode, xattrs, mode);
  if (!isSymlink(mode)) inode.setMode(mode);
  if (mtime) inode.setTimes(mtime, undefined);
}

/** Setting one needs leave to write, which an ACL may take away: so those go last. */
function applyXattrs(inode: Inode, wanted: Xattrs, mode: number): void {
  const current = readXattrs(inode);
  const names = Object.keys({ ...current, ...wanted }).filter((name) => current[name] !== wanted[name]);
  if (names.length > 0 && !isSymlink(mode)) inode.setMode((mode & 0o777) | OWNER_WRITE);
  for (const name of names.sort((a, b) => Number(isAcl(a)) - Number(isAcl(b)))) {
    const value = wanted[name];
    explaining(
      () => (value === undefined ? inode.removeXattr(name) : inode.setXattr(name, value)),
      (failure) => Object.assign(failure, { description: `${name}: ${failure.description}` }),
    );
  }
}
