import { type ByteString, toBuffer } from '../../core/bytes.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../../core/mode.ts';
import { MAX_PATH } from '../../core/path.ts';
import { bestEffort, existing, ifPresent } from '../error.ts';
import { readWhole } from '../files/read-whole.ts';
import type { Directory, File, Inode, OpenOptions, Stat, Storage } from '../storage.ts';
import { FakeInode, realPermissions, withRecord } from './fake-super/inode.ts';
import { DirectoryWrapper } from './wrapper.ts';

/**
 * Lets any user keep what only root could: owners, special bits, devices and symlinks become plain files with a record
 * in an extended attribute. The records are rsync's, so either program reads the other's.
 */
export function withFakeSuper(storage: Storage): Storage {
  return {
    ...storage,
    openRoot: () => new FakeDirectory(storage.openRoot()),
    openWorkingDirectory: () => new FakeDirectory(storage.openWorkingDirectory()),
  };
}

export class FakeDirectory extends DirectoryWrapper {
  override stat(name: ByteString): Stat | undefined {
    const stat = this.real.stat(name);
    if (!stat || !(isRegular(stat.mode) || isDirectory(stat.mode))) return stat;
    return ifPresent(() => withRecord(stat, this.real.inode(name)));
  }

  override inode(name: ByteString): Inode {
    return new FakeInode(this.real.inode(name), () => existing(this.real.stat(name)));
  }

  override readLink(name: ByteString): ByteString {
    if (isSymlink(this.real.stat(name)?.mode ?? 0)) return this.real.readLink(name);
    return readWhole(this.real.openFile(name), MAX_PATH).toString('latin1');
  }

  override openDirectory(name: ByteString): Directory {
    return new FakeDirectory(this.real.openDirectory(name));
  }

  override openFile(name: ByteString, options?: OpenOptions): File {
    return new FakeFile(this.real.openFile(name, options));
  }

  override createFile(name: ByteString, mode: number): File {
    return new FakeFile(this.real.createFile(name, realPermissions(mode)));
  }

  override makeDirectory(name: ByteString, mode: number): void {
    this.real.makeDirectory(name, realPermissions(mode | FileType.directory));
  }

  override makeSymlink(name: ByteString, target: ByteString): void {
    this.makeStandIn(name, target, { mode: FileType.symlink | 0o777 });
  }

  override makeNode(name: ByteString, mode: number, major: number, minor: number): void {
    this.makeStandIn(name, '', { mode, major, minor });
  }

  private makeStandIn(name: ByteString, content: ByteString, changes: Partial<Stat>): void {
    const file = new FakeFile(this.real.createFile(name, 0o600));
    try {
      file.write(toBuffer(content), 0, content.length, 0);
      file.record(() => changes);
      file.close();
    } catch (error) {
      // Without its record it would pass for a regular file.
      bestEffort(() => file.close());
      bestEffort(() => this.real.removeFile(name));
      throw error;
    }
  }
}

class FakeFile extends FakeInode implements File {
  constructor(readonly file: File) {
    super(file, () => file.stat());
  }

  stat = () => withRecord(this.file.stat(), this.file);
  measure = () => this.file.measure();
  read: File['read'] = (...range) => this.file.read(...range);
  write: File['write'] = (...range) => this.file.write(...range);
  copyFrom: File['copyFrom'] = (source, ...range) =>
    this.file.copyFrom?.(source instanceof FakeFile ? source.file : source, ...range) ?? 0;
  truncate = (size: number) => this.file.truncate(size);
  preallocate = (size: number) => this.file.preallocate(size);
  punchHole: File['punchHole'] = (...range) => this.file.punchHole(...range);
  sync = () => this.file.sync();
  dropCache = () => this.file.dropCache();
  close = () => this.file.close();
}
