import type { ByteString } from '../../core/bytes.ts';
import { type Entry, pathOf, Role } from '../../core/entry.ts';
import { isDevice, isRegular } from '../../core/mode.ts';
import { joinPath } from '../../core/path.ts';
import { bestEffort, bestEffortSoon, failedWith, StorageError, tolerating } from '../../storage/error.ts';
import { after, type Eventually, type Place } from '../../storage/io.ts';
import { changing, patiently } from '../../storage/pending.ts';
import type { SharedFiles } from '../../storage/shared-files.ts';
import { isSameFile } from '../../storage/stamp.ts';
import type { Directory, File, OpenOptions, Stat } from '../../storage/storage.ts';
import type { Context, Shared } from '../context.ts';
import { DirectoryCache } from '../directory-cache.ts';
import { IoError } from '../outcome.ts';

/** Below this a file is read in one call, without a stat, and is not worth a kernel copy. */
export const SMALL_FILE = 64 * 1024;
const MAX_OPEN_BASES = 4;

/** Finds the source's files again from their entries. It follows only the symlinks that the scan chose to follow. */
export class SourceTree {
  private readonly bases: ByteString[] = [];
  private readonly origins = new Map<ByteString, number>();
  private readonly followed = new Set<string>();
  private readonly caches = new Map<number, DirectoryCache>();
  private removals: Promise<unknown> | undefined;
  private readonly inOrder: OpenOptions;

  constructor(private readonly context: Shared) {
    this.inOrder = { ...context.readOptions, inOrder: true };
  }

  /** The number that entries under `base` carry. */
  originOf(base: ByteString): number {
    const origin = this.origins.get(base) ?? this.bases.push(base) - 1;
    this.origins.set(base, origin);
    return origin;
  }

  readonly baseOf = ({ origin }: Entry): ByteString => this.bases[origin] ?? '';

  /** Valid as briefly as any handle of a `DirectoryCache`. */
  directory(origin: number, path: ByteString): Directory {
    return this.cacheOf(origin).get(path);
  }

  /** See `DirectoryCache.prepare`. */
  prepare(origin: number, path: ByteString): Promise<void> | undefined {
    return origin < this.bases.length ? this.cacheOf(origin).prepare(path) : undefined;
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
    return this.at(entry, (directory, name) => directory.stat(name));
  }

  open(entry: Entry, inOrder = false): File {
    const options = inOrder ? this.inOrder : this.context.readOptions;
    return this.at(entry, (parent, name) => parent.openFile(name, options));
  }

  /** The same, to be read in order, and in a way that may overlap with other calls. */
  openSoon(entry: Entry): Eventually<File> {
    if (!this.isByName(entry)) return patiently(() => this.open(entry, true));
    return this.context.io.openFile(this.directory(entry.origin, entry.parent), entry.name, this.inOrder);
  }

  /**
   * The whole of a small file, in `buffer` or shared with others. Undefined if it cannot be read in one go, or is not of
   * the size that the scan saw, which asking for a byte more shows.
   */
  readSmall(entry: Entry, buffer: Buffer): Eventually<Buffer | undefined> {
    const { io, settings, paths } = this.context;
    const shared = paths.module?.sharedFiles;
    const seen = entry.extras?.stat;
    const known = seen && shared?.get(seen);
    if (known) return known;
    const keeper = seen && !io.isWaiting && shared?.wants(seen) ? shared : undefined;
    if (keeper || !settings.cache || !this.isByName(entry))
      return patiently(() => this.readOpened(entry, buffer, keeper));
    if (!io.isWaiting) return this.readByName(entry, buffer);
    return after(this.prepare(entry.origin, entry.parent), () => this.readByName(entry, buffer));
  }

  /** Where an entry's file is, if nothing more than its name is needed to read it. Valid until the next `await`. */
  placeOf(entry: Entry): Place | undefined {
    const directory = this.isByName(entry) ? bestEffort(() => this.directory(entry.origin, entry.parent)) : undefined;
    return directory && { directory, name: entry.name, noAtime: this.context.settings.openNoatime };
  }

  /** How much there is to send now, which the scan may have seen otherwise. */
  sizeOf(file: File, { mode, size }: Stat = file.stat()): number {
    if (isRegular(mode)) return size;
    if (isDevice(mode) && this.context.settings.copyDevices)
      return tolerating(() => file.measure(), 'ESPIPE', 'EINVAL') ?? 0;
    throw new StorageError('EINVAL');
  }

  async release(file: File): Promise<void> {
    if (!this.context.settings.cache) file.dropCache();
    await bestEffortSoon(() => this.context.io.close(file));
  }

