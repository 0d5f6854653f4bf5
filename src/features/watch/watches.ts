import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath } from '../../engine/core/path.ts';
import { foldCase, IS_WINDOWS } from '../../engine/core/windows.ts';
import type { Stat } from '../../engine/storage/storage.ts';
import { describeErrno, type ErrorCode } from '../../engine/sys/errno.ts';
import { In, type Inotify, type InotifyEvent, openInotify } from '../../engine/sys/inotify.ts';
import type { Changes } from './changes.ts';
import { statOf } from './disk.ts';
import { isMarker } from './nested-destination.ts';
import { Extent, type Scope } from './scope.ts';
import { WindowsEvents } from './windows-events.ts';
import type { Writers } from './writers.ts';

/** A directory to watch, or a file that a symlink stands for. */
export interface Target {
  readonly base: ByteString;
  readonly path: ByteString;
  /** Given for a directory that is only on the way to a source: the one name in it that matters. */
  readonly only?: ByteString;
}

interface Watched extends Target {
  readonly inode: bigint;
  watch: number | undefined;
  /** The latest survey that came upon it. */
  round: number;
}

/** What events and polls tell of. */
export interface ChangeListener {
  /** Where to note a change. */
  pending(): Changes;
  /** Where to note that the path has lost a name, or is lost. */
  lose(base: ByteString, path: ByteString): Changes;
  gain(path: ByteString): void;
  isOwnOutput(stat: Stat): boolean;
}

export interface WatchListener extends ChangeListener {
  isRuleFile(name: ByteString): boolean;
  /** The directory at this absolute path has been removed. */
  onRemoved(file: ByteString): void;
  onEvents(): void;
  /** No more events will come. */
  onFailure(reason: ByteString): void;
}

/** The transfer reports these, or an event follows. */
const UNREACHABLE: readonly ErrorCode[] = ['ENOENT', 'ENOTDIR', 'EACCES', 'ELOOP'];
const LOSSES = In.delete | In.movedFrom;
const HEARD = [
  [In.modify, 'written'],
  [In.closeWrite, 'closed'],
  [In.create, 'created'],
  [In.movedTo, 'arrived'],
  [LOSSES, 'left'],
] as const;
const LIMITS: Partial<Record<ErrorCode, string>> = { ENOSPC: 'max_user_watches', EMFILE: 'max_user_instances' };

/** So that many followed links do not keep an idle watch busy. */
const FOLLOWED_AT_A_LOOK = 100;

const keyOf = ({ base, path, only = '' }: Target) => `${base}\0${path}\0${only}`;

function idOf({ base, path }: Target): string {
  const stat = statOf(joinPath(base, path));
  return `${stat?.dev} ${stat?.ino} ${stat?.isDirectory() && stat.birthtimeNs}`;
}

/** Knows the directories of the sources and, while the system gives their events, turns those into changes. */
export class Watches {
  private source: Inotify | WindowsEvents | undefined;
  private readonly byKey = new Map<string, Watched>();
  private readonly byWatch = new Map<number, Watched[]>();
  /** Where each followed symlink has led, the longest unchecked first. */
  private readonly followed = new Map<string, { readonly target: Target; readonly id: string }>();
  private round = 0;
  private drainedAt = Date.now();

  constructor(
    private readonly writers: Writers,
    private readonly listener: WatchListener,
  ) {}

  listen(): void {
    const opened = IS_WINDOWS ? new WindowsEvents(() => this.read()) : openInotify(() => this.read());
    if (typeof opened === 'string') this.fail(opened);
    else this.source = opened;
  }

  /** Says whether its watch has only now begun, and whether it is another file than was last there. */
  add(target: Target, inode: bigint): { hasBegun: boolean; isOther: boolean } {
    const known = this.byKey.get(keyOf(target));
    const added = this.source?.add(joinPath(target.base, target.path), target.only !== undefined);
    if (typeof added === 'string' && !UNREACHABLE.includes(added)) this.fail(added);
    const watch = typeof added === 'number' ? added : undefined;
    const hasBegun = watch !== undefined && watch !== known?.watch;
    const isOther = known?.inode !== inode;
    if (known && !isOther && watch === known.watch) known.round = this.round;
    else {
      const watched = { ...target, inode, watch, round: this.round };
      if (watch !== undefined) this.byWatch.set(watch, [...(this.byWatch.get(watch) ?? []), watched]);
      if (known) this.release(known);
      this.byKey.set(keyOf(target), watched);
    }
    return { hasBegun, isOther };
  }

