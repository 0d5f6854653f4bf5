import type { ByteString } from '../../../core/bytes.ts';
import { createEntry, type Entry, extrasOf, pathOf, Role, type Xattr } from '../../../core/entry.ts';
import { FileType, isDevice, isDirectory, isRegular, isSymlink } from '../../../core/mode.ts';
import { isUnsafeLink, joinPath } from '../../../core/path.ts';
import { xattrDigest } from '../../../delta/checksums.ts';
import { ACCESS_ACL, DEFAULT_ACL, parseAcl, withoutMode } from '../../../storage/acl.ts';
import { failedWith, tolerating } from '../../../storage/error.ts';
import type { Directory, File, Inode, Stat } from '../../../storage/storage.ts';
import { EMPTY_ACL } from '../../../wire/list/acls.ts';
import { MAX_INLINE_VALUE } from '../../../wire/list/xattrs.ts';
import type { Context } from '../../context.ts';
import type { FileHasher } from '../../file-hasher.ts';
import { unmunge } from '../../munge.ts';
import type { SourceTree } from '../source-tree.ts';

/** What a name in the source turns out to be. */
export interface FoundFile {
  readonly stat: Stat;
  /** `stat` is of what a symlink points to. */
  readonly followed: boolean;
  readonly target?: ByteString;
}

export interface DescriberConfig {
  readonly selectsXattr: (name: ByteString) => boolean;
  /** A local copy keeps long xattr values; a wire is sent their digests. */
  readonly local: boolean;
}

/** Makes the entries of source files. */
export class Describer {
  private readonly linkGroups = new Map<string, number>();

  constructor(
    private readonly context: Context,
    private readonly tree: SourceTree,
    private readonly config: DescriberConfig,
  ) {}

  /** Undefined when there is nothing of that name; `dangling` for a symlink that must be followed and cannot. */
  look(directory: Directory, parent: ByteString, name: ByteString): FoundFile | 'dangling' | undefined {
    const stat = directory.stat(name);
    if (!stat || !isSymlink(stat.mode)) return stat && { stat, followed: false };
    const { copyLinks, copyDirlinks, copyUnsafeLinks, mungeLinks } = this.context.settings;
    if (copyLinks) return this.lookThrough(directory, name) ?? 'dangling';
    const asDirectory = copyDirlinks ? tolerating(() => this.lookThrough(directory, name)) : undefined;
    if (asDirectory && isDirectory(asDirectory.stat.mode)) return asDirectory;

    const target = directory.readLink(name);
    if (copyUnsafeLinks && isUnsafeLink(target, parent)) {
      this.context.notice('copied-unsafe-link', joinPath(parent, name), target);
      return this.lookThrough(directory, name) ?? 'dangling';
    }
    return { stat, followed: false, target: mungeLinks ? unmunge(target) : target };
  }

  /** Looks at `name`, following it if it is a symlink. */
  lookThrough(directory: Directory, name: ByteString): FoundFile | undefined {
    const { paths } = this.context;
    const statOf = (holder: Directory, last: ByteString) => {
      const stat = holder.stat(last);
      return stat && !paths.hidesRoute(joinPath(holder.path, last), isDirectory(stat.mode)) ? stat : undefined;
    };
    const stat = tolerating(() => paths.source.at(directory, name, statOf), 'ENOENT');
    return stat && { stat, followed: true };
  }

