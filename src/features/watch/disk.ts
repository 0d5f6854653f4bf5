// What the watch asks of this machine's file system, by absolute paths. Any failure gives undefined: what
// cannot be looked at is out of view, which deletes nothing, and the transfer reports it.
import { type BigIntStats, lstatSync, opendirSync, realpathSync, statfsSync, statSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { fromWindowsPath, systemPath } from '../../engine/core/windows.ts';

/** By their numbers in statfs(2). */
const SHARED_FILE_SYSTEMS = new Map([
  [0x6969, 'NFS'],
  [0xff534d42, 'SMB'],
  [0xfe534d42, 'SMB'],
  [0x00c36400, 'CephFS'],
  [0x01021997, '9p'],
  [0x65735546, 'FUSE'],
]);

export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export const statOf = (path: ByteString, follows = true): BigIntStats | undefined =>
  attempt(() => (follows ? statSync : lstatSync)(systemPath(path), { bigint: true, throwIfNoEntry: false }));

export const stampOf = ({ ino, size, mtimeNs, ctimeNs }: BigIntStats): string => `${ino} ${size} ${mtimeNs} ${ctimeNs}`;

/** Without symlinks, as far as it exists. */
export function realPathOf(path: ByteString): ByteString {
  const [parent, name] = splitPath(path);
  const real = attempt(() => fromWindowsPath(realpathSync.native(systemPath(path), 'latin1')).replace(/(?<=.)\/$/, ''));
  return real ?? (parent === path || parent === '' ? path : joinPath(realPathOf(parent), name));
}

/** The top of the file system that holds the path, or would hold it. */
export function mountPointOf(path: ByteString): ByteString {
  const device = statOf(path)?.dev;
  const [holder] = splitPath(path);
  if (device === undefined && holder !== path && holder !== '') return mountPointOf(holder);
  for (let at = realPathOf(path); ; ) {
    const [parent] = splitPath(at);
    if (parent === at || statOf(parent)?.dev !== device) return at;
    at = parent;
  }
}

export function isEmptyDirectory(path: ByteString): boolean | undefined {
  const directory = attempt(() => opendirSync(systemPath(path), { bufferSize: 1 }));
  const isEmpty = directory && attempt(() => directory.readSync() === null);
  directory?.closeSync();
  return isEmpty;
}

/** The name of its file system, if that can change without this machine's kernel hearing of it. */
export const sharedFileSystemOf = (path: ByteString): string | undefined =>
  SHARED_FILE_SYSTEMS.get(attempt(() => statfsSync(systemPath(path)).type) ?? 0);
