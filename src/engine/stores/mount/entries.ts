// Between a store's entries, which are text and may leave much out, and the engine's, which are bytes and whole.
import { isUtf8 } from 'node:buffer';
import { type ByteString, fromLosslessText, toBuffer, toLosslessText } from '../../core/bytes.ts';
import type { Metadata } from '../../core/entry.ts';
import { isDirectory, isRegular, isSymlink, kindOf, TYPE_BITS } from '../../core/mode.ts';
import { MAX_PATH } from '../../core/path.ts';
import type { Facts } from '../../storage/described.ts';
import { StorageError } from '../../storage/error.ts';
import { NO_XATTRS } from '../../storage/io.ts';
import type { Identity, Limits } from '../../storage/storage.ts';
import type { StoreEntry, StoreFeatures } from '../store.ts';

const MAX_ID = 2 ** 32 - 1;
/** A store's own numbers for its files lie below these. */
export const FIRST_OWN_INODE = 2n ** 64n;

export function limitsOf({ modes, owners, nanoseconds, rawNames }: StoreFeatures, { uid, gid }: Identity): Limits {
  return {
    refusalOf: (name) => (rawNames || isUtf8(toBuffer(name)) ? undefined : new StorageError('EILSEQ')),
    longNameOf: (_, name) => name,
    fitMetadata(metadata: Metadata) {
      const { mode } = metadata;
      if (isSymlink(mode)) metadata.mode |= 0o777;
      else if (!modes && mode !== 0) metadata.mode = (mode & TYPE_BITS) | (isDirectory(mode) ? 0o755 : 0o644);
      if (!owners) Object.assign(metadata, { uid, gid });
      if (!nanoseconds) metadata.mtimeNanos = 0;
    },
  };
}

/** Whether an entry is within the limits of a transfer. A store may pass on what a server told it. */
export function isSound(entry: StoreEntry): boolean {
  const { path, mode, size, mtime, mtimeNanos = 0, atime = 0, uid = 0, gid = 0, major = 0, minor = 0 } = entry;
  const isUpTo = (highest: number) => (value: number) => Number.isInteger(value) && value >= 0 && value <= highest;
  const isText = (text: unknown) => typeof text === 'string' && !text.includes('\0') && text.length <= MAX_PATH;
  const hasNumbers =
    [size, Math.abs(mtime), Math.abs(atime)].every(isUpTo(Number.MAX_SAFE_INTEGER)) &&
    [mode, uid, gid, major, minor].every(isUpTo(MAX_ID)) &&
    isUpTo(999_999_999)(mtimeNanos);
  return hasNumbers && kindOf(mode) !== undefined && isText(path) && (!isSymlink(mode) || isText(entry.target));
}

export function factsOf(entry: Omit<StoreEntry, 'path'>, inode: bigint): Facts {
  const { mode, mtime, mtimeNanos = 0, atime = mtime, uid = 0, gid = 0, major = 0, minor = 0, links = 1 } = entry;
  const target = fromLosslessText(entry.target ?? '');
  const xattrs = Array.from(entry.xattrs ?? [], ([name, value]): [ByteString, ByteString] => [
    fromLosslessText(name),
    Buffer.from(value).toString('latin1'),
  ]);
  const size = isRegular(mode) ? entry.size : target.length;
  const given = { mode, size, mtime, mtimeNanos, atime, uid, gid, major, minor, links, target, inode };
  const made = { ctime: mtime, ctimeNanos: mtimeNanos, lacksCtime: true, device: 0 };
  return Object.assign(given, { xattrs: xattrs.length > 0 ? new Map(xattrs) : NO_XATTRS }, made);
}

export function entryOf(path: ByteString, facts: Facts): StoreEntry {
  const { mode, size, mtime, mtimeNanos, atime, uid, gid, major, minor } = facts;
  const target = isSymlink(mode) ? toLosslessText(facts.target) : undefined;
  const xattrs = new Map(Array.from(facts.xattrs, ([name, value]) => [toLosslessText(name), toBuffer(value)]));
  return { path: toLosslessText(path), mode, size, mtime, mtimeNanos, atime, uid, gid, major, minor, target, xattrs };
}
