import type { ByteString } from '../core/bytes.ts';
import type { Metadata, Stat } from '../core/entry.ts';
import type { EventSink } from '../core/events.ts';
import type { StorageError } from './error.ts';

export type { Stat };

export interface Timestamp {
  readonly seconds: number;
  readonly nanos: number;
}

/** What a backend can do beyond files, directories and links. An option that needs a missing one is refused. */
export interface Capabilities {
  /** Devices, FIFOs and sockets can be made. */
  readonly nodes: boolean;
  /** Extended attributes, and the ACLs kept in them. */
  readonly xattrs: boolean;
  readonly preallocate: boolean;
  readonly dropCache: boolean;
  readonly noAtime: boolean;
}

/** For a file system that cannot hold all that a transfer carries. */
export interface Limits {
  /** Why no file can be given this name, if none can. */
  refusalOf(name: ByteString): StorageError | undefined;
  /** Changes a mode and times to what `stat` would give once they were set. */
  fitMetadata(metadata: Metadata): void;
  /** The listed name of the file that `name` is an alias of, or else `name`. A directory's methods refuse aliases. */
  longNameOf(directory: ByteString, name: ByteString): ByteString;
  /**
   * As `createFile`, for a file that will replace `model` or be its copy, where a mode cannot say who may read it. From
   * its first moment it has the model's access or, if there is no such file, what one would inherit there.
   */
  createInPlaceOf?(place: Location, mode: number, model: Location): File;
  /** Throws if a regular file has content that no transfer carries, and that would be lost with it. */
  checkCarried?(file: Location): void;
}

/** What the engine has to know of a store that stands behind a `Storage`. */
export interface MountedStore {
  readonly concurrency: number;
  /** How many files may be removed at once. */
  readonly removals: number;
  /** Forgets what the store has said so far. */
  refresh(): Promise<void>;
  /** Whether a file of this size can pass in order, without being held whole. */
  streams(size: number): boolean;
  /** Whether it can have a file of this mode's type. */
  holds(mode: number): boolean;
  readonly hasHardLinks: boolean;
  /** It makes hard links, but does not tell which names are one file's. */
  readonly hidesLinks?: boolean;
  /** Whether it renames a file without a copy. */
  readonly canMove: boolean;
}

/** What the host of a store turns out to be like. */
export interface Host {
  /** Where paths that start with `/~/` lead. */
  readonly home: ByteString;
  /** These leave out what it cannot do. */
  readonly settings: { readonly devices?: false; readonly omitLinkTimes?: true };
}

/** A name in an open directory, which whoever asked for it closes. */
export type Location = { readonly directory: Directory; readonly name: ByteString };

/** Who the files are written as. */
export interface Identity {
  readonly uid: number;
  readonly gid: number;
  readonly groups: readonly number[];
  readonly umask: number;
}

/** The user and group database. Each look-up gives undefined when there is no such account. */
export interface Accounts {
  userName(uid: number): ByteString | undefined;
  groupName(gid: number): ByteString | undefined;
  userId(name: ByteString): number | undefined;
  groupId(name: ByteString): number | undefined;
  homeOf(user: ByteString): ByteString | undefined;
  /** A user's groups, the primary one first. */
  groupsOf(uid: number): number[] | undefined;
}

/**
 * A file system. Every method is synchronous, throws `StorageError` on failure and is not retried by callers.
 * Nothing follows a symlink unless it says so: `PathResolver` does that, one checked step at a time.
 */
export interface Storage {
  readonly capabilities: Capabilities;
  readonly accounts: Accounts;
  readonly limits?: Limits | undefined;
  /** What is written does not outlast the process, or not before `flush`. */
  readonly isVolatile?: boolean;
  /** Set for a mounted store, whose handles may throw `Pending`. */
  readonly store?: MountedStore | undefined;
  /** For a store behind a login: logs in, unless the link is up. Its warnings go to `emit` from then on. */
  reach?(emit: EventSink): Promise<Host>;
  identity(): Identity;
  openRoot(): Directory;
  /** If it cannot be entered, the failure may come with its first use. */
  openWorkingDirectory(): Directory;
  /** Called when a transfer into it has run to its end, before the sender is told so. */
  flush?(): Promise<void>;
  close?(): void | Promise<void>;
}

