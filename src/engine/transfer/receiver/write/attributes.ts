import type { ByteString } from '../../../core/bytes.ts';
import type { Entry, Metadata } from '../../../core/entry.ts';
import { isDirectory, isSymlink, PERMISSION_BITS } from '../../../core/mode.ts';
import { tolerating } from '../../../storage/error.ts';
import type { Inode, Stat } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';
import { hasSameTime, keepsAtime, keepsTime, NO_ID, wantedGid, wantedUid } from '../decide/decide.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item } from '../item.ts';
import type { ExtendedAttributes } from './extended-attributes.ts';

const SET_ID_BITS = 0o6000;
const OWNER_WRITE = 0o200;

/** What is known of a file before its attributes are set. */
export type Ownership = Pick<Metadata, 'mode' | 'uid' | 'gid'>;

/** The file whose attributes are being set, and how to name it should that fail. */
export interface AttributeTarget {
  readonly inode: Inode;
  readonly shown: () => ByteString;
}

/** Gives files the attributes of their entries, with a system call only for what differs. Failures are reported. */
export class Attributes {
  constructor(
    private readonly context: Context,
    private readonly tree: DestinationTree,
    readonly extended: ExtendedAttributes,
  ) {}

  /** For an item that is in place, and whose state is `current`. A new one's time is set whatever it is. */
  applyToItem(item: Item, current: Stat | undefined, mode: number | undefined, isNew = false): void {
    if (!current) return;
    const subject = { inode: this.tree.inode(item), shown: () => this.tree.quoteItem(item) };
    this.applyAccess(item.entry, subject, current, mode);
    if (!isDirectory(current.mode)) this.applyTimes(item.entry, subject, isNew ? undefined : current);
  }

  applyLateXattrs(item: Item): void {
    const current = tolerating(() => this.tree.look(item));
    this.applyToItem(item, current, undefined);
  }

  /** Everything but the times. An undefined `mode` keeps the current one. */
  applyAccess(entry: Entry, { inode, shown }: AttributeTarget, current: Ownership, mode: number | undefined): void {
    const ownerChanged = this.applyOwner(entry, { inode, shown }, current);
    // A change of owner clears the set-id bits.
    let modeUnknown = ownerChanged && (current.mode & SET_ID_BITS) !== 0;
    if (this.extended.enabled) {
      this.extended.applyXattrs(entry, inode, shown, () => {
        if (this.context.identity.uid === 0 || current.mode & OWNER_WRITE) return;
        inode.setMode(current.mode | OWNER_WRITE);
        modeUnknown = true;
      });
      if (this.extended.applyAcls(entry, inode, current.mode, shown)) modeUnknown = true;
    }
    const wanted = mode ?? current.mode;
    if (isSymlink(entry.mode) || !(modeUnknown || (this.allowed(wanted) ^ current.mode) & PERMISSION_BITS)) return;
    this.applyMode({ inode, shown }, wanted);
  }

  applyMode({ inode, shown }: AttributeTarget, mode: number): void {
    try {
      inode.setMode(this.allowed(mode));
    } catch (error) {
      this.context.fail(`failed to set permissions on ${shown()}`, error);
    }
  }

  /** With `current`, a time that is close enough is left as it is. */
  applyTimes(entry: Entry, { inode, shown }: AttributeTarget, current?: Stat): void {
    const { settings } = this.context;
    const mtimeDue = keepsTime(entry, settings) && !(current && this.hasTime(entry, current));
    const atimeDue = keepsAtime(entry, settings) && current?.atime !== entry.atime;
    if (!mtimeDue && !atimeDue) return;
    try {
      inode.setTimes(
        mtimeDue ? { seconds: entry.mtime, nanos: entry.mtimeNanos } : undefined,
        atimeDue ? { seconds: entry.atime, nanos: 0 } : current ? undefined : now(),
      );
    } catch (error) {
      this.context.fail(`failed to set times on ${shown()}`, error);
    }
  }

  /** Under --checksum the content is known to be the same, so the time is made the same to the nanosecond. */
  hasTime(entry: Entry, current: Stat): boolean {
    const { checksum, modifyWindow } = this.context.settings;
    return hasSameTime(entry, current, checksum ? -1 : modifyWindow);
  }

  /** Makes a backup's copy like its original, as far as this user may. */
  copy(from: Inode, stat: Stat, to: Inode): void {
    tolerating(() => to.setOwner(this.context.isSuper ? stat.uid : NO_ID, stat.gid));
    this.extended.copy(from, to);
    if (!isSymlink(stat.mode)) to.setMode(stat.mode);
    to.setTimes({ seconds: stat.mtime, nanos: stat.mtimeNanos }, undefined);
  }

  private allowed(mode: number): number {
    return this.context.paths.module?.incomingChmod?.(mode) ?? mode;
  }

  private applyOwner(entry: Entry, { inode, shown }: AttributeTarget, current: Ownership): boolean {
    const ifDifferent = (wanted: number, now: number) => (wanted === now ? NO_ID : wanted);
    const uid = ifDifferent(wantedUid(entry, this.context), current.uid);
    const gid = ifDifferent(wantedGid(entry, this.context), current.gid);
    if (uid === NO_ID && gid === NO_ID) return false;
    try {
      inode.setOwner(uid, gid);
    } catch (error) {
      this.context.fail(`${uid === NO_ID ? 'chgrp' : 'chown'} ${shown()} failed`, error);
    }
    return true;
  }
}

/** A new file's atime. To name it saves the storage from asking what it is. */
const now = () => ({ seconds: Math.floor(Date.now() / 1000), nanos: 0 });
