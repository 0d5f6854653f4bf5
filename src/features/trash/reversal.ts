// Decides what an undo does, from values alone.
import type { ByteString } from '../../engine/core/bytes.ts';
import { isRegular, isSymlink } from '../../engine/core/mode.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { DELAY_DIRECTORY, RETRY_DIRECTORY } from '../../engine/options/resolve.ts';
import { temporaryNameFor } from '../../engine/transfer/receiver/write/temporary.ts';
import type { Change, RunRecord } from './record.ts';
import { hasSameContent, hasSameShape, hasSameTime, isFolder, isSame, type State, type States } from './state.ts';

const [OTHERS_WRITE, SET_GID] = [0o022, 0o2000];
const CHANGED = 'has changed since the run';

export interface Scene {
  readonly record: RunRecord;
  /** The record's own file. */
  readonly written: State;
  /** The run ended, and no undo of it has begun. */
  readonly isWhole: boolean;
  /** The record's paths and all that is directly in them. */
  readonly now: States;
  /** What the run's folder has. */
  readonly old: States;
}

export type Reversal = ReturnType<typeof reversalOf>;

export function reversalOf({ record, written, isWhole, now, old }: Scene) {
  const removals = new Set<ByteString>();
  /** Most likely the run's, but nothing proves it. They are moved into its folder. */
  const unsure = new Set<ByteString>();
  /** What is to be made, or linked from the run's folder. */
  const returns: States = new Map();
  /** The attributes that each name is to end with. */
  const wanted: States = new Map();
  /** With the reason for each. */
  const left = new Map<ByteString, string>();

  const fit = record.changes.filter(admit);
  if (!isWhole) findLeftovers();
  const children = new Map<ByteString, number>();
  const count = (path: ByteString, by: number) =>
    children.set(splitPath(path)[0], (children.get(splitPath(path)[0]) ?? 0) + by);
  for (const path of now.keys()) if (path !== '' && !unsure.has(path)) count(path, 1);
  for (const change of fit.toReversed()) {
    const { path } = change;
    if (!isInTheWay(change)) continue;
    if (children.get(path)) left.set(path, 'holds files that the run did not make');
    else {
      (isRecognized(change) ? removals : unsure).add(path);
      count(path, -1);
    }
  }
  for (const change of fit) if (!left.has(change.path)) bringBack(change);
  return { removals, unsure, returns, wanted, left };

  /** Whether anything is to be done about it, or may be. */
  function admit(change: Change): boolean {
    const { path, before, after, isReplaced } = change;
    const [current, parent] = [now.get(path), now.get(splitPath(path)[0])];
    const copy = old.get(path);
    const leave = (reason: string) => {
      const isBystander = !isReplaced && isSame(before, after);
      if (!isBystander && !isSame(current, before)) left.set(path, reason);
      return false;
    };
    if (!(isWhole ? isSame(current, after) : mayBeOurs(change))) return leave(CHANGED);
    const isKept = !before || isFolder(before) || isSymlink(before.mode) || hasCopy(path);
    if (!isKept && (isReplaced ? !hasSameContent(current, before) : !current)) return leave('has no copy in the trash');
    // Root must not do for a record what its owner could not have done.
    const isClosed = written.uid !== 0 && parent && parent.uid !== written.uid && !(parent.mode & OTHERS_WRITE);
    const isMoved = !hasSameContent(current, before) || (copy && !isFolder(copy));
    return !(isClosed && isMoved) || leave("is in a directory that the record's owner may not change");
  }

  /** After a kill, a name may be anywhere on its way between the two states. */
  function mayBeOurs({ path, before, after }: Change): boolean {
    const current = now.get(path);
    const { forecast } = record.header;
    if (!current || hasSameContent(current, before) || hasSameContent(current, after)) return true;
    if (!forecast || !after) return false;
    // --munge-links lengthens a target.
    if (!isRegular(after.mode))
      return after.target !== undefined && current.target?.endsWith(`/${after.target}`) === true;
    // --partial leaves a file dated 1970.
    const isPart = isRegular(current.mode) && current.mtime === 0 && current.size <= after.size;
    return (
      isPart ||
      (hasSameShape(current, after) && (!forecast.times || (current.mtime === after.mtime && current.mtimeNanos === 0)))
    );
  }

  function isRecognized({ path, before, after }: Change): boolean {
    const current = now.get(path);
    const isOnlySized = record.header.forecast?.times === false && isRegular(current?.mode ?? 0);
    return !isOnlySized || hasSameContent(current, before) || hasSameContent(current, after);
  }

  function hasCopy(path: ByteString): boolean {
    return old.has(path) && !isFolder(old.get(path));
  }

  function isInTheWay({ path, before }: Change): boolean {
    const current = now.get(path);
    return current !== undefined && path !== '' && (hasCopy(path) || !hasSameShape(current, before));
  }

  function bringBack({ path, before, after }: Change): void {
    const copy = hasCopy(path) ? old.get(path) : undefined;
    const stays = (each: ByteString) => (removals.has(each) || unsure.has(each) ? undefined : now.get(each));
    const [current, back] = [stays(path), copy ?? before];
    if (!back) return;
    const [parent] = splitPath(path);
    if (!current && !isFolder(stays(parent) ?? returns.get(parent)))
      return void left.set(path, 'has lost its directory');
    if (!current) returns.set(path, back);
    // A copy may have been written to through another of its names.
    if (!before || !hasSameContent(back, before)) return;
    const isUsedSince = isWhole && current && after && isFolder(current) && !hasSameTime(current, after);
    const due = isUsedSince ? { ...before, mtime: current.mtime, mtimeNanos: current.mtimeNanos } : before;
    const owned = current ?? copy;
    if (written.uid === 0) wanted.set(path, due);
    else if (!owned || owned.uid === written.uid) wanted.set(path, withoutPrivilege(due, written.uid, owned));
  }

  /** The temporary files of a receiver that was killed. */
  function findLeftovers(): void {
    const known = new Set(record.changes.map(({ path }) => path));
    const stems = new Map<ByteString, State | undefined>();
    for (const { path, after, isReplaced } of record.changes) {
      const [parent, name] = splitPath(path);
      if (!isReplaced) continue;
      for (const own of [temporaryNameFor(name, ''), `.${name}.`, DELAY_DIRECTORY, RETRY_DIRECTORY])
        stems.set(joinPath(parent, own), after);
    }
    for (const [path, state] of now) {
      const stem = isFolder(state) ? path : /^(.*\.)[A-Za-z0-9]{6}$/s.exec(path)?.[1];
      if (known.has(path) || stem === undefined || !stems.has(stem)) continue;
      const isDated = state.mtime === stems.get(stem)?.mtime;
      if (state.mtime >= written.mtime || isDated) unsure.add(path);
    }
  }
}

/** What a user other than root could have set. */
function withoutPrivilege(state: State, uid: number, current: State | undefined): State {
  const mode = isFolder(state) || state.gid === current?.gid ? state.mode : state.mode & ~SET_GID;
  const isOwn = ([name]: readonly [ByteString, ByteString]) => /^(user\.|system\.posix_acl_)/.test(name);
  const xattrs = [...(state.xattrs?.filter(isOwn) ?? []), ...(current?.xattrs?.filter((each) => !isOwn(each)) ?? [])];
  return { ...state, uid, mode, xattrs: xattrs.length > 0 ? xattrs.sort() : undefined };
}
