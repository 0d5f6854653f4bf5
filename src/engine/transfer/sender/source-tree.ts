import type { ByteString } from '../../core/bytes.ts';
import { type Entry, pathOf, Role } from '../../core/entry.ts';
import { isDevice, isRegular } from '../../core/mode.ts';
import { joinPath } from '../../core/path.ts';
import { failedWith, StorageError, tolerating } from '../../storage/error.ts';
import { isSameFile } from '../../storage/stamp.ts';
import type { Directory, File, Stat } from '../../storage/storage.ts';
import type { Context } from '../context.ts';
import { DirectoryCache } from '../directory-cache.ts';
import { IoError } from '../outcome.ts';

/** Below this a file is read in one call, without a stat, and is not worth a kernel copy. */
export const SMALL_FILE = 64 * 1024;

const statIn = (directory: Directory, name: ByteString) => directory.stat(name);

/** Finds the source's files again from their entries. It follows only the symlinks that the scan chose to follow. */
export class SourceTree {
  private readonly bases: ByteString[] = [];
  private readonly origins = new Map<ByteString, number>();
  private readonly followed = new Set<string>();
  private origin = 0;
  private readonly cache = new DirectoryCache(
    () => this.context.paths.source.openDirectory(this.context.paths.home, this.bases[this.origin] ?? ''),
    (parent, name, path) =>
      this.followed.has(`${this.origin}/${path}`)
        ? this.context.paths.source.openDirectory(parent, name)
        : parent.openDirectory(name),
  );

  constructor(private readonly context: Context) {}

  /** The number that entries under `base` carry. */
  originOf(base: ByteString): number {
    const origin = this.origins.get(base) ?? this.bases.push(base) - 1;
    this.origins.set(base, origin);
    return origin;
  }

  readonly baseOf = ({ origin }: Entry): ByteString => this.bases[origin] ?? '';

  /** Valid as briefly as any handle of a `DirectoryCache`. */
  directory(origin: number, path: ByteString): Directory {
    if (origin !== this.origin) this.cache.close();
    this.origin = origin;
    return this.cache.get(path);
  }

  followDirectory(origin: number, path: ByteString): void {
    this.followed.add(`${origin}/${path}`);
  }

  /** Runs `use` on the file that an entry stands for. */
  at<T>(entry: Entry, use: (directory: Directory, name: ByteString) => T): T {
    const directory = this.directory(entry.origin, entry.parent);
    if (entry.role & Role.followed) return this.context.paths.source.at(directory, entry.name, use);
    return use(directory, entry.name);
  }

  stat(entry: Entry): Stat | undefined {
    return this.at(entry, statIn);
  }

  open(entry: Entry): File {
    if (entry.role & Role.followed)
      return this.at(entry, (parent, name) => parent.openFile(name, this.context.readOptions));
    return this.directory(entry.origin, entry.parent).openFile(entry.name, this.context.readOptions);
  }

  /** How much there is to send now, which the scan may have seen otherwise. */
  sizeOf(file: File): number {
    const { mode, size } = file.stat();
    if (isRegular(mode)) return size;
    if (isDevice(mode) && this.context.settings.copyDevices) return tolerating(() => file.measure()) ?? 0;
    throw new StorageError('EINVAL');
  }

  release(file: File): void {
    if (!this.context.settings.cache) file.dropCache();
    tolerating(() => file.close());
  }

  quote(origin: number, path: ByteString): ByteString {
    return this.context.paths.quote(joinPath(this.bases[origin] ?? '', path));
  }

  /** Reports that the source could not be read whole, which stops all deletion. */
  unreadable(message: ByteString, cause?: unknown): void {
    this.context.fail(message, cause);
    this.context.outcome.ioErrors |= IoError.general;
  }

  vanished(what: 'file' | 'directory', origin: number, path: ByteString): void {
    this.context.warn(`${what} has vanished: ${this.quote(origin, path)}`);
    this.context.outcome.ioErrors |= IoError.vanished;
  }

  openFailed(entry: Entry, cause: unknown): void {
    if (failedWith(cause, 'ENOENT')) this.vanished('file', entry.origin, pathOf(entry));
    else this.unreadable(`send_files failed to open ${this.quote(entry.origin, pathOf(entry))}`, cause);
  }

  readFailed(entry: Entry, cause: unknown): void {
    this.unreadable(`read errors mapping ${this.quote(entry.origin, pathOf(entry))}`, cause);
  }

  /** For --remove-source-files. `copy` is the destination's file, where it is on this machine. */
  remove(entry: Entry, copy?: Pick<Stat, 'device' | 'inode'>): void {
    const { context } = this;
    const path = pathOf(entry);
    try {
      const stat = this.stat(entry);
      if (!stat) return;
      const changed = stat.mtime !== entry.mtime || stat.mtimeNanos !== entry.mtimeNanos;
      if (isSameFile(stat, copy)) {
        context.fail(`ERROR: Skipping sender remove of destination file: ${path}`);
      } else if (changed || (isRegular(stat.mode) && stat.size !== entry.size)) {
        context.fail(`ERROR: Skipping sender remove for changed file: ${path}`);
      } else {
        this.directory(entry.origin, entry.parent).removeFile(entry.name);
        context.notice('source-removed', path);
      }
    } catch (error) {
      context.fail(`sender failed to remove ${path}`, error);
    }
  }

  close(): void {
    this.cache.close();
  }
}
