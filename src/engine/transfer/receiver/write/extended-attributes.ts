import type { ByteString } from '../../../core/bytes.ts';
import { Change } from '../../../core/changes.ts';
import type { Acl, Entry, Xattr } from '../../../core/entry.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { xattrDigest } from '../../../delta/checksums.ts';
import { ACCESS_ACL, DEFAULT_ACL, formatAcl, parseAcl, withMode, withoutMode } from '../../../storage/acl.ts';
import { bestEffort } from '../../../storage/error.ts';
import type { Found, Xattrs } from '../../../storage/io.ts';
import type { Inode } from '../../../storage/storage.ts';
import type { Shared } from '../../context.ts';
import { flaw, type Item } from '../item.ts';

/** The file whose attributes are being set, and how to name it should that fail. Ask for it anew after an `await`. */
export interface AttributeTarget {
  readonly inode: () => Inode;
  readonly shown: () => ByteString;
}

/** Compares and sets ACLs and extended attributes. */
export class ExtendedAttributes {
  readonly enabled: boolean;

  constructor(
    private readonly context: Shared,
    private readonly selects: (name: ByteString) => boolean,
  ) {
    this.enabled = context.settings.acls || context.settings.xattrs > 0;
  }

  /**
   * The `Change` bits by which a file differs from the entry; with no file, the bits for a new one.
   * A long value that the file already has is taken from it, so the sender need not be asked.
   */
  differences(entry: Entry, file: Found | undefined): number {
    const { acls, xattrs } = this.context.settings;
    if (!file) return this.xattrsOf(entry).length > 0 ? Change.xattr : 0;
    const stored = file.xattrs instanceof Error ? undefined : file.xattrs;
    if (stored?.size === 0 && hasNone(entry)) return 0;
    const aclsDiffer = acls && bestEffort(() => stored && aclUpdates(entry, stored, file.mode).length) !== 0;
    const xattrsDiffer = xattrs > 0 && !(stored && this.hasSameXattrs(entry, stored));
    return (aclsDiffer ? Change.acl : 0) | (xattrsDiffer ? Change.xattr : 0);
  }

  missingValues(entry: Entry): Xattr[] {
    return this.xattrsOf(entry).filter(({ value }) => value === undefined);
  }

  /** Returns whether anything was set, since setting an ACL changes the mode. */
  async applyAcls(item: Item, { inode, shown }: AttributeTarget, stored: Xattrs, mode: number): Promise<boolean> {
    const { entry, job } = item;
    if (!job.settings.acls) return false;
    try {
      const updates = aclUpdates(entry, stored, mode);
      for (const [name, value] of updates) await job.io.setXattr(inode(), name, value);
      return updates.length > 0;
    } catch (error) {
      flaw(item, `set_acl: failed to set the ACL of ${shown()}`, error);
      return true;
    }
  }

  /** `beforeChange` runs ahead of each change, for a file that has to be made writable. */
  async applyXattrs(item: Item, { inode, shown }: AttributeTarget, stored: Xattrs, beforeChange: () => void) {
    const { entry, job } = item;
    if (!job.settings.xattrs) return;
    const wanted = this.xattrsOf(entry);
    const stale = [...stored.keys()].filter((name) => this.selects(name) && !wanted.some((it) => it.name === name));
    const updates = [
      ...wanted.filter(({ name, value }) => value !== undefined && stored.get(name) !== value),
      ...stale.map((name) => ({ name, value: undefined })),
    ];
    for (const { name, value } of updates) {
      try {
        beforeChange();
        await job.io.setXattr(inode(), name, value);
      } catch (error) {
        flaw(
          item,
          `rsync_xal_set: ${value === undefined ? 'lremovexattr' : 'lsetxattr'}(${shown()},"${name}") failed`,
          error,
        );
      }
    }
  }

  /** For a backup, which keeps what a transfer would. */
  async copy(from: () => Inode, to: () => Inode): Promise<void> {
    if (!this.enabled) return;
    const { acls, xattrs } = this.context.settings;
    const names = [
      ...(xattrs ? from().listXattrs().filter(this.selects) : []),
      ...(acls ? [ACCESS_ACL, DEFAULT_ACL] : []),
    ];
    for (const name of names) {
      const value = from().getXattr(name);
      if (value !== undefined) await this.context.io.setXattr(to(), name, value);
    }
  }

  private xattrsOf(entry: Entry): readonly Xattr[] {
    return entry.extras?.xattrs?.filter(({ name }) => this.selects(name)) ?? [];
  }

  private hasSameXattrs(entry: Entry, stored: Xattrs): boolean {
    const wanted = this.xattrsOf(entry);
    let same = 0;
    for (const xattr of wanted) {
      const value = stored.get(xattr.name);
      if (value?.length !== xattr.length) continue;
      if (xattr.value === undefined && xattr.digest === xattrDigest(value)) xattr.value = value;
      if (xattr.value === value) same++;
    }
    return same === wanted.length && [...stored.keys()].filter(this.selects).length === same;
  }
}

/** Most files have neither xattrs nor an ACL beyond their mode. */
export function hasNone({ extras }: Entry): boolean {
  const { xattrs, acl, defaultAcl } = extras ?? {};
  const hasAcl = acl !== undefined && (acl.named.length > 0 || acl.mask !== undefined || acl.group !== undefined);
  return !xattrs?.length && !hasAcl && defaultAcl?.user === undefined;
}

/** Each ACL that differs by more than the mode, with its new value or undefined to remove it. */
function aclUpdates(entry: Entry, values: Xattrs, currentMode: number): [ByteString, ByteString | undefined][] {
  const { acl, defaultAcl } = entry.extras ?? {};
  const format = (whole: Acl | undefined) => whole && formatAcl(whole);
  const updates: [ByteString, ByteString | undefined][] = [];
  if (acl && !isSymlink(entry.mode)) {
    const stored = values.get(ACCESS_ACL);
    const current = stored && format(withMode(withoutMode(parseAcl(stored), currentMode), entry.mode));
    const wanted = format(withMode(acl, entry.mode));
    if (current !== wanted) updates.push([ACCESS_ACL, wanted]);
  }
  if (defaultAcl && isDirectory(entry.mode)) {
    const wanted = format(defaultAcl.user === undefined ? undefined : withMask(defaultAcl));
    if (values.get(DEFAULT_ACL) !== wanted) updates.push([DEFAULT_ACL, wanted]);
  }
  return updates;
}

/** The kernel refuses named entries without a mask, and some systems send them so. */
function withMask(acl: Acl): Acl {
  if (acl.mask !== undefined || acl.named.length === 0) return acl;
  return { ...acl, mask: acl.named.reduce((mask, { bits }) => mask | bits, acl.group ?? 0) };
}