  /** For a symlink that is followed. No event tells when a link or a directory on its way changes. */
  follow(target: Target): void {
    const key = keyOf(target);
    if (!this.followed.has(key)) this.followed.set(key, { target, id: idOf(target) });
  }

  lookAtFollowed(): void {
    let left = Math.min(this.followed.size, FOLLOWED_AT_A_LOOK);
    for (const [key, { target, id }] of this.followed) {
      if (left-- === 0) return;
      const now = idOf(target);
      if (now !== id) this.listener.pending().create(target.path);
      this.followed.delete(key);
      const link = statOf(joinPath(target.base, target.path), false);
      if (link === null || link?.isSymbolicLink()) this.followed.set(key, { target, id: now });
    }
  }

  /** Runs a survey, and forgets whatever in the trees of `scope` it does not add: that has gone, or is now excluded. */
  async renew(scope: Scope, survey: () => Promise<void>): Promise<void> {
    this.round++;
    await survey();
    for (const [key, watched] of this.byKey) {
      if (watched.round === this.round || !scope.hasTree(watched.path)) continue;
      this.byKey.delete(key);
      this.release(watched);
    }
  }

  close(): void {
    this.source?.close();
    this.source = undefined;
    this.byWatch.clear();
  }

  private release(watched: Watched): void {
    const { watch } = watched;
    const others = watch === undefined ? undefined : this.byWatch.get(watch)?.filter((other) => other !== watched);
    if (watch === undefined || !others) return;
    if (others.length > 0) this.byWatch.set(watch, others);
    else {
      this.byWatch.delete(watch);
      this.source?.remove(watch);
    }
  }

  private fail(code: ErrorCode): void {
    this.close();
    this.noteGap();
    const limit = LIMITS[code];
    this.listener.onFailure(
      limit
        ? `the limit of inotify has been reached (raise it with sysctl fs.inotify.${limit}, or exclude directories)`
        : `${IS_WINDOWS ? 'notice of changes' : 'inotify'} cannot be used: ${describeErrno(code)}`,
    );
  }

  private noteGap(): void {
    this.writers.forgetEvents();
    this.listener.pending().doubt('', Extent.tree, this.drainedAt);
  }

  read(): void {
    if (!this.source) return;
    const now = Date.now();
    const { events, isDrained } = this.source.read();
    const changes = this.listener.pending();
    const wasEmpty = changes.isEmpty;
    changes.happenedSince(this.drainedAt);
    for (const event of events) {
      const targets = this.byWatch.get(event.watch) ?? [];
      if (event.bits & In.overflow) this.noteGap();
      else if (event.bits & In.ignored) this.byWatch.delete(event.watch);
      else for (const target of targets) this.note(target, event, changes);
    }
    if (isDrained) this.drainedAt = now;
    if (wasEmpty && (!changes.isEmpty || events.some(({ bits }) => bits & LOSSES))) this.listener.onEvents();
  }

  private note({ base, path: holder, only }: Target, { bits, name }: InotifyEvent, changes: Changes): void {
    const isSource = name === only || (IS_WINDOWS && only !== undefined && foldCase(name) === foldCase(only));
    if ((only !== undefined && !isSource && name !== '') || isMarker(name)) return;
    const path = joinPath(holder, isSource ? only : name);
    const { listener, writers } = this;
    const heard = HEARD.find(([some]) => bits & some);
    // Windows does not tell when a file is closed.
    if (heard && !IS_WINDOWS) writers.hear(path, heard[1]);
    if (bits & In.modify && writers.isWaiting(path)) return;
    if (bits & In.deleteSelf) listener.onRemoved(joinPath(base, path));
    if (bits & (In.create | In.movedTo)) listener.gain(path);
    if (bits & (In.create | In.movedTo | In.deleteSelf | In.moveSelf | In.unmount)) changes.create(path);
    else if (bits & LOSSES) listener.lose(base, path).remove(path);
    else if (bits & In.modify || writers.isWaiting(path)) changes.write(path);
    // A directory that could not be read may have become readable.
    else if (bits & In.isDirectory && this.isUnwatched({ base, path })) changes.touch(path, Extent.tree);
    else changes.touch(path);
    if (this.listener.isRuleFile(name)) changes.touch(holder, Extent.tree);
  }

  private isUnwatched(target: Target): boolean {
    const known = this.byKey.get(keyOf(target));
    return known !== undefined && known.watch === undefined;
  }
}