  /** Undefined, once reported, when its attributes cannot be read. */
  describe(origin: number, parent: ByteString, name: ByteString, found: FoundFile): Entry | undefined {
    const { settings } = this.context;
    const { stat, followed, target } = found;
    const entry = createEntry(parent, name, stat);
    entry.origin = origin;
    if (followed) entry.role = Role.followed;
    if (followed && isDirectory(stat.mode)) this.tree.followDirectory(origin, pathOf(entry));
    if (target !== undefined && settings.links) {
      extrasOf(entry).target = target;
      if (settings.mungeLinks) entry.size = target.length;
    }
    if (this.context.sums) extrasOf(entry).stat = stat;
    if (settings.hardLinks && !isDirectory(stat.mode) && this.isLinked(stat))
      extrasOf(entry).linkGroup = this.groupOf(stat);
    try {
      if (settings.copyDevices && isDevice(stat.mode)) this.describeAsFile(entry);
      if (settings.acls || settings.xattrs) {
        this.tree.at(entry, (directory, last) => this.addExtended(entry, directory.inode(last)));
      }
    } catch (error) {
      this.tree.unreadable(`cannot read the attributes of ${this.tree.quote(origin, pathOf(entry))}`, error);
      return undefined;
    }
    if (settings.chmod && !isSymlink(entry.mode)) entry.mode = settings.chmod(entry.mode);
    return entry;
  }

  /** A file that cannot be read gets no sum; the failure is reported when it is asked for. */
  async addChecksums(entries: readonly Entry[], hasher: FileHasher): Promise<void> {
    const { tree } = this;
    const { pace } = this.context;
    for (const entry of entries) {
      if (pace.due) await pace.rest();
      if (!isRegular(entry.mode)) continue;
      let file: File | undefined;
      const open = () => {
        file = tree.open(entry);
        return file;
      };
      try {
        const sum = hasher.sum(open, entry.size, entry.extras?.stat);
        extrasOf(entry).checksum = typeof sum === 'string' ? sum : await sum;
      } catch (error) {
        if (file || !failedWith(error)) tree.readFailed(entry, error);
      }
    }
  }

  /** Under --remove-source-files, the last link of a file may be met after the others have gone. */
  private isLinked(stat: Stat): boolean {
    return stat.links > 1 || (this.context.settings.removeSourceFiles && this.linkGroups.has(this.keyOf(stat)));
  }

  /** A removed file's inode may be given to another. */
  private keyOf({ device, inode, size, mtime, mtimeNanos }: Stat): string {
    const stamp = this.context.settings.removeSourceFiles ? `:${size}:${mtime}.${mtimeNanos}` : '';
    return `${device}:${inode}${stamp}`;
  }

  private groupOf(stat: Stat): number {
    const key = this.keyOf(stat);
    const group = this.linkGroups.get(key) ?? this.linkGroups.size;
    this.linkGroups.set(key, group);
    return group;
  }

  private describeAsFile(entry: Entry): void {
    const file = this.tree.open(entry);
    try {
      entry.size = this.tree.sizeOf(file);
    } finally {
      file.close();
    }
    entry.mode = FileType.regular | (entry.mode & 0o777);
    // A device's own time says nothing of its content.
    entry.mtime = Math.floor(Date.now() / 1000);
    entry.mtimeNanos = 0;
  }

  private addExtended(entry: Entry, inode: Inode): void {
    const { acls, xattrs } = this.context.settings;
    const extras = extrasOf(entry);
    const aclIn = (name: ByteString) => {
      const value = inode.getXattr(name);
      return value === undefined ? EMPTY_ACL : parseAcl(value);
    };
    if (acls && !isSymlink(entry.mode)) extras.acl = withoutMode(aclIn(ACCESS_ACL), entry.mode);
    if (acls && isDirectory(entry.mode)) extras.defaultAcl = aclIn(DEFAULT_ACL);
    if (xattrs) extras.xattrs = this.readXattrs(inode);
  }

  private readXattrs(inode: Inode): Xattr[] {
    const { selectsXattr, local } = this.config;
    const names = inode.listXattrs().filter(selectsXattr).sort();
    return names.flatMap((name): Xattr[] => {
      const value = inode.getXattr(name);
      if (value === undefined) return [];
      const { length } = value;
      if (local || length <= MAX_INLINE_VALUE) return [{ name, length, value }];
      return [{ name, length, digest: xattrDigest(value), value: undefined }];
    });
  }
}