/** The attributes of one file, whether it is reached by an open handle or by name. */
export interface Inode {
  /** An id of -1 is left as it is. */
  setOwner(uid: number, gid: number): void;
  /** Takes a whole mode and applies its permission bits. Fails on a symlink. */
  setMode(mode: number): void;
  /** A time that is undefined is left as it is, the atime to the second. */
  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void;
  /** Empty where the file system has no extended attributes. */
  listXattrs(): ByteString[];
  /** Undefined when it is not set. */
  getXattr(name: ByteString): ByteString | undefined;
  setXattr(name: ByteString, value: ByteString): void;
  /** Does nothing when it is not set. */
  removeXattr(name: ByteString): void;
}

export interface OpenOptions {
  /** To write and, if the file allows it, to read. */
  readonly write?: boolean;
  /** Write only, always at the end; creates the file with mode 644 if need be. */
  readonly append?: boolean;
  /** Wait for the other end of a FIFO, and in reads. Without it a planted FIFO cannot stall us. */
  readonly wait?: boolean;
  readonly noAtime?: boolean;
  /** Let the kernel follow a last symlink: the only way through /proc's links to pipes. */
  readonly follow?: boolean;
  /** It will be read from start to end, by a caller that can wait, so a store need not fetch it whole. */
  readonly inOrder?: boolean;
}

/**
 * An open directory, which stays the same directory whatever happens to its path.
 * A `name` is one path component; one with a slash or a NUL is refused. `.` is the directory itself.
 */
export interface Directory {
  /** Its absolute path, free of symlinks, as of when it was opened. */
  readonly path: ByteString;
  /** The names in it, in no order, without `.` and `..`. */
  list(options?: Pick<OpenOptions, 'noAtime'>): ByteString[];
  /** A store's directory waits here to be listed, after which `list` and `stat` answer at once. */
  load?(): void;
  /** What the listing of a store's directory had that cannot be files, in words. */
  refusals?(): readonly ByteString[];
  /** Undefined when there is no such name. */
  stat(name: ByteString): Stat | undefined;
  inode(name: ByteString): Inode;
  readLink(name: ByteString): ByteString;
  /** Needs no permission on the directory itself. */
  openDirectory(name: ByteString): Directory;
  openFile(name: ByteString, options?: OpenOptions): File;
  /** Like every method that makes a name, fails with EEXIST rather than replace one. The umask applies to modes. */
  createFile(name: ByteString, mode: number): File;
  makeDirectory(name: ByteString, mode: number): void;
  makeSymlink(name: ByteString, target: ByteString): void;
  /** A device, FIFO or socket, by the type bits of `mode`. */
  makeNode(name: ByteString, mode: number, major: number, minor: number): void;
  makeHardLink(name: ByteString, from: Directory, fromName: ByteString): void;
  /** Atomically replaces any file at the new name. Fails with EXDEV across file systems. */
  rename(name: ByteString, to: Directory, toName: ByteString): void;
  removeFile(name: ByteString): void;
  removeDirectory(name: ByteString): void;
  /** Returns once its names are on the disk or, with `whole`, everything on its file system. */
  sync(whole: boolean): void;
  close(): void;
}

export interface File extends Inode {
  stat(): Stat;
  /** The length of the content, which for a device is not its size. */
  measure(): number;
  /** Returns the bytes read, which may be fewer than asked, and 0 at the end. A position of -1 reads on, for pipes. */
  read(buffer: Buffer, offset: number, length: number, position: number): number;
  /** Writes it all, or throws. A position of -1 writes on. */
  write(buffer: Buffer, offset: number, length: number, position: number): void;
  /**
   * Has the kernel copy or share up to `length` bytes of `source`, and returns how many. 0 means that the source ended
   * or that it cannot be done this way: go on with `read` and `write`.
   */
  copyFrom?(source: File, sourcePosition: number, length: number, position: number): number;
  truncate(size: number): void;
  /** Reserves disk space without changing the size. */
  preallocate(size: number): void;
  /** Makes a range read as zeros, freeing its blocks where the file system can. */
  punchHole(position: number, length: number): void;
  /** Returns once the content is on the disk. */
  sync(): void;
  /**
   * Has a store take this new file as it is written, in order and with the attributes that it has now. It lands once it
   * is renamed to `target`, and nowhere else.
   */
  streamTo?(target: Location, size: number): void;
  /** Of a store's stream: gives a promise while it has no room for more, or cannot yet give this range. */
  ready?(position?: number, length?: number): Promise<void> | undefined;
  /** Asks the system not to keep this file's pages. */
  dropCache(): void;
  /** May report a write that failed late. The handle is gone either way. */
  close(): void;
}
