// A file is sent when its writer is done with it. If that takes long, it is sent in part, and less often as it grows.
import type { ByteString } from '../../engine/core/bytes.ts';
import { clock } from '../../engine/core/clock.ts';
import type { Entry } from '../../engine/core/entry.ts';
import type { Settings } from '../../engine/options/settings.ts';
import { isOpenForWriting } from '../../engine/sys/leases.ts';
import type { Changes } from './changes.ts';
import { sharedFileSystemOf, stampOf } from './disk.ts';
import type { Parts } from './parts.ts';
import { placeOf, type SourceWalk } from './walk.ts';

const NEVER = Number.POSITIVE_INFINITY;
/** Milliseconds. The first part of a file goes after `first`, and the others at least `shortest` apart. */
const PARTS = { first: 5000, shortest: 1000, bytesEach: 1000 } as const;
/** Milliseconds without a change. `blind` is for a file that is sent only once, and of whose writer nothing is known. */
const REST = { usual: 1000, blind: 30_000, longest: 10_000, bytesEach: 10_000 } as const;
/** Files' times come from a clock that may be this far behind. */
const TICK_MILLISECONDS = 20;
const MAX_HEARD = 50_000;

/** A file that is being written, or has lately been sent. Times are by `clock`. */
interface Busy {
  readonly inode: bigint;
  readonly since: number;
  stamp: string;
  size: number;
  changedAt: number;
  isDone: boolean;
  sent?: { readonly at: number; readonly stamp: string };
  /** Set while it is held back. */
  dueAt?: number | undefined;
}

