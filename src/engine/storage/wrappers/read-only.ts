import type { ByteString } from '../../core/bytes.ts';
import { failing } from '../error.ts';
import type { Directory, File, Inode, OpenOptions, Storage } from '../storage.ts';
import { DirectoryWrapper } from './wrapper.ts';

const refuse = failing('EROFS');

/** The same file system, on which every write fails. A dry run works through it, so that no slip can change anything. */
export function readOnly(storage: Storage): Storage {
  return {
    capabilities: storage.capabilities,
    accounts: storage.accounts,
    limits: storage.limits,
    isVolatile: storage.isVolatile,
    store: storage.store,
    identity: () => storage.identity(),
    openRoot: () => new ReadOnlyDirectory(storage.openRoot()),
    openWorkingDirectory: () => new ReadOnlyDirectory(storage.openWorkingDirectory()),
  };
}

/** The handle behind a read-only one, for a backend's faster ways to read. Nothing may be written through it. */
export function forReading<Handle extends Directory | Inode>(handle: Handle): Handle {
  const isGuarded = handle instanceof ReadOnlyDirectory || handle instanceof ReadOnlyInode;
  return isGuarded ? (handle.real as unknown as Handle) : handle;
}

class ReadOnlyInode<Real extends Inode> implements Inode {
  setOwner = refuse;
  setMode = refuse;
  setTimes = refuse;
  setXattr = refuse;
  removeXattr = refuse;

  constructor(readonly real: Real) {}

  listXattrs = () => this.real.listXattrs();
  getXattr = (name: ByteString) => this.real.getXattr(name);
}

export class ReadOnlyFile extends ReadOnlyInode<File> implements File {
  write = refuse;
  copyFrom = refuse;
  truncate = refuse;
  preallocate = refuse;
  punchHole = refuse;
  sync = () => {};
  stat = () => this.real.stat();
  measure = () => this.real.measure();
  read: File['read'] = (...range) => this.real.read(...range);
  ready = this.real.ready?.bind(this.real);
  dropCache = () => this.real.dropCache();
  close = () => this.real.close();
}

export class ReadOnlyDirectory extends DirectoryWrapper {
  override createFile = refuse;
  override makeDirectory = refuse;
  override makeSymlink = refuse;
  override makeNode = refuse;
  override makeHardLink = refuse;
  override rename = refuse;
  override removeFile = refuse;
  override removeDirectory = refuse;
  override load = this.real.load?.bind(this.real);
  override refusals = this.real.refusals?.bind(this.real);

  override openDirectory(name: ByteString): Directory {
    return new ReadOnlyDirectory(this.real.openDirectory(name));
  }

  override inode(name: ByteString): Inode {
    return new ReadOnlyInode(this.real.inode(name));
  }

  override openFile(name: ByteString, options?: OpenOptions): File {
    return options?.write || options?.append ? refuse() : new ReadOnlyFile(this.real.openFile(name, options));
  }
}
