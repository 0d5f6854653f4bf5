import type { ByteString } from '../core/bytes.ts';
import { isDirectory, isSymlink } from '../core/mode.ts';
import { Waker } from '../core/waker.ts';
import { ACCESS_ACL, DEFAULT_ACL } from './acl.ts';
import { bestEffort, failedWith, type StorageError } from './error.ts';
import type { Likeness, Matches } from './likeness.ts';
import { changing, type Eventually, patiently } from './pending.ts';
import type { Directory, File, Inode, Location, OpenOptions, Stat, Timestamp } from './storage.ts';

export type { Eventually };
export type Xattrs = ReadonlyMap<ByteString, ByteString>;
export type XattrChoice = (name: ByteString) => boolean;

/** Costs no promise where `value` is none. */
export function after<T, U>(value: Eventually<T>, use: (value: T) => Eventually<U>): Eventually<U> {
  return value instanceof Promise ? value.then(use) : use(value);
}

export const NO_XATTRS: Xattrs = new Map();
/** The most names that one `lookAll` takes. */
export const MAX_LOOKS = 128;

/** All that is known of a file without reading it. */
export interface Found extends Stat {
  /** A symlink's target. */
  target?: ByteString;
  /** Those that were asked for, or why they cannot be read. */
  xattrs?: Xattrs | StorageError;
}

/** Undefined where there is nothing of that name. */
export type Look = Found | StorageError | undefined;

export interface SmallFile {
  readonly name: ByteString;
  readonly size: number;
}

export interface Place extends Location {
  readonly noAtime: boolean;
}

/** A small file, to be written under a temporary name, given its attributes and renamed, all in one go. */
export interface WholeFile extends Location {
  readonly temporaryName: ByteString;
  readonly birthMode: number;
  readonly content: Buffer;
  readonly size: number;
  /** A file of just that size, to be read into `content` first. */
  readonly source: Place | undefined;
  /** Each is set only if it is given, and an id only if it is not -1. */
  readonly access: { readonly uid: number; readonly gid: number; readonly mode: number | undefined };
  readonly times: { readonly mtime: Timestamp; readonly atime: Timestamp } | undefined;
}

/**
 * The calls that a transfer makes often, in a form that may overlap. Each has the contract of the storage method of
 * its name, and a handle that is given to one stays open until it ends. This class makes them at once, as any backend
 * allows; `LinuxIo` can make them on other threads.
 */
export class Io {
  /** Woken when `jobs` grows, and by whoever ends one. */
  readonly changed = new Waker();
  isSerial = false;

  constructor(
    private readonly fixedJobs = 1,
    /** An end is a store, whose handles may throw `Pending`. */
    readonly hasStore = false,
  ) {}

  /** How many jobs are worth having now. */
  get jobs(): number {
    return this.isSerial ? 1 : this.fixedJobs;
  }

  /** Leaves one job from here on, for work whose order decides its result. */
  serialize(): void {
    this.isSerial = true;
  }

  /** Whether calls take their time in waiting, and not in work. */
  get isWaiting(): boolean {
    return this.hasStore;
  }

  /** Tells of jobs that begin, or with -1 end. */
  countJobs(_change: number): void {}

  /** Whether files on this device are best streamed one at a time. */
  spins(_device: number): boolean {
    return false;
  }

  list(directory: Directory, options?: OpenOptions): Eventually<ByteString[]> {
    return patiently(() => directory.list(options));
  }

  /** A failure is given in its name's place. */
  lookAll(directory: Directory, names: readonly ByteString[], xattrs?: XattrChoice): Eventually<Look[]> {
    return patiently(() => names.map((name) => orFailure(() => lookAt(directory, name, xattrs))));
  }

  async look(directory: Directory, name: ByteString, xattrs?: XattrChoice): Promise<Found | undefined> {
    const [found] = await this.lookAll(directory, [name], xattrs);
    if (found instanceof Error) throw found;
    return found;
  }

  /** Whether `match` can do anything with this directory and those below it. */
  canMatch(_directory: Directory): boolean {
    return false;
  }

  /** Compares some of the names, from `first` on, with their namesakes in `other`. A backend may answer for none. */
  match(
    _directory: Directory,
    _other: Directory,
    _names: readonly ByteString[],
    _first: number,
    _likeness: Likeness,
  ): Promise<Matches> | undefined {
    return undefined;
  }

  /** Whether one read of the file gave just `size` bytes, though a byte more was asked for. It never fails. */
  readWhole({ directory, name, noAtime }: Place, buffer: Buffer, size: number): Eventually<boolean> {
    return patiently(() => {
      const file = bestEffort(() => directory.openFile(name, { noAtime }));
      const count = bestEffort(() => file?.read(buffer, 0, size + 1, 0));
      bestEffort(() => file?.close());
      return count === size;
    });
  }

  /**
   * Whether the first few of these small files, as many as fit `buffer` twice, have the same bytes as their namesakes in
   * `other`. One that is not simply read in full is undefined, and a backend may answer for none.
   */
  compareSmall(
    _directory: Directory,
    _other: Directory,
    _files: readonly SmallFile[],
    _buffer: Buffer,
    _options: OpenOptions,
  ): Eventually<(boolean | undefined)[]> {
    return [];
  }

