import type { ByteString } from '../../../core/bytes.ts';
import { Change } from '../../../core/changes.ts';
import type { Acl, Entry, Xattr } from '../../../core/entry.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { xattrDigest } from '../../../delta/checksums.ts';
import { ACCESS_ACL, DEFAULT_ACL, formatAcl, parseAcl, withMode, withoutMode } from '../../../storage/acl.ts';
import { tolerating } from '../../../storage/error.ts';
import type { Inode, Stat } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';

/** Compares and sets ACLs and extended attributes. */
export class ExtendedAttributes {
  readonly enabled: boolean;

  constructor(
    private readonly context: Context,
    private readonly selects: (name: ByteString) => boolean,
  ) {
    this.enabled = context.settings.acls || context.settings.xattrs > 0;
  }

  /**
   * The `Change` bits by which a file differs from the entry; with no file, the bits for a new one.
   * A long value that the file already has is taken from it, so the sender need not be asked.
   */
  differences(entry: Entry, file: { inode: Inode; stat: Stat } | undefined): number {
    const { acls, xattrs } = this.context.settings;
    if (!file) return this.xattrsOf(entry).length > 0 ? Change.xattr : 0;
    const aclsDiffer = acls && tolerating(() => this.aclUpdates(entry, file.inode, file.stat.mode).length) !== 0;
    const xattrsDiffer = xattrs > 0 && tolerating(() => this.hasSameXattrs(entry, file.inode)) !== true;
    return (aclsDiffer ? Change.acl : 0) | (xattrsDiffer ? Change.xattr : 0);
  }

  missingValues(entry: Entry): Xattr[] {
    return this.xattrsOf(entry).filter(({ value }) => value === undefined);
  }

  /** Returns whether anything was set, since setting an ACL changes the mode. */
  applyAcls(entry: Entry, inode: Inode, currentMode: number, shown: () => ByteString): boolean {
    if (!this.context.settings.acls) return false;
    try {
      const updates = this.aclUpdates(entry, inode, currentMode);
      for (const [name, value] of updates) {
        if (value === undefined) inode.removeXattr(name);
        else inode.setXattr(name, value);
      }
      return updates.length > 0;
    } catch (error) {
      this.context.fail(`set_acl: failed to set the ACL of ${shown()}`, error);
      return true;
    }
  }

  /** `beforeChange` runs ahead of each change, for a file that has to be made writable. */
  applyXattrs(entry: Entry, inode: Inode, shown: () => ByteString, beforeChange: () => void): void {
    if (!this.context.settings.xattrs) return;
    const wanted = this.xattrsOf(entry);
    const attempt = (call: string, name: ByteString, change: () => void) => {
      try {
        beforeChange();
        change();
      } catch (error) {
        this.context.fail(`rsync_xal_set: ${call}(${shown()},"${name}") failed`, error);
      }
    };
    for (const { name, value } of wanted) {
      if (value === undefined || tolerating(() => inode.getXattr(name)) === value) continue;
      attempt('lsetxattr', name, () => inode.setXattr(name, value));
    }
    for (const name of tolerating(() => inode.listXattrs()) ?? []) {
      if (!this.selects(name) || wanted.some((xattr) => xattr.name === name)) continue;
      attempt('lremovexattr', name, () => inode.removeXattr(name));
    }
  }

  /** For a backup, which keeps what a transfer would. */
  copy(from: Inode, to: Inode): void {
    if (!this.enabled) return;
    const { acls, xattrs } = this.context.settings;
    const names = [
      ...(xattrs ? from.listXattrs().filter(this.selects) : []),
      ...(acls ? [ACCESS_ACL, DEFAULT_ACL] : []),
    ];
    for (const name of names) {
      const value = from.getXattr(name);
      if (value !== undefined) to.setXattr(name, value);
    }
  }

  private xattrsOf(entry: Entry): readonly Xattr[] {
    return entry.extras?.xattrs?.filter(({ name }) => this.selects(name)) ?? [];
  }

  private hasSameXattrs(entry: Entry, inode: Inode): boolean {
    const wanted = this.xattrsOf(entry);
    let same = 0;
    for (const xattr of wanted) {
      const value = inode.getXattr(xattr.name);
      if (value?.length !== xattr.length) continue;
      if (xattr.value === undefined && xattr.digest === xattrDigest(value)) xattr.value = value;
      if (xattr.value === value) same++;
    }
    return same === wanted.length && inode.listXattrs().filter(this.selects).length === same;
  }

  /** Each ACL that differs by more than the mode, with its new value or undefined to remove it. */
  private aclUpdates(entry: Entry, inode: Inode, currentMode: number): [ByteString, ByteString | undefined][] {
    const { acl, defaultAcl } = entry.extras ?? {};
    const format = (whole: Acl | undefined) => whole && formatAcl(whole);
    const updates: [ByteString, ByteString | undefined][] = [];
    if (acl && !isSymlink(entry.mode)) {
      const stored = inode.getXattr(ACCESS_ACL);
      const current = stored && format(withMode(withoutMode(parseAcl(stored), currentMode), entry.mode));
      const wanted = format(withMode(acl, entry.mode));
      if (current !== wanted) updates.push([ACCESS_ACL, wanted]);
    }
    if (defaultAcl && isDirectory(entry.mode)) {
      const wanted = format(defaultAcl.user === undefined ? undefined : withMask(defaultAcl));
      if (inode.getXattr(DEFAULT_ACL) !== wanted) updates.push([DEFAULT_ACL, wanted]);
    }
    return updates;
  }
}

/** The kernel refuses named entries without a mask, and some systems send them so. */
function withMask(acl: Acl): Acl {
  if (acl.mask !== undefined || acl.named.length === 0) return acl;
  return { ...acl, mask: acl.named.reduce((mask, { bits }) => mask | bits, acl.group ?? 0) };
}
