/** One file, directory or symlink of a store. */
export interface StoreEntry {
  /** From the store's top, such as `/docs/index.html`. The top itself is `/`. */
  readonly path: string;
  /** The type and the permission bits, as in `fs.Stats`. */
  readonly mode: number;
  /** A file's length in bytes. */
  readonly size: number;
  /** Whole seconds from 1970. */
  readonly mtime: number;
  readonly mtimeNanos?: number | undefined;
  readonly atime?: number | undefined;
  readonly uid?: number | undefined;
  readonly gid?: number | undefined;
  /** Where a symlink points. */
  readonly target?: string | undefined;
  /** The numbers of a device. */
  readonly major?: number | undefined;
  readonly minor?: number | undefined;
  /** Extended attributes, with ACLs among them as Linux keeps them. */
  readonly xattrs?: ReadonlyMap<string, Uint8Array> | undefined;
  /** In a store that has `link`: the same number for all the names of one file, and how many names it has. */
  readonly inode?: number | bigint | undefined;
  readonly links?: number | undefined;
}

/** What a store keeps besides files, directories and times to the second. Each is false if it is left out. */
export interface StoreFeatures {
  readonly modes?: boolean;
  readonly owners?: boolean;
  readonly nanoseconds?: boolean;
  readonly symlinks?: boolean;
  /** Devices, FIFOs and sockets. */
  readonly devices?: boolean;
  readonly xattrs?: boolean;
  /** Names that are not UTF-8. Each stray byte is given as U+DC00 plus its value. */
  readonly rawNames?: boolean;
  /** What `put` has stored survives a crash, so its source may be removed. */
  readonly durable?: boolean;
  /**
   * How many files may be worked on at once; 1 by default. With more, a large file is streamed: its `put` or `read`
   * may pause for long while other calls are made, and the size that `put` is given is only what is expected.
   */
  readonly concurrency?: number;
  /** How many files of a directory `remove` may be asked for at once; by default `concurrency`. */
  readonly removals?: number;
  /** The top has nowhere to keep attributes, so they are never said to differ. */
  readonly bareTop?: boolean;
}

/**
 * Somewhere to keep files that is not this machine's file system. No path that it is given leads through a symlink, and
 * it must tell apart names that differ only in case.
 *
 * An error whose `code` is a system's, such as `EACCES`, fails that one file. Any other error ends the transfer.
 */
export interface Store {
  readonly features: StoreFeatures;
  /** Undefined means "not there", and nothing else. */
  stat(path: string): Promise<StoreEntry | undefined>;
  /**
   * What one directory holds, in any order. A listing that is not whole must throw. An error that is yielded names
   * something that cannot be a file: a sender reports it, and goes on.
   */
  list(directory: string): AsyncIterable<StoreEntry | Error>;
  /** A piece that has been yielded must stay as it is. */
  read(file: StoreEntry): AsyncIterable<Uint8Array>;
  /**
   * Makes the entry in a directory that exists, with `content` if it is a file. It replaces a non-directory wholly or
   * not at all. A directory that is there already only takes the attributes.
   */
  put(entry: StoreEntry, content: AsyncIterable<Uint8Array>): Promise<void>;
  /** A directory is empty by then. */
  remove(entry: StoreEntry): Promise<void>;
  /** Gives what is at `entry.path` the entry's attributes. Without it, the entry is read and put again. */
  setAttributes?(entry: StoreEntry): Promise<void>;
  /** Renames a non-directory, replacing any other. Without it, the entry is copied and removed. */
  move?(entry: StoreEntry, path: string): Promise<void>;
  /** Gives a non-directory a further name, which is free. Without it, hard links become copies. */
  link?(entry: StoreEntry, path: string): Promise<void>;
  /** Does as `put` at `path`, with the content that is at `file.path`. Without it, the file is read and put. */
  copy?(file: StoreEntry, path: string): Promise<void>;
  /** Called before each pass, for a store that remembers what it has seen. */
  refresh?(): void;
  /** Called when a transfer into it has run to its end, before the sender is told so. */
  flush?(): Promise<void>;
  /** Called when kitesync is done with a store that it opened. After an abort, calls may still be under way. */
  close?(): void | Promise<void>;
}
