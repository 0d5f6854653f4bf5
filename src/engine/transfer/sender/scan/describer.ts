import type { ByteString } from '../../../core/bytes.ts';
import { secondsNow } from '../../../core/clock.ts';
import { closing } from '../../../core/closing.ts';
import { createEntry, type Entry, extrasOf, pathOf, Role, type Xattr } from '../../../core/entry.ts';
import { FileType, isDevice, isDirectory, isRegular, isSymlink } from '../../../core/mode.ts';
import { cached } from '../../../core/once.ts';
import { childPath, isUnsafeLink, joinPath } from '../../../core/path.ts';
import { xattrDigest } from '../../../delta/checksums.ts';
import { ACCESS_ACL, DEFAULT_ACL, parseAcl, withoutMode } from '../../../storage/acl.ts';
import { failedWith, type StorageError, tolerating } from '../../../storage/error.ts';
import { type Found, readXattrs, type XattrChoice, type Xattrs } from '../../../storage/io.ts';
import { ifItLeadsAnywhere } from '../../../storage/resolver.ts';
import type { Directory, Stat } from '../../../storage/storage.ts';
import { EMPTY_ACL } from '../../../wire/list/acls.ts';
import { MAX_INLINE_VALUE } from '../../../wire/list/xattrs.ts';
import type { Context } from '../../context.ts';
import type { Summary } from '../../digests/summary.ts';
import type { FileHasher } from '../../file-hasher.ts';
import { unmunge } from '../../munge.ts';
import type { OwnSources } from '../../own-sources.ts';
import type { SourceTree } from '../source-tree.ts';

/** What a name in the source turns out to be. */
export interface FoundFile {
  readonly stat: Found;
  /** `stat` is of what a symlink points to. */
  readonly followed: boolean;
  /** The real path of that. */
  readonly referent?: ByteString;
  readonly target?: ByteString;
}

export interface DescriberConfig {
  readonly selectsXattr: (name: ByteString) => boolean;
  /** A local copy keeps long xattr values; a wire is sent their digests. */
  readonly local: boolean;
  /** Which to read, ACLs included, if any. */
  readonly xattrs: XattrChoice | undefined;
  /** The number of each file that has been met with several links. */
  readonly linkGroups: Map<string, number>;
  readonly ownSources: OwnSources | undefined;
}

const NONE: readonly Xattr[] = [];

/** Makes the entries of source files. */
export class Describer {
  constructor(
    private readonly context: Context,
    private readonly tree: SourceTree,
    readonly config: DescriberConfig,
  ) {}

  /** Follows a symlink if the options say so. Gives `dangling` for one that must be followed and cannot. */
  identify(origin: number, parent: ByteString, name: ByteString, stat?: Found): FoundFile | 'dangling' | undefined {
    if (!stat || !isSymlink(stat.mode)) return stat && { stat, followed: false };
    const { copyLinks, copyDirlinks, copyUnsafeLinks, mungeLinks } = this.context.settings;
    const follow = () => this.lookThrough(this.tree.directory(origin, parent), name);
    if (copyLinks) return follow() ?? 'dangling';
    const asDirectory = copyDirlinks ? ifItLeadsAnywhere(follow) : undefined;
    if (asDirectory && isDirectory(asDirectory.stat.mode)) return asDirectory;

    const { target = '' } = stat;
    if (copyUnsafeLinks && isUnsafeLink(target, parent)) {
      const referent = follow();
      this.context.notice('copied-unsafe-link', joinPath(parent, name), target);
      return referent ?? 'dangling';
    }
    return { stat, followed: false, target: mungeLinks ? unmunge(target) : target };
  }

  /** Looks at `name`, following it if it is a symlink. */
  lookThrough(directory: Directory, name: ByteString): FoundFile | undefined {
    const { paths } = this.context;
    const lookIn = (holder: Directory, last: ByteString) => {
      const stat = holder.stat(last);
      const referent = childPath(holder.path, last);
      return stat && !paths.hidesRoute(referent, isDirectory(stat.mode))
        ? { stat, followed: true, referent }
        : undefined;
    };
    return tolerating(() => paths.source.at(directory, name, lookIn), 'ENOENT');
  }

