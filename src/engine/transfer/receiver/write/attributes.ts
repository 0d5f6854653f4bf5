import { secondsNow } from '../../../core/clock.ts';
import type { Entry } from '../../../core/entry.ts';
import { isDirectory, isSymlink, PERMISSION_BITS } from '../../../core/mode.ts';
import { eventuallyTolerating } from '../../../storage/error.ts';
import { type Found, NO_XATTRS, type WholeFile } from '../../../storage/io.ts';
import type { Inode, Stat } from '../../../storage/storage.ts';
import type { Shared } from '../../context.ts';
import { hasSameTime, keepsAtime, keepsTime, NO_ID, wantedGid, wantedUid } from '../decide/decide.ts';
import type { DestinationTree } from '../destination-tree.ts';
import { flaw, type Item } from '../item.ts';
import { type AttributeTarget, type ExtendedAttributes, hasNone } from './extended-attributes.ts';

const SET_ID_BITS = 0o6000;
const OWNER_WRITE = 0o200;
/** How an owner is refused to this user, or by a file system that has none. */
const NOT_OURS_TO_GIVE = ['EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'ENOSYS'] as const;

/** What is known of a file before its attributes are set. */
export type Ownership = Pick<Found, 'mode' | 'uid' | 'gid' | 'xattrs'>;

/** Gives files the attributes of their entries, with a system call only for what differs. Failures are reported. */
export class Attributes {
  constructor(
    private readonly context: Shared,
    private readonly tree: DestinationTree,
    readonly extended: ExtendedAttributes,
  ) {}

  /** The item where it is in place. */
  targetOf(item: Item): AttributeTarget {
    return { inode: () => this.tree.inode(item), shown: () => this.tree.quoteItem(item) };
  }

  /** For an item that is in place, and whose state is `current`. A new one's time is set whatever it is. */
  async applyToItem(item: Item, current: Found | undefined, mode: number | undefined, isNew = false): Promise<void> {
    if (!current) return;
    const target = this.targetOf(item);
    await this.applyAccess(item, target, current, mode);
    if (!isDirectory(current.mode)) await this.applyTimes(item, target, isNew ? undefined : current);
  }

  async applyLateXattrs(item: Item): Promise<void> {
    try {
      await this.applyToItem(item, await this.tree.look(item), undefined);
    } catch (error) {
      flaw(item, `recv_generator: failed to stat ${this.tree.quoteItem(item)}`, error);
    }
  }

  /** Everything but the times. An undefined `mode` keeps the current one. Gives a promise only if there is work. */
  applyAccess(
    item: Item,
    target: AttributeTarget,
    current: Ownership,
    mode: number | undefined,
  ): Promise<void> | undefined {
    const { entry } = item;
    const { uid, gid, mode: due } = this.accessChanges(entry, current, mode);
    if (uid === NO_ID && gid === NO_ID && this.isBare(entry, current))
      return due === undefined ? undefined : this.applyMode(item, target, mode ?? current.mode);
    return this.applyOwnerAndXattrs(item, target, current, uid, gid).then((isModeUnknown) =>
      due !== undefined || (isModeUnknown && !isSymlink(entry.mode))
        ? this.applyMode(item, target, mode ?? current.mode)
        : undefined,
    );
  }

  /** The owner, group and mode that have to be set. */
  accessChanges(entry: Entry, current: Ownership, mode: number | undefined): WholeFile['access'] {
    const uid = ifDifferent(wantedUid(entry, this.context), current.uid);
    const gid = ifDifferent(wantedGid(entry, this.context), current.gid);
    const wanted = this.allowed(mode ?? current.mode);
    const isModeDue = !isSymlink(entry.mode) && ((wanted ^ current.mode) & PERMISSION_BITS) !== 0;
    return { uid, gid, mode: isModeDue ? wanted : undefined };
  }

  /** Whether there are no xattrs or ACLs to set or to remove. */
  isBare(entry: Entry, { xattrs }: Ownership): boolean {
    return !this.extended.enabled || (xattrs instanceof Map && xattrs.size === 0 && hasNone(entry));
  }

  async applyMode(item: Item, { inode, shown }: AttributeTarget, mode: number): Promise<void> {
    try {
      await item.job.io.setMode(inode(), this.allowed(mode));
    } catch (error) {
      flaw(item, `failed to set permissions on ${shown()}`, error);
    }
  }

  /** With `current`, a time that is close enough is left as it is. */
  async applyTimes(item: Item, { inode, shown }: AttributeTarget, current?: Stat): Promise<void> {
    const { entry } = item;
    const { settings, io } = item.job;
    const mtimeDue = keepsTime(entry, settings) && !(current && this.hasTime(entry, current));
    const atimeDue = keepsAtime(entry, settings) && current?.atime !== entry.atime;
    if (!mtimeDue && !atimeDue) return;
    // To name the atime saves the storage from asking what it is.
    const atime = atimeDue ? entry.atime : (current?.atime ?? secondsNow());
    const mtime = mtimeDue ? { seconds: entry.mtime, nanos: entry.mtimeNanos } : undefined;
    try {
      await io.setTimes(inode(), mtime, { seconds: atime, nanos: 0 });
    } catch (error) {
      flaw(item, `failed to set times on ${shown()}`, error);
    }
  }

  /** Under --checksum the content is known to be the same, so the time is made the same to the nanosecond. */
  hasTime(entry: Entry, current: Stat): boolean {
    const { checksum, modifyWindow } = this.context.settings;
    return hasSameTime(entry, current, checksum ? -1 : modifyWindow);
  }

  /** Makes a backup's copy like its original, as far as this user may. */
  async copy(from: () => Inode, stat: Stat, to: () => Inode): Promise<void> {
    await this.copyAccess(from, stat, to);
    await this.copyTimes(stat, to);
  }

  async copyAccess(from: () => Inode, stat: Stat, to: () => Inode): Promise<void> {
    const { io, isSuper } = this.context;
    await eventuallyTolerating(() => io.setOwner(to(), isSuper ? stat.uid : NO_ID, stat.gid), ...NOT_OURS_TO_GIVE);
    await this.extended.copy(from, to);
    if (!isSymlink(stat.mode)) await io.setMode(to(), stat.mode);
  }

  async copyTimes({ mtime, mtimeNanos }: Stat, to: () => Inode): Promise<void> {
    await this.context.io.setTimes(to(), { seconds: mtime, nanos: mtimeNanos }, { seconds: secondsNow(), nanos: 0 });
  }

  private allowed(mode: number): number {
    return this.context.paths.module?.incomingChmod?.(mode) ?? mode;
  }

  /** Gives whether that may have changed the mode. */
  private async applyOwnerAndXattrs(item: Item, target: AttributeTarget, current: Ownership, uid: number, gid: number) {
    const { job } = item;
    const { inode, shown } = target;
    const changesOwner = uid !== NO_ID || gid !== NO_ID;
    try {
      if (changesOwner) await job.io.setOwner(inode(), uid, gid);
    } catch (error) {
      flaw(item, `${uid === NO_ID ? 'chgrp' : 'chown'} ${shown()} failed`, error);
    }
    // A change of owner clears the set-id bits, and a file's capabilities.
    let isModeUnknown = changesOwner && (current.mode & SET_ID_BITS) !== 0;
    const wanted = this.tree.xattrs;
    if (!wanted) return isModeUnknown;
    let stored = current.xattrs instanceof Error || (changesOwner && current.xattrs?.size) ? undefined : current.xattrs;
    try {
      stored ??= await job.io.readXattrs(inode(), current.mode, wanted);
    } catch (error) {
      flaw(item, `cannot read the attributes of ${shown()}`, error);
    }
    await this.extended.applyXattrs(item, target, stored ?? NO_XATTRS, () => {
      if (job.identity.uid === 0 || current.mode & OWNER_WRITE) return;
      inode().setMode(current.mode | OWNER_WRITE);
      isModeUnknown = true;
    });
    return (await this.extended.applyAcls(item, target, stored ?? NO_XATTRS, current.mode)) || isModeUnknown;
  }
}

const ifDifferent = (wanted: number, now: number) => (wanted === now ? NO_ID : wanted);