  /** False if it could not be done so, which leaves nothing behind. The separate calls then show why. */
  placeWhole(_file: WholeFile): Eventually<boolean> {
    return false;
  }

  openDirectory(directory: Directory, name: ByteString): Eventually<Directory> {
    return patiently(() => directory.openDirectory(name));
  }

  openFile(directory: Directory, name: ByteString, options?: OpenOptions): Eventually<File> {
    return patiently(() => directory.openFile(name, options));
  }

  createFile(directory: Directory, name: ByteString, mode: number): Eventually<File> {
    return patiently(() => directory.createFile(name, mode));
  }

  makeDirectory(directory: Directory, name: ByteString, mode: number): Eventually<void> {
    return changing(() => directory.makeDirectory(name, mode));
  }

  makeSymlink(directory: Directory, name: ByteString, target: ByteString): Eventually<void> {
    return changing(() => directory.makeSymlink(name, target));
  }

  makeHardLink(directory: Directory, name: ByteString, from: Directory, fromName: ByteString): Eventually<void> {
    return changing(() => directory.makeHardLink(name, from, fromName));
  }

  rename(directory: Directory, name: ByteString, to: Directory, toName: ByteString): Eventually<void> {
    return changing(() => directory.rename(name, to, toName));
  }

  removeFile(directory: Directory, name: ByteString): Eventually<void> {
    return changing(() => directory.removeFile(name));
  }

  /** Takes no more names than `lookAll`, or than a store does at once. A failure is given in its name's place. */
  removeFiles(directory: Directory, names: readonly ByteString[]): Promise<(StorageError | undefined)[]> {
    const remove = async (name: ByteString) => void (await changing(() => directory.removeFile(name)));
    return Promise.all(names.map((name) => remove(name).catch(asFailure)));
  }

  removeDirectory(directory: Directory, name: ByteString): Eventually<void> {
    return changing(() => directory.removeDirectory(name));
  }

  stat(file: File): Eventually<Stat> {
    return file.stat();
  }

  /** Where reads would wait, has the disk start on this file, and lets the other jobs go first. It never fails. */
  prefetch(_file: File, _size: number): Eventually<void> {}

  /** Fills the start of `buffer`. */
  read(file: File, buffer: Buffer, length: number, position: number): Eventually<number> {
    return patiently(() => file.read(buffer, 0, length, position));
  }

  write(file: File, buffer: Buffer, length: number, position: number): Eventually<void> {
    file.write(buffer, 0, length, position);
    return file.ready?.();
  }

  /** From the same position of `source`. */
  copyFrom(file: File, source: File, length: number, position: number): Eventually<number> {
    return file.copyFrom?.(source, position, length, position) ?? 0;
  }

  truncate(file: File, size: number): Eventually<void> {
    return file.truncate(size);
  }

  sync(file: File): Eventually<void> {
    return changing(() => file.sync());
  }

  close(file: File): Eventually<void> {
    return file.close();
  }

  setOwner(inode: Inode, uid: number, gid: number): Eventually<void> {
    return changing(() => inode.setOwner(uid, gid));
  }

  setMode(inode: Inode, mode: number): Eventually<void> {
    return changing(() => inode.setMode(mode));
  }

  setTimes(inode: Inode, mtime: Timestamp | undefined, atime: Timestamp | undefined): Eventually<void> {
    return changing(() => inode.setTimes(mtime, atime));
  }

  readXattrs(inode: Inode, mode: number, wanted: XattrChoice): Eventually<Xattrs> {
    return readXattrs(inode, mode, wanted);
  }

  /** With no value, removes it. */
  setXattr(inode: Inode, name: ByteString, value: ByteString | undefined): Eventually<void> {
    return changing(() => (value === undefined ? inode.removeXattr(name) : inode.setXattr(name, value)));
  }
}

export function lookAt(directory: Directory, name: ByteString, xattrs?: XattrChoice): Found | undefined {
  const found: Found | undefined = directory.stat(name);
  if (found && isSymlink(found.mode)) found.target = directory.readLink(name);
  if (found && xattrs) found.xattrs = orFailure(() => readXattrs(directory.inode(name), found.mode, xattrs));
  return found;
}

/** The xattrs to ask a file for. Its ACLs need not be among those that are listed, as on ntfs-3g. */
export function xattrNames(listed: readonly ByteString[], mode: number): Set<ByteString> {
  const acls = isSymlink(mode) ? [] : isDirectory(mode) ? [ACCESS_ACL, DEFAULT_ACL] : [ACCESS_ACL];
  return new Set([...listed, ...acls]);
}

export function readXattrs(inode: Inode, mode: number, wanted: XattrChoice): Xattrs {
  const values = new Map<ByteString, ByteString>();
  for (const name of xattrNames(inode.listXattrs(), mode)) {
    const value = wanted(name) ? inode.getXattr(name) : undefined;
    if (value !== undefined) values.set(name, value);
  }
  return values;
}

export function orFailure<T>(action: () => T): T | StorageError {
  try {
    return action();
  } catch (error) {
    return asFailure(error);
  }
}

/** Any other error is thrown on. */
export function asFailure(error: unknown): StorageError {
  if (failedWith(error)) return error;
  throw error;
}