  /** Undefined, once reported, when its attributes cannot be read. */
  describe(origin: number, parent: ByteString, name: ByteString, found: FoundFile): Entry | undefined {
    const { settings } = this.context;
    const { stat, followed, target } = found;
    const entry = createEntry(parent, name, stat);
    entry.origin = origin;
    if (followed) entry.role = Role.followed;
    if (followed && isDirectory(stat.mode)) this.tree.followDirectory(origin, pathOf(entry));
    if (found.referent) this.config.ownSources?.add(this.tree.baseOf(entry), pathOf(entry), found.referent);
    if (target !== undefined && settings.links) {
      extrasOf(entry).target = target;
      if (settings.mungeLinks) entry.size = target.length;
    }
    if (this.context.sums || this.context.paths.module?.sharedFiles) extrasOf(entry).stat = stat;
    if (settings.hardLinks && !isDirectory(stat.mode) && this.isLinked(stat))
      extrasOf(entry).linkGroup = this.groupOf(stat);
    try {
      if (settings.copyDevices && isDevice(stat.mode)) this.describeAsFile(entry);
      if (this.config.xattrs) this.addExtended(entry, stat.xattrs ?? this.readXattrs(entry, this.config.xattrs));
    } catch (error) {
      this.tree.unreadable(
        this.context,
        `cannot read the attributes of ${this.tree.quote(origin, pathOf(entry))}`,
        error,
      );
      return undefined;
    }
    if (settings.chmod && !isSymlink(entry.mode)) entry.mode = settings.chmod(entry.mode);
    return entry;
  }

  /** Adds what `describe` would say of the file. */
  summarize(summary: Summary, name: ByteString, { stat, target }: FoundFile): void {
    const { chmod, hardLinks } = this.context.settings;
    summary.add(name, stat, target, chmod && target === undefined ? chmod(stat.mode) : stat.mode);
    if (this.config.xattrs) summary.addXattrs(stat.xattrs);
    if (hardLinks && stat.links > 1 && !isDirectory(stat.mode)) summary.isDoubtful = true;
  }

  /** A file that cannot be read gets no sum; the failure is reported when it is asked for. */
  async addChecksums(entries: readonly Entry[], hasher: FileHasher): Promise<void> {
    const { tree } = this;
    const { pace } = this.context;
    for (const entry of entries) {
      if (pace.due) await pace.rest();
      if (!isRegular(entry.mode)) continue;
      let isOpen = false;
      const open = async () => {
        const file = await tree.openSoon(entry);
        isOpen = true;
        return file;
      };
      try {
        const sum = hasher.sum(open, entry.size, entry.extras?.stat);
        extrasOf(entry).checksum = typeof sum === 'string' ? sum : await sum;
      } catch (error) {
        if (isOpen || !failedWith(error)) tree.readFailed(this.context, entry, error);
        // Its sum goes as zeros, which is also what rsync makes of a copy that it cannot read.
        else if (this.context.settings.verify) tree.openFailed(this.context, entry, error);
      }
    }
  }

  /** Under --remove-source-files, the last link of a file may be met after the others have gone. */
  private isLinked(stat: Stat): boolean {
    return stat.links > 1 || (this.context.settings.removeSourceFiles && this.config.linkGroups.has(this.keyOf(stat)));
  }

  /** A removed file's inode may be given to another. */
  private keyOf({ device, inode, size, mtime, mtimeNanos }: Stat): string {
    const stamp = this.context.settings.removeSourceFiles ? `:${size}:${mtime}.${mtimeNanos}` : '';
    return `${device}:${inode}${stamp}`;
  }

  private groupOf(stat: Stat): number {
    const { linkGroups } = this.config;
    return cached(linkGroups, this.keyOf(stat), () => linkGroups.size);
  }

  private describeAsFile(entry: Entry): void {
    entry.size = closing(this.tree.open(entry), (file) => this.tree.sizeOf(file));
    entry.mode = FileType.regular | (entry.mode & 0o777);
    // A device's own time says nothing of its content.
    entry.mtime = secondsNow();
    entry.mtimeNanos = 0;
  }

  private readXattrs(entry: Entry, wanted: XattrChoice): Xattrs {
    return this.tree.at(entry, (directory, name) => readXattrs(directory.inode(name), entry.mode, wanted));
  }

  private addExtended(entry: Entry, values: Xattrs | StorageError): void {
    if (values instanceof Error) throw values;
    const { acls, xattrs } = this.context.settings;
    const extras = extrasOf(entry);
    if (acls && !isSymlink(entry.mode)) {
      const stored = values.get(ACCESS_ACL);
      extras.acl = stored === undefined ? EMPTY_ACL : withoutMode(parseAcl(stored), entry.mode);
    }
    if (acls && isDirectory(entry.mode)) {
      const stored = values.get(DEFAULT_ACL);
      extras.defaultAcl = stored === undefined ? EMPTY_ACL : parseAcl(stored);
    }
    if (xattrs) extras.xattrs = values.size === 0 ? NONE : this.listed(values);
  }

  private listed(values: Xattrs): Xattr[] {
    const { selectsXattr, local } = this.config;
    return [...values.keys()]
      .filter(selectsXattr)
      .sort()
      .map((name) => {
        const value = values.get(name) as ByteString;
        const { length } = value;
        if (local || length <= MAX_INLINE_VALUE) return { name, length, value };
        return { name, length, digest: xattrDigest(value), value: undefined };
      });
  }
}
