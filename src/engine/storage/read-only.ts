import type { ByteString } from '../core/bytes.ts';
import { StorageError } from './error.ts';
import type { Directory, File, Inode, OpenOptions, Storage } from './storage.ts';
import { DirectoryWrapper } from './wrapper.ts';

function refuse(): never {
  throw new StorageError('EROFS');
}

/** The same file system, on which every write fails. A dry run works through it, so that no slip can change anything. */
export function readOnly(storage: Storage): Storage {
  return {
    capabilities: storage.capabilities,
    accounts: storage.accounts,
    limits: storage.limits,
    identity: () => storage.identity(),
    openRoot: () => new ReadOnlyDirectory(storage.openRoot()),
    openWorkingDirectory: () => new ReadOnlyDirectory(storage.openWorkingDirectory()),
  };
}

function readOnlyInode(inode: Inode): Inode {
  return {
    listXattrs: () => inode.listXattrs(),
    getXattr: (name) => inode.getXattr(name),
    setOwner: refuse,
    setMode: refuse,
    setTimes: refuse,
    setXattr: refuse,
    removeXattr: refuse,
  };
}

class ReadOnlyDirectory extends DirectoryWrapper {
  override createFile = refuse;
  override makeDirectory = refuse;
  override makeSymlink = refuse;
  override makeNode = refuse;
  override makeHardLink = refuse;
  override rename = refuse;
  override removeFile = refuse;
  override removeDirectory = refuse;

  openDirectory(name: ByteString): Directory {
    return new ReadOnlyDirectory(this.real.openDirectory(name));
  }

  override inode(name: ByteString): Inode {
    return readOnlyInode(this.real.inode(name));
  }

  override openFile(name: ByteString, options?: OpenOptions): File {
    const file = options?.write || options?.append ? refuse() : this.real.openFile(name, options);
    return {
      ...readOnlyInode(file),
      stat: () => file.stat(),
      measure: () => file.measure(),
      read: (...range) => file.read(...range),
      sync: () => file.sync(),
      dropCache: () => file.dropCache(),
      close: () => file.close(),
      write: refuse,
      copyFrom: refuse,
      truncate: refuse,
      preallocate: refuse,
      punchHole: refuse,
    };
  }
}
