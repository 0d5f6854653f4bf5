import type { ByteString } from '../core/bytes.ts';
import { isRegular } from '../core/mode.ts';
import { StorageError } from './error.ts';
import { hasSameStamp, isSettled } from './stamp.ts';
import type { Directory, File, OpenOptions, Stat } from './storage.ts';
import { DirectoryWrapper } from './wrapper.ts';

const LARGEST_FILE = 64 * 1024;
const CAPACITY = 32 * 1024 * 1024;
const OVERHEAD = 512;
const LIFETIME_MILLISECONDS = 10_000;

/**
 * Small files that senders in one process have just read, for the next sender to take from memory. Each sender's scan
 * stats a file before it is opened, and a stat that shows any change drops the copy.
 */
export class SharedFiles {
  private readonly byDirectory = new Map<ByteString, Map<ByteString, HeldFile>>();
  private bytes = 0;

  /** A view for reading only. */
  view(directory: Directory): Directory {
    return new SharingDirectory(directory, this);
  }

  in(directory: Directory): Map<ByteString, HeldFile> | undefined {
    return this.byDirectory.get(directory.path);
  }

  /** Gives the file back as it is if it is not one to keep. */
  keep(directory: Directory, name: ByteString, file: File): File {
    if (this.bytes >= CAPACITY) return file;
    const stat = file.stat();
    if (!isRegular(stat.mode) || stat.size > LARGEST_FILE || !isSettled(stat)) return file;
    if (this.bytes === 0) setTimeout(() => this.clear(), LIFETIME_MILLISECONDS).unref();
    const content = Buffer.allocUnsafe(stat.size + 1);
    if (file.read(content, 0, content.length, 0) !== stat.size) return file;
    file.close();
    const held = hold(stat, content.subarray(0, stat.size));
    this.byDirectory.set(directory.path, (this.in(directory) ?? new Map()).set(name, held));
    this.bytes += stat.size + OVERHEAD;
    return held;
  }

  private clear(): void {
    this.byDirectory.clear();
    this.bytes = 0;
  }
}

class SharingDirectory extends DirectoryWrapper {
  constructor(
    real: Directory,
    private readonly shared: SharedFiles,
  ) {
    super(real);
  }

  openDirectory(name: ByteString): Directory {
    return this.shared.view(this.real.openDirectory(name));
  }

  override stat(name: ByteString): Stat | undefined {
    const stat = this.real.stat(name);
    const files = this.shared.in(this);
    if (files?.get(name)?.isStill(stat) === false) files.delete(name);
    return stat;
  }

  override openFile(name: ByteString, options?: OpenOptions): File {
    // What is read to its end without a stat, such as a list of names, may not be from an earlier client's time.
    if (options?.wait !== undefined) return this.real.openFile(name, options);
    return this.shared.in(this)?.get(name) ?? this.shared.keep(this, name, this.real.openFile(name, options));
  }
}

function refuse(): never {
  throw new StorageError('EBADF');
}

const ONLY_READ = {
  write: refuse,
  copyFrom: refuse,
  truncate: refuse,
  preallocate: refuse,
  punchHole: refuse,
  sync: refuse,
  setOwner: refuse,
  setMode: refuse,
  setTimes: refuse,
  listXattrs: refuse,
  getXattr: refuse,
  setXattr: refuse,
  removeXattr: refuse,
};

type HeldFile = File & { isStill(stat: Stat | undefined): boolean };

function hold(stat: Stat, content: Buffer): HeldFile {
  return {
    ...ONLY_READ,
    stat: () => stat,
    measure: () => stat.size,
    read: (buffer, offset, length, position) =>
      position < content.length ? content.copy(buffer, offset, position, position + length) : 0,
    isStill: (now) => hasSameStamp(stat, now),
    dropCache() {},
    close() {},
  };
}
