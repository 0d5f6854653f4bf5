import type { ByteString } from '../../../core/bytes.ts';
import { isDirectory } from '../../../core/mode.ts';
import { cached } from '../../../core/once.ts';
import { isUnsafeLink, joinPath, splitPath } from '../../../core/path.ts';
import type { Settings } from '../../../options/settings.ts';
import { bestEffortSoon, eventuallyTolerating, failedWith, StorageError } from '../../../storage/error.ts';
import { removeTree } from '../../../storage/files/remove-tree.ts';
import type { Found } from '../../../storage/io.ts';
import { patiently } from '../../../storage/pending.ts';
import type { Location } from '../../../storage/resolver.ts';
import { isSameFile } from '../../../storage/stamp.ts';
import type { Directory } from '../../../storage/storage.ts';
import type { Context, Shared } from '../../context.ts';
import { DirectoryCache } from '../../directory-cache.ts';
import type { DestinationTree } from '../destination-tree.ts';
import { BackupNames } from '../folding/backup-names.ts';
import type { Attributes } from './attributes.ts';
import type { FileMover, Locate } from './file-mover.ts';
import { replaceAtomicallySoon } from './temporary.ts';

/** `link` and `copy` leave the original in place, the first for a file about to be replaced, the second rewritten. */
export type BackupMethod = 'move' | 'link' | 'copy';

/** Keeps the old version of whatever is about to be replaced or deleted. */
export class Backups {
  private readonly cache: DirectoryCache;
  private readonly mirrored = new Map<ByteString, Promise<void>>();
  private readonly names = new BackupNames((path) => this.cache.get(path));

  constructor(
    private readonly context: Shared,
    private readonly options: NonNullable<Settings['backup']>,
    private readonly tree: DestinationTree,
    private readonly attributes: Attributes,
    private readonly mover: FileMover,
  ) {
    const { directory } = options;
    const makeDirectory = (parent: Directory, name: ByteString) => parent.makeDirectory(name, 0o777);
    this.cache = new DirectoryCache(() => tree.openOptionDirectory(directory ?? '.', makeDirectory), context.io);
  }

  /** A backup beside its original is not itself backed up when it is deleted. */
  isBackup(name: ByteString): boolean {
    return this.options.directory === undefined && name.endsWith(this.options.suffix);
  }

  /** Returns false, having reported why, if the original must not be touched. `parent` is its directory's path. */
  async keep(job: Context, original: Location, parent: ByteString, method: BackupMethod): Promise<boolean> {
    const path = joinPath(parent, original.name);
    const { directory, suffix } = this.options;
    let backupPath = joinPath(directory ?? '', path + suffix);
    // Reaching the backup directory goes through the destination's cache, which the caller's handle may be from.
    const from = { directory: original.directory.openDirectory('.'), name: original.name };
    try {
      const stat = await job.io.look(from.directory, from.name);
      if (!stat || this.isUnsafe(stat, parent)) return true;
      if (directory !== undefined) backupPath = joinPath(directory, this.storedAs(path + suffix));
      await this.store(from, parent, method).catch((error) => {
        if (!failedWith(error, 'ENOENT')) throw error;
        // A directory that was made for backups may have been swept since.
        this.forgetDirectories();
        return this.store(from, parent, method);
      });
      job.notice('backed-up', path, backupPath);
      return true;
    } catch (error) {
      job.fail(`keep_backup failed: ${this.tree.quote(path)} -> "${backupPath}"`, error);
      return false;
    } finally {
      from.directory.close();
    }
  }

  /** Where the backup of a file is. */
  locate({ directory, name }: Location, parent: ByteString): Location {
    const backup = name + this.options.suffix;
    if (this.options.directory === undefined) return { directory, name: backup };
    const [above, stored] = splitPath(this.storedAs(joinPath(parent, backup)));
    return { directory: this.cache.get(above), name: stored };
  }

  close(): void {
    this.cache.close();
  }

  private storedAs(path: ByteString): ByteString {
    return this.context.storage.store ? path : this.names.of(path);
  }

  private isUnsafe({ target }: Found, parent: ByteString): boolean {
    return this.context.settings.safeLinks && target !== undefined && isUnsafeLink(target, parent);
  }

  private async store(from: Location, parent: ByteString, method: BackupMethod): Promise<void> {
    if (this.options.directory !== undefined) await patiently(() => this.cache.get(''));
    await this.mirror(parent);
    await this.clearPlace(from, parent);
    await this.transfer(from, () => this.locate(from, parent), method);
  }

  private async clearPlace(from: Location, parent: ByteString): Promise<void> {
    const { io } = this.context;
    const { name } = this.locate(from, parent);
    const holder = () => this.locate(from, parent).directory;
    // A --backup-dir that is the destination itself would keep nothing.
    if (name === from.name && isSameFile(await io.look(holder(), '.'), await io.look(from.directory, '.')))
      throw new StorageError('EEXIST');
    if (!isDirectory((await io.look(holder(), name))?.mode ?? 0)) return;
    await patiently(() => removeTree(holder(), name));
    this.forgetDirectories();
  }

  private forgetDirectories(): void {
    this.mirrored.clear();
    this.cache.close();
  }

  private async transfer(from: Location, to: Locate, method: BackupMethod): Promise<void> {
    const { io } = this.context;
    if (method === 'move') return this.mover.move(() => from, to);
    const link = async () => {
      await replaceAtomicallySoon(io, to, ({ directory, name }) =>
        io.makeHardLink(directory, name, from.directory, from.name),
      );
      return true;
    };
    if (method === 'copy' || !(await bestEffortSoon(link))) await this.mover.copy(() => from, to);
  }

  /** Sees to it that the --backup-dir has this directory. Jobs share the work, and a failure is not remembered. */
  private mirror(path: ByteString): Promise<void> | undefined {
    if (this.options.directory === undefined || path === '') return undefined;
    const forget = (error: unknown) => {
      this.mirrored.delete(path);
      throw error;
    };
    return cached(this.mirrored, path, () => this.makeMirror(path).catch(forget));
  }

  /** A new one is made in the image of the destination's. */
  private async makeMirror(path: ByteString): Promise<void> {
    const { io, identity } = this.context;
    await this.mirror(splitPath(path)[0]);
    const [above, name] = splitPath(this.storedAs(path));
    const holder = () => this.cache.get(above);
    const found = await io.look(holder(), name);
    if (found && isDirectory(found.mode)) return;
    // An older backup of a file may stand where a directory is now needed.
    if (found) await io.removeFile(holder(), name);
    // Another job may be making it too, if the directories have just been forgotten.
    await eventuallyTolerating(() => io.makeDirectory(holder(), name, 0o700), 'EEXIST');
    const original = () => this.tree.directory(path);
    const stat = await io.look(original(), '.');
    if (!stat) return;
    const mode = stat.mode | (identity.uid === 0 ? 0 : 0o700);
    await this.attributes.copy(
      () => original().inode('.'),
      { ...stat, mode },
      () => holder().inode(name),
    );
  }
}
