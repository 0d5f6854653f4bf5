// What the watch asks of this machine's file system, by absolute paths.
import { type BigIntStats, lstatSync, opendirSync, realpathSync, statfsSync, statSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { fromWindowsPath, IS_WINDOWS, shownPath, systemPath } from '../../engine/core/windows.ts';
import { attempt, statOf as plainStat } from '../../engine/storage/backends/portable/calls.ts';
import { windowsStat } from '../../engine/storage/backends/windows/calls.ts';
import { bestEffort, failedWith, ifPresent, tolerating } from '../../engine/storage/error.ts';
import { orFailure } from '../../engine/storage/io.ts';
import { ifItLeadsAnywhere } from '../../engine/storage/resolver.ts';

/** By their numbers in statfs(2). */
const SHARED_FILE_SYSTEMS = new Map([
  [0x6969, 'NFS'],
  [0xff534d42, 'SMB'],
  [0xfe534d42, 'SMB'],
  [0x00c36400, 'CephFS'],
  [0x01021997, '9p'],
  [0x65735546, 'FUSE'],
]);

/** Undefined if nothing is there, and null if that cannot be told. One such file must not hold up the others. */
export function statOf(path: ByteString, follows = true): BigIntStats | undefined | null {
  const look = () => (follows ? statSync : lstatSync)(systemPath(path), { bigint: true, throwIfNoEntry: false });
  const found = orFailure(() => ifItLeadsAnywhere(() => attempt(look)));
  return found instanceof Error ? null : found;
}

/** In the form that a scan gives. */
export const scannedStat = IS_WINDOWS ? windowsStat : plainStat;

export const stampOf = ({ ino, size, mtimeNs, ctimeNs }: BigIntStats): string => `${ino} ${size} ${mtimeNs} ${ctimeNs}`;

/** For what the watch cannot do without. */
export function needed<T>(path: ByteString, action: () => T): T {
  const result = orFailure(action);
  if (!failedWith(result)) return result;
  throw new SyncError(Exit.fileIo, `--watch cannot read "${shownPath(path)}": ${result.description} (${result.errno})`);
}

/** Without symlinks, as far as it exists and this user may go. */
export const realPathOf = (path: ByteString): ByteString => needed(path, () => resolved(path));

/** For a source: a dead disk must not stop the others. At worst it then looks replaced, and its copy is kept. */
export const likelyPathOf = (path: ByteString): ByteString => bestEffort(() => resolved(path)) ?? path;

function resolved(path: ByteString): ByteString {
  const [parent, name] = splitPath(path);
  const resolve = () => fromWindowsPath(realpathSync.native(systemPath(path), 'latin1')).replace(/(?<=.)\/$/, '');
  const real = ifItLeadsAnywhere(() => tolerating(() => attempt(resolve), 'EACCES'));
  return real ?? (parent === path || parent === '' ? path : joinPath(resolved(parent), name));
}

/** The top of the file system that holds the path, or would hold it. A failure looks like a change of disks. */
export function mountPointOf(path: ByteString): ByteString {
  const device = statOf(path)?.dev;
  const [holder] = splitPath(path);
  if (device === undefined && holder !== path && holder !== '') return mountPointOf(holder);
  for (let at = likelyPathOf(path); ; ) {
    const [parent] = splitPath(at);
    if (parent === at || statOf(parent)?.dev !== device) return at;
    at = parent;
  }
}

/** Whether it is a directory in which nothing can be seen. One that cannot be listed may be an unmounted disk's. */
export function isBareDirectory(path: ByteString): boolean {
  const isEmpty = () => {
    const directory = opendirSync(systemPath(path), { bufferSize: 1 });
    try {
      return directory.readSync() === null;
    } finally {
      directory.closeSync();
    }
  };
  return Boolean(orFailure(() => ifPresent(() => attempt(isEmpty))));
}

/** The name of its file system, if that can change without this machine's kernel hearing of it. */
export const sharedFileSystemOf = (path: ByteString): string | undefined =>
  SHARED_FILE_SYSTEMS.get(bestEffort(() => attempt(() => statfsSync(systemPath(path)).type)) ?? 0);