export class Writers {
  /** A whole file is sent only once, so it must have rested before it counts as whole. */
  readonly sendsOnce: boolean;
  private readonly busy = new Map<ByteString, Busy>();
  /** Whether a file is open, as far as its events say. */
  private readonly heard = new Map<ByteString, boolean>();
  private wasMovedOpen: boolean | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly walk: SourceWalk,
    readonly parts: Parts,
    /** A file must not be sent in the second in which it was written. */
    private readonly waitsForSecond: boolean,
  ) {
    this.sendsOnce = settings.ignoreExisting || settings.removeSourceFiles;
  }

  get dueAt(): number {
    return [...this.busy.values()].reduce((first, { dueAt = NEVER }) => Math.min(first, dueAt), NEVER);
  }

  /** The files that are held back. */
  get waiting(): ByteString[] {
    return [...this.busy.keys()].filter((path) => this.isWaiting(path));
  }

  /** The rule that holds a file back would also keep its copy from being deleted. */
  forgetGone(): void {
    for (const path of this.waiting) {
      const { stat } = this.walk.locate(path);
      if (stat !== null && !stat?.isFile()) this.forget(path);
    }
  }

  knows(path: ByteString): boolean {
    return this.busy.has(path) || this.parts.has(path);
  }

  isWaiting(path: ByteString): boolean {
    return this.busy.get(path)?.dueAt !== undefined;
  }

  hear(path: ByteString, what: 'written' | 'closed' | 'left' | 'arrived' | 'created'): void {
    const arrived = this.wasMovedOpen ?? (this.sendsOnce ? undefined : false);
    const isOpen = { written: true, closed: false, arrived, left: undefined, created: undefined }[what];
    this.wasMovedOpen = what === 'left' ? this.heard.get(path) : undefined;
    if (this.heard.size >= MAX_HEARD) this.forgetEvents();
    if (isOpen === undefined) this.heard.delete(path);
    else this.heard.set(path, isOpen);
  }

  forgetEvents(): void {
    this.heard.clear();
  }

  /** Whether a file that may have changed is to be left out of this batch. `release` then brings it back. */
  holdsBack(path: ByteString): boolean {
    const { file, stat } = this.walk.locate(path);
    // The transfer meets the failure again, and reports it.
    if (stat === null) return this.isWaiting(path);
    if (!stat?.isFile()) return this.forget(path);
    const [now, stamp, size] = [clock(), stampOf(stat), Number(stat.size)];
    const isShared = sharedFileSystemOf(file) !== undefined;
    // Another machine's clock tells nothing.
    const changedAt = isShared ? now : Math.min(now, now - (Date.now() - Number(stat.ctimeMs)));
    const known = this.busy.get(path);
    const busy: Busy =
      known?.inode === stat.ino ? known : { inode: stat.ino, since: now, stamp: '', size, changedAt, isDone: false };
    if (busy.stamp !== stamp) Object.assign(busy, { stamp, size, changedAt });
    const doneAt = busy.changedAt + this.restFor(busy, this.isOpen(path, file, isShared));
    const partAt = this.nextPartAt(busy);
    const secondLeft = Math.floor(Number(stat.mtimeMs) / 1000 + 1) * 1000 + TICK_MILLISECONDS - Date.now();
    const safeAt = this.waitsForSecond && secondLeft <= 1000 + TICK_MILLISECONDS ? now + secondLeft : 0;
    const isSent = busy.sent?.stamp === stamp && (!this.sendsOnce || (doneAt === NEVER && partAt !== NEVER));
    const dueAt = isSent ? now : Math.min(Math.max(doneAt, safeAt), partAt);
    busy.isDone = now >= doneAt;
    busy.dueAt = now < dueAt ? dueAt : undefined;
    if (now >= dueAt && busy.sent?.stamp !== stamp) busy.sent = { at: now, stamp };
    if (isOver(busy, now)) this.busy.delete(path);
    else this.busy.set(path, busy);
    return now < dueAt;
  }

  /** Adds the files that are due. With `looks`, also those that may have been written or closed without an event. */
  release(changes: Changes, looks: boolean): void {
    const now = clock();
    for (const [path, busy] of this.busy) {
      if (busy.dueAt !== undefined) {
        if (!looks && now < busy.dueAt) continue;
        busy.dueAt = undefined;
        changes.write(path);
      } else if (isOver(busy, now)) this.busy.delete(path);
      else if (looks && !busy.isDone) {
        const { file, stat } = this.walk.locate(path);
        if (stat === undefined) this.forget(path);
        else if (stat && stampOf(stat) !== busy.stamp) changes.write(path);
        else if (stat && this.parts.has(path) && !this.isOpen(path, file)) changes.touch(path);
      }
    }
  }

  /** Whether what has just been read of a file was only a part. Its writer may have begun after the survey. */
  wasPart(entry: Entry): boolean {
    const path = placeOf(entry);
    const { stat } = this.walk.locate(path);
    const isAsListed = Number(stat?.size) === entry.size && Math.floor(Number(stat?.mtimeMs) / 1000) === entry.mtime;
    return !isAsListed || this.isUnfinished(path);
  }

  readonly isUnfinished = (path: ByteString): boolean => {
    const { file, stat } = this.walk.locate(path);
    if (!stat?.isFile()) return stat === null;
    const isResting = this.busy.get(path)?.isDone === false;
    return (this.isOpen(path, file) ?? isResting) || (this.sendsOnce && isResting);
  };

  private forget(path: ByteString): false {
    this.busy.delete(path);
    return false;
  }

  /** NFS and SMB refuse a lease for reasons of their own. */
  private isOpen(
    path: ByteString,
    file: ByteString,
    isShared = sharedFileSystemOf(file) !== undefined,
  ): boolean | undefined {
    return (isShared ? undefined : isOpenForWriting(file)) ?? this.heard.get(path);
  }

  /** How long it must have been left alone to count as done. Some writers open a file anew for each piece. */
  private restFor({ sent, size }: Busy, isOpen: boolean | undefined): number {
    if (isOpen) return NEVER;
    if (this.sendsOnce) return isOpen === undefined ? REST.blind : REST.usual;
    return Math.max(isOpen === undefined ? REST.usual : 0, sent ? Math.min(size / REST.bytesEach, REST.longest) : 0);
  }

  /** Intervals that double make a growing file cost three times its size at most. */
  private nextPartAt({ since, sent, size }: Busy): number {
    if (this.settings.removeSourceFiles) return NEVER;
    if (!sent) return since + PARTS.first;
    return sent.at + Math.max(PARTS.shortest, Math.min(sent.at - since, size / PARTS.bytesEach));
  }
}

/** Whether a further change would be a new piece of work, and no continuation. */
const isOver = ({ isDone, dueAt, changedAt, size }: Busy, now: number) =>
  isDone && dueAt === undefined && now - changedAt >= size / PARTS.bytesEach;
