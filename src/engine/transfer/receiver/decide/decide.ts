import { Change } from '../../../core/changes.ts';
import type { Entry, Metadata } from '../../../core/entry.ts';
import type { NoticeKind } from '../../../core/events.ts';
import { isDirectory, isRegular, isSymlink, kindOf, PERMISSION_BITS, TYPE_BITS } from '../../../core/mode.ts';
import { isUnsafeLink } from '../../../core/path.ts';
import type { Settings } from '../../../options/settings.ts';
import type { Found } from '../../../storage/io.ts';
import type { Stat } from '../../../storage/storage.ts';

// Every decision about an entry is made here, from values alone. Dry runs, itemizing, local copies and the wire agree
// because they all ask these functions.

/** An id that is not to be set. */
export const NO_ID = -1;

export interface Policy {
  readonly settings: Settings;
  readonly isSuper: boolean;
}

/** A file that is already there, with as much of its content as a decision needs. */
export interface Existing extends Found {
  /** Whether a file's bytes are the entry's, where `needsChecksum` asked. */
  isSame?: boolean;
}

export type Action =
  /** Its content is right; its attributes may not be. */
  | 'keep'
  /** Made on this end, in place of whatever is there. */
  | 'create'
  /** Its data must come from the source. */
  | 'transfer'
  /** The source is missing, under --delete-missing-args. */
  | 'delete'
  /** Left alone, with this notice if any. */
  | { readonly skip: NoticeKind | undefined };

export function decide(entry: Entry, existing: Existing | undefined, policy: Policy): Action {
  const { settings } = policy;
  if (settings.bounds?.covers(entry) === false) return { skip: undefined };
  if (entry.mode === 0) return existing ? 'delete' : { skip: undefined };
  if (!existing && settings.existing) return { skip: 'skipped-new' };
  const bothDirectories = existing && isDirectory(existing.mode) && isDirectory(entry.mode);
  if (existing && settings.ignoreExisting && !bothDirectories) return { skip: 'skipped-existing' };
  if (isRegular(entry.mode)) return decideFile(entry, existing, settings);
  if (!isWanted(entry, policy)) return { skip: 'skipped-non-regular' };
  if (settings.safeLinks && isSymlink(entry.mode) && isUnsafeLink(entry.extras?.target ?? '', entry.parent)) {
    return { skip: 'ignored-unsafe-link' };
  }
  return existing && hasSameContent(entry, existing, settings) ? 'keep' : 'create';
}

function decideFile(entry: Entry, existing: Existing | undefined, settings: Settings): Action {
  if (settings.maxSize !== undefined && entry.size > settings.maxSize) return { skip: 'over-max-size' };
  if (settings.minSize !== undefined && entry.size < settings.minSize) return { skip: 'under-min-size' };
  if (!existing || !isRegular(existing.mode)) return 'transfer';
  if (settings.update && isNewer(existing, entry, settings)) return { skip: 'skipped-newer' };
  if (hasSameContent(entry, existing, settings)) return 'keep';
  return settings.append && existing.size >= entry.size ? { skip: undefined } : 'transfer';
}

/** A watch sends within the second of an edit. Within one tick of the clock, a file that is being written has grown. */
function isNewer(existing: Existing, entry: Entry, { watch, modifyWindow }: Settings): boolean {
  const seconds = existing.mtime - entry.mtime;
  if (!watch || modifyWindow > 0) return seconds > Math.max(modifyWindow, 0);
  return (seconds || existing.mtimeNanos - entry.mtimeNanos || existing.size - entry.size) > 0;
}

function isWanted({ mode }: Entry, { settings, isSuper }: Policy): boolean {
  switch (kindOf(mode)) {
    case 'symlink':
      return settings.links;
    case 'device':
      return settings.devices && isSuper && !settings.dropDevices;
    case 'special':
      return settings.specials && !settings.dropDevices;
    default:
      return true;
  }
}

export function needsChecksum(entry: Entry, existing: Stat, settings: Settings): boolean {
  return settings.checksum && isRegular(entry.mode) && isRegular(existing.mode) && entry.size === existing.size;
}