  quote(origin: number, path: ByteString): ByteString {
    return this.context.paths.quote(joinPath(this.bases[origin] ?? '', path));
  }

  /** Reports that the source could not be read whole, which stops all deletion. */
  unreadable(job: Context, message: ByteString, cause?: unknown): void {
    job.fail(message, cause);
    job.outcome.ioErrors |= IoError.general;
  }

  vanished(job: Context, what: 'file' | 'directory', origin: number, path: ByteString): void {
    job.warn(`${what} has vanished: ${this.quote(origin, path)}`);
    job.outcome.ioErrors |= IoError.vanished;
  }

  openFailed(job: Context, entry: Entry, cause: unknown): void {
    if (failedWith(cause, 'ENOENT')) this.vanished(job, 'file', entry.origin, pathOf(entry));
    else this.unreadable(job, `send_files failed to open ${this.quote(entry.origin, pathOf(entry))}`, cause);
  }

  readFailed(job: Context, entry: Entry, cause: unknown): void {
    this.unreadable(job, `read errors mapping ${this.quote(entry.origin, pathOf(entry))}`, cause);
  }

  /** For --remove-source-files. `copy` is the destination's file, where it is on this machine. */
  remove(context: Context, entry: Entry, copy?: Pick<Stat, 'device' | 'inode'>): void {
    const path = pathOf(entry);
    const fail = (error: unknown) =>
      failedWith(error, 'ENOENT') || context.fail(`sender failed to remove ${path}`, error);
    try {
      const stat = this.stat(entry);
      if (!stat || context.settings.keepsSource?.(path)) return;
      const changed = stat.mtime !== entry.mtime || stat.mtimeNanos !== entry.mtimeNanos;
      if (isSameFile(stat, copy)) {
        context.fail(`ERROR: Skipping sender remove of destination file: ${path}`);
      } else if (changed || (isRegular(stat.mode) && stat.size !== entry.size)) {
        context.fail(`ERROR: Skipping sender remove for changed file: ${path}`);
      } else {
        const holder = () => this.directory(entry.origin, entry.parent);
        if (isRegular(stat.mode)) context.storage.limits?.checkCarried?.({ directory: holder(), name: entry.name });
        const removal = changing(() => holder().removeFile(entry.name));
        const noted = after(removal, () => context.notice('source-removed', path));
        if (noted) this.removals = Promise.all([this.removals, noted.catch(fail)]);
        // Its failure is heard in `finishRemovals`.
        this.removals?.catch(() => {});
      }
    } catch (error) {
      fail(error);
    }
  }

  /** Waits for what is being removed from a store, and has the store keep to that. */
  async finishRemovals(): Promise<void> {
    await this.removals?.then(() => this.context.storage.flush?.());
  }

  close(): void {
    for (const cache of this.caches.values()) cache.close();
  }

  private readByName(entry: Entry, buffer: Buffer): Eventually<Buffer | undefined> {
    const place = this.placeOf(entry);
    return (
      place && after(this.context.io.readWhole(place, buffer, entry.size), (isWhole) => (isWhole ? buffer : undefined))
    );
  }

  private readOpened(entry: Entry, buffer: Buffer, keeper: SharedFiles | undefined): Buffer | undefined {
    const { size, extras } = entry;
    const file = bestEffort(() => this.open(entry));
    if (!file) return undefined;
    const read = () => (file.read(buffer, 0, size + 1, 0) === size ? buffer : undefined);
    const content = bestEffort(() => (keeper && extras?.stat ? keeper.keep(extras.stat, file) : read()));
    if (!this.context.settings.cache) file.dropCache();
    bestEffort(() => file.close());
    return content;
  }

  /** False for a symlink that is followed, and for an entry that another tree has scanned. */
  private isByName({ role, origin }: Entry): boolean {
    return !(role & Role.followed) && origin < this.bases.length;
  }

  private cacheOf(origin: number): DirectoryCache {
    const known = this.caches.get(origin);
    if (known) return known;
    const { io, paths } = this.context;
    if (this.caches.size >= Math.min(io.jobs, MAX_OPEN_BASES)) {
      this.close();
      this.caches.clear();
    }
    const cache = new DirectoryCache(
      () => paths.source.openDirectory(paths.home, this.bases[origin] ?? ''),
      io,
      (parent, name, path) =>
        this.followed.has(`${origin}/${path}`) ? paths.source.openDirectory(parent, name) : parent.openDirectory(name),
    );
    this.caches.set(origin, cache);
    return cache;
  }
}
