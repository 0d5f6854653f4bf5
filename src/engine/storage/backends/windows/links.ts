import { readlinkSync, symlinkSync, unlinkSync } from 'node:fs';
import { type ByteString, toText } from '../../../core/bytes.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { childPath, isWithin, partsOf, splitPath } from '../../../core/path.ts';
import { foldCase, formatWindowsPath, parseWindowsPath } from '../../../core/windows.ts';
import { existing, failedWith, StorageError, tolerating, UNSTORABLE } from '../../error.ts';
import type { Stat } from '../../storage.ts';
import { call, lstat } from './calls.ts';
import { WindowsInode } from './file.ts';
import { isOnVolume, nativePath, refusal, refusalOf } from './names.ts';

const MAX_DANGLING = 100_000;

/** Links that led to nothing when they were made, and their paths by where they lead. */
const dangling = new Map<ByteString, { readonly target: ByteString; readonly goal: ByteString }>();
const waiting = new Map<ByteString, Set<ByteString>>();

export function readLink(path: ByteString): ByteString {
  const target = call(() => readlinkSync(nativePath(path), 'latin1'));
  return /^(\\\\|[A-Za-z]:\\)/.test(target) ? parseWindowsPath(target) : target.replaceAll('\\', '/');
}

/** Windows has one kind of link for files and another for directories. */
export function makeSymlink(path: ByteString, target: ByteString): void {
  const isAbsolute = target.startsWith('/');
  if (isAbsolute && !isOnVolume(target)) throw refusal('On Windows an absolute target needs a drive or a share');
  const steps = partsOf(target);
  const fault = steps
    .slice(isAbsolute ? 1 : 0)
    .map(refusalOf)
    .find(Boolean);
  if (fault) throw fault;
  const goal = steps.reduce(childPath, isAbsolute ? '/' : splitPath(path)[0]);
  if (isAbsolute && !isOnVolume(goal)) throw refusal('The target leads out of its drive or share');
  const found = tolerating(() => lookWithin(volumeOf(path), goal), 'EACCES', ...UNSTORABLE);
  create(path, target, target.endsWith('/') || isDirectory(found?.mode ?? 0));
  if (!found) noteDangling(path, target, foldCase(goal));
}

/** A link that replaces another is made under a temporary name. */
export function noteRename(from: ByteString, to: ByteString): void {
  const link = dangling.get(from);
  if (link) noteDangling(to, link.target, link.goal);
}

function noteDangling(path: ByteString, target: ByteString, goal: ByteString): void {
  if (dangling.size >= MAX_DANGLING) for (const map of [dangling, waiting]) map.clear();
  dangling.set(path, { target, goal });
  waiting.set(goal, (waiting.get(goal) ?? new Set<ByteString>()).add(path));
}

/** Makes the links that have been waiting for a new directory anew, as links to one. */
export function relinkTo(directory: ByteString): void {
  const goal = foldCase(directory);
  for (const path of waiting.get(goal) ?? []) {
    const link = dangling.get(path);
    if (link?.goal !== goal || tolerating(() => readLink(path), 'ENOENT', 'EINVAL') !== link.target) continue;
    const restorers = [path, splitPath(path)[0]].map(keepTime);
    call(() => unlinkSync(nativePath(path)));
    create(path, link.target, true);
    for (const restore of restorers) restore();
  }
  waiting.delete(goal);
}

function create(path: ByteString, target: ByteString, isToDirectory: boolean): void {
  const native = nativePath(path);
  const text = toText(formatWindowsPath(target));
  try {
    call(() => symlinkSync(text, native, isToDirectory ? 'dir' : 'file'));
  } catch (error) {
    if (failedWith(error, 'EACCES'))
      throw new StorageError('EPERM', undefined, 'Windows needs Developer Mode or an administrator for symlinks');
    if (!failedWith(error, 'EISDIR', 'ENOTSUP')) throw error;
  }
  // Wine reports success, and makes nothing.
  if (!isSymlink(lstat(native)?.mode ?? 0)) throw new StorageError('ENOTSUP', undefined, 'This disk holds no symlinks');
}

function keepTime(path: ByteString): () => void {
  const native = nativePath(path);
  const { mtime, mtimeNanos } = existing(lstat(native));
  return () => new WindowsInode(native).setTimes({ seconds: mtime, nanos: mtimeNanos }, undefined);
}

/** Stays on the volume and follows no link, or a peer could have Windows log in to a host of its choice. */
function lookWithin(volume: ByteString, path: ByteString): Stat | undefined {
  if (path === volume) return lstat(nativePath(path));
  const isReached = isWithin(path, volume) && isDirectory(lookWithin(volume, splitPath(path)[0])?.mode ?? 0);
  return isReached ? lstat(nativePath(path)) : undefined;
}

const volumeOf = (path: ByteString) => /^\/(UNC\/[^/]+\/)?[^/]+/.exec(path)?.[0] ?? path;
