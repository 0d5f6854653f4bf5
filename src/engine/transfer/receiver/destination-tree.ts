import type { ByteString } from '../../core/bytes.ts';
import { createEntry, type Entry } from '../../core/entry.ts';
import { isDirectory, isSymlink } from '../../core/mode.ts';
import { childPath, joinPath, partsOf, splitPath } from '../../core/path.ts';
import { failedWith, StorageError } from '../../storage/error.ts';
import { type Look, orFailure, readXattrs, type XattrChoice } from '../../storage/io.ts';
import { patiently } from '../../storage/pending.ts';
import { ifItLeadsAnywhere, type Location } from '../../storage/resolver.ts';
import type { Directory, Inode, Stat } from '../../storage/storage.ts';
import type { Context, Shared } from '../context.ts';
import { DirectoryCache } from '../directory-cache.ts';
import type { Existing } from './decide/decide.ts';
import type { Item } from './item.ts';

/** Reaches the destination's directories by their paths, following a symlink only where an option says to. */
export class DestinationTree {
  /** Directories that --no-implied-dirs accepts as they are, symlinks included. */
  private readonly accepted = new Set<ByteString>();
  private readonly cache: DirectoryCache;

  /** `rootPath` is where the root is, or where it would be. */
  constructor(
    private readonly context: Shared,
    private readonly root: Directory | undefined,
    readonly rootPath: ByteString,
    /** Those that are looked at with each file. */
    readonly xattrs: XattrChoice | undefined,
  ) {
    this.cache = new DirectoryCache(() => this.openRoot(), context.io, this.descend.bind(this));
  }

  /** Valid as briefly as any handle of a `DirectoryCache`. */
  directory(path: ByteString): Directory {
    return this.cache.get(path);
  }

  /** The same, or undefined if there is no such directory. */
  find(path: ByteString): Directory | undefined {
    return ifItLeadsAnywhere(() => this.directory(path));
  }

  /** False if there is no such directory or, once reported, if it cannot be opened. */
  canReach(job: Context, path: ByteString, reach = () => this.directory(path)): boolean {
    try {
      return ifItLeadsAnywhere(reach) !== undefined;
    } catch (error) {
      job.fail(`opendir ${this.quote(path)} failed`, error);
      return false;
    }
  }

  /** See `DirectoryCache.prepare`. */
  prepare(path: ByteString): Promise<void> | undefined {
    return this.cache.prepare(path);
  }

  load(path: ByteString): Promise<void> | undefined {
    return this.cache.load(path);
  }

  /** Valid until the next `await`. */
  locate({ parent, name }: Item): Location {
    return { directory: this.directory(parent.path), name };
  }

  locatePath(path: ByteString): Location {
    const [parent, name] = splitPath(path);
    return { directory: this.directory(parent), name };
  }

  accept(path: ByteString): void {
    this.accepted.add(path);
  }

  /** What has the item's name now. Under --keep-dirlinks a symlink to a directory counts as that directory. */
  async look(item: Item, withXattrs = true): Promise<Existing | undefined> {
    const { io, settings } = this.context;
    const { parent, name, entry } = item;
    const xattrs = withXattrs ? this.xattrs : undefined;
    if (io.isWaiting) await this.prepare(parent.path);
    const existing = await io.look(this.directory(parent.path), name, xattrs);
    if (!existing || !isSymlink(existing.mode) || !isDirectory(entry.mode) || !settings.keepDirlinks) return existing;
    const behind: Existing | undefined = await patiently(() => this.directoryBehind(this.directory(parent.path), name));
    if (behind && xattrs) behind.xattrs = orFailure(() => readXattrs(this.inode(item), behind.mode, xattrs));
    return behind ?? existing;
  }

  /** The same without following or waiting. */
  statNow({ parent, name }: Item): Look {
    return orFailure(() => this.find(parent.path)?.stat(name));
  }

  /** The attributes of an item that is in place. Valid until the next `await`. */
  inode({ parent, name, entry }: Item): Inode {
    const directory = this.directory(parent.path);
    const isLinked = this.context.settings.keepDirlinks && isDirectory(entry.mode) && name !== '.';
    if (isLinked && isSymlink(directory.stat(name)?.mode ?? 0)) {
      return this.directory(joinPath(parent.path, name)).inode('.');
    }
    return directory.inode(name);
  }

  /** What has the item's name, as an entry for the deleter. */
  occupant({ parent, name }: Item, existing: Stat): Entry {
    return createEntry(parent.path, name, existing);
  }

  /** Opens a directory named in an option, which if relative starts at the destination's directory `start`. */
  openOptionDirectory(path: ByteString, create?: (parent: Directory, name: ByteString) => void, start = ''): Directory {
    const { paths } = this.context;
    const isAbsolute = path.startsWith('/');
    const anchored = paths.anchor(isAbsolute ? path : joinPath(start, path), this.rootPath);
    if (paths.hidesRoute(anchored, true)) throw new StorageError('EACCES');
    // The way down to `start` need not be walked again for each of its files.
    if (start !== '' && !isAbsolute && !partsOf(path).includes('..'))
      return paths.operator.openDirectory(this.directory(start), path, create);
    // A dry run may have no root to climb out of.
    const route = this.root ? anchored : this.absolute(anchored);
    return paths.operator.openDirectory(this.root ?? paths.home, route, create);
  }

  absolute(path: ByteString): ByteString {
    return path.startsWith('/') ? path : partsOf(path).reduce(childPath, this.rootPath);
  }

  quote(path: ByteString): ByteString {
    return this.context.paths.quote(path.startsWith('/') ? path : joinPath(this.rootPath, path));
  }

  quoteItem({ parent, name }: Item): ByteString {
    return this.quote(joinPath(parent.path, name));
  }

  /** Every directory is opened anew from here on. */
  forgetHandles(): void {
    this.cache.close();
  }

  close(): void {
    this.cache.close();
    this.root?.close();
  }

  private openRoot(): Directory {
    if (!this.root) throw new StorageError('ENOENT');
    return this.root.openDirectory('.');
  }

  private descend(parent: Directory, name: ByteString, path: ByteString): Directory {
    try {
      return parent.openDirectory(name);
    } catch (error) {
      const mayFollow = this.context.settings.keepDirlinks || this.accepted.has(path);
      if (!mayFollow || !this.root || !failedWith(error, 'ENOTDIR', 'ELOOP')) throw error;
      // The directory behind it has another path too.
      this.context.io.serialize();
      return this.context.paths.within(this.root).openDirectory(parent, name);
    }
  }

  private directoryBehind(parent: Directory, name: ByteString): Stat | undefined {
    const stat = ifItLeadsAnywhere(() =>
      this.context.paths.source.at(parent, name, (holder, last) => holder.stat(last)),
    );
    return stat && isDirectory(stat.mode) ? stat : undefined;
  }
}