export function hasSameContent(entry: Entry, existing: Existing, settings: Settings): boolean {
  if ((entry.mode & TYPE_BITS) !== (existing.mode & TYPE_BITS)) return false;
  switch (kindOf(entry.mode)) {
    case 'file':
      if (entry.size !== existing.size) return false;
      if (settings.checksum) return existing.isSame === true;
      return settings.sizeOnly || (!settings.ignoreTimes && hasSameTime(entry, existing, settings.modifyWindow));
    case 'symlink':
      return existing.target === entry.extras?.target;
    case 'device':
      return entry.major === existing.major && entry.minor === existing.minor;
    default:
      return true;
  }
}

/** A negative window compares nanoseconds too. */
export function hasSameTime(a: Readonly<Metadata>, b: Readonly<Metadata>, window: number): boolean {
  return window < 0 ? a.mtime === b.mtime && a.mtimeNanos === b.mtimeNanos : Math.abs(a.mtime - b.mtime) <= window;
}

export function keepsTime({ mode }: Entry, { times, omitDirTimes, omitLinkTimes }: Settings): boolean {
  return times && !(omitDirTimes && isDirectory(mode)) && !(omitLinkTimes && isSymlink(mode));
}

/** The mode that a file ends with, given what it replaces; undefined to leave a new file's to the umask. */
export function finalMode(entry: Entry, existing: Stat | undefined, settings: Settings): number | undefined {
  if (isSymlink(entry.mode)) return undefined;
  if (settings.perms) return entry.mode;
  if (!existing || kindOf(existing.mode) !== kindOf(entry.mode)) return undefined;
  const kept = (entry.mode & TYPE_BITS) | (existing.mode & PERMISSION_BITS);
  if (!settings.executability || !isRegular(entry.mode)) return kept;
  if (!(entry.mode & 0o111)) return kept & ~0o111;
  return kept & 0o111 ? kept : kept | ((kept & 0o444) >> 2);
}

export function wantedUid(entry: Entry, { settings, isSuper }: Policy): number {
  return settings.owner && isSuper ? entry.uid : NO_ID;
}

export function wantedGid(entry: Entry, { settings }: Policy): number {
  return settings.group ? entry.gid : NO_ID;
}

/** The `Change` bits by which `existing` differs from the entry. `rewritten` says that it is being made anew. */
export function differences(entry: Entry, existing: Stat | undefined, policy: Policy, rewritten: boolean): number {
  if (!existing) return Change.created;
  const { settings } = policy;
  const mode = finalMode(entry, existing, settings);
  const uid = wantedUid(entry, policy);
  const gid = wantedGid(entry, policy);
  let changes = 0;
  if (isRegular(entry.mode) && entry.size !== existing.size) changes |= Change.size;
  if (keepsTime(entry, settings) ? !hasSameTime(entry, existing, settings.modifyWindow) : rewritten) {
    changes |= Change.time;
  }
  if (keepsAtime(entry, settings) && !isSymlink(entry.mode) && entry.atime !== existing.atime) changes |= Change.atime;
  if (mode !== undefined && (mode ^ existing.mode) & PERMISSION_BITS) changes |= Change.permissions;
  if (uid !== NO_ID && uid !== existing.uid) changes |= Change.owner;
  if (gid !== NO_ID && gid !== existing.gid) changes |= Change.group;
  return changes;
}

export function keepsAtime(entry: Entry, settings: Settings): boolean {
  return settings.atimes && !isDirectory(entry.mode);
}

/** Says in a word how a file that --ignore-existing leaves alone compares. */
export function whatDiffers(entry: Entry, existing: Existing, policy: Policy): string {
  if (kindOf(entry.mode) !== kindOf(existing.mode)) return 'type change';
  if (!hasSameContent(entry, existing, policy.settings)) return policy.settings.checksum ? 'sum change' : 'file change';
  return differences(entry, existing, policy, false) === 0 ? 'uptodate' : 'attr change';
}
