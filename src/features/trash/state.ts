import type { ByteString } from '../../engine/core/bytes.ts';
import type { Entry } from '../../engine/core/entry.ts';
import { isDevice, isDirectory, isRegular, TYPE_BITS } from '../../engine/core/mode.ts';
import type { State } from './record.ts';

export type { State };

/** By path from the destination's top, which is the empty path. */
export type States = Map<ByteString, State>;

export function stateOf({ mode, size, mtime, mtimeNanos, uid, gid, major, minor, extras }: Entry): State {
  const state = { mode, size: isRegular(mode) ? size : 0, mtime, mtimeNanos, uid, gid, target: extras?.target };
  return isDevice(mode) ? { ...state, major, minor } : state;
}

type Maybe = State | undefined;

export const isFolder = (state: Maybe): boolean => state !== undefined && isDirectory(state.mode);

export const hasSameTime = (a: State, b: State): boolean => a.mtime === b.mtime && a.mtimeNanos === b.mtimeNanos;

/** The same type, size and target. */
export function hasSameShape(a: Maybe, b: Maybe): boolean {
  if (!a || !b) return a === b;
  return (
    !((a.mode ^ b.mode) & TYPE_BITS) &&
    (['size', 'target', 'major', 'minor'] as const).every((key) => a[key] === b[key])
  );
}

/** As far as a look can tell. */
export const hasSameContent = (a: Maybe, b: Maybe): boolean =>
  hasSameShape(a, b) && (!a || !b || !isRegular(a.mode) || hasSameTime(a, b));

/** A directory's time does not count: it moves with whatever is put into the directory. */
export function isSame(a: Maybe, b: Maybe): boolean {
  if (!a || !b) return a === b;
  const hasSameAccess = a.mode === b.mode && a.uid === b.uid && a.gid === b.gid;
  const hasSameXattrs = JSON.stringify(a.xattrs) === JSON.stringify(b.xattrs);
  return hasSameShape(a, b) && hasSameAccess && hasSameXattrs && (isFolder(a) || hasSameTime(a, b));
}
