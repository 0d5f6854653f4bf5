import * as fs from 'node:fs';
import type { ByteString } from '../../../core/bytes.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { childPath } from '../../../core/path.ts';
import { foldCase } from '../../../core/windows.ts';
import { bestEffort, existing, failedWith, StorageError, tolerating } from '../../error.ts';
import type { Directory, File, Inode, OpenOptions, Stat } from '../../storage.ts';
import { unsupported } from '../portable/calls.ts';
import { looksShort, namesIn } from './aliases.ts';
import { call, lstat } from './calls.ts';
import { removeDirectory, removeFile, rename } from './displace.ts';
import { WindowsFile, WindowsInode } from './file.ts';
import { makeSymlink, noteRename, readLink, relinkTo } from './links.ts';
import { ambiguityOf, faultOf, isOnVolume, nativePath, refusal, refusalOf } from './names.ts';

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_WRONLY } = fs.constants;

/** A directory on a drive or a share. Every name is checked before Windows sees it. */
export class WindowsDirectory implements Directory {
  readonly makeNode = unsupported;
  readonly sync = unsupported;
  /** The inodes of the files that were last seen to be listed under a name like an 8.3 alias. */
  private shortNames = new Map<string, bigint | undefined>();

  constructor(readonly path: ByteString) {}

  list(): ByteString[] {
    return namesIn(this.path);
  }

  stat(name: ByteString): Stat | undefined {
    return lstat(this.native(name));
  }

  inode(name: ByteString): Inode {
    return new WindowsInode(this.native(name));
  }

  readLink(name: ByteString): ByteString {
    return readLink(this.reach(name));
  }

  openDirectory(name: ByteString): Directory {
    const path = this.reach(name);
    if (!isDirectory(existing(lstat(nativePath(path))).mode)) throw new StorageError('ENOTDIR');
    return new WindowsDirectory(path);
  }

  openFile(name: ByteString, { write, append, follow }: OpenOptions = {}): File {
    const path = this.native(name);
    // Windows has no O_NOFOLLOW.
    if (!follow && isSymlink(lstat(path)?.mode ?? 0)) throw new StorageError('ELOOP');
    const open = (access: number) => WindowsFile.open(path, access, 0o644);
    if (append) return open(O_WRONLY | O_APPEND | O_CREAT);
    return write ? (tolerating(() => open(O_RDWR), 'EACCES') ?? open(O_WRONLY)) : open(O_RDONLY);
  }

  createFile(name: ByteString, mode: number): File {
    const path = nativePath(this.admit(name));
    // Windows would make the file that a dangling link leads to.
    if (lstat(path)) throw new StorageError('EEXIST');
    return WindowsFile.open(path, O_RDWR | O_CREAT | O_EXCL, mode & 0o777);
  }

  makeDirectory(name: ByteString): void {
    const path = this.admit(name);
    call(() => fs.mkdirSync(nativePath(path)));
    relinkTo(path);
  }

  makeSymlink(name: ByteString, target: ByteString): void {
    makeSymlink(this.admit(name), target);
  }

  makeHardLink(name: ByteString, from: Directory, fromName: ByteString): void {
    try {
      call(() => fs.linkSync(own(from).native(fromName), nativePath(this.admit(name))));
    } catch (error) {
      // Node's word for "incorrect function", as on FAT.
      throw failedWith(error, 'EISDIR') ? new StorageError('ENOTSUP') : error;
    }
  }

  rename(name: ByteString, to: Directory, toName: ByteString): void {
    const [path, toPath] = [this.reach(name), own(to).admit(toName)];
    rename(nativePath(path), nativePath(toPath));
    noteRename(path, toPath);
  }

  removeFile(name: ByteString): void {
    removeFile(this.native(name));
  }

  removeDirectory(name: ByteString): void {
    removeDirectory(this.native(name));
  }

  close(): void {}

  private native(name: ByteString): string {
    return nativePath(this.reach(name));
  }

  /** The path of a name that is to be made. */
  private admit(name: ByteString): ByteString {
    const fault = refusalOf(name);
    if (fault) throw fault;
    return this.reach(name);
  }

  /** The path of a name, which leads to no file but one that is listed under it. */
  private reach(name: ByteString): ByteString {
    const ambiguity = ambiguityOf(name);
    const fault = faultOf(name) ?? (ambiguity && !this.list().includes(name) ? ambiguity : undefined);
    if (fault) throw fault;
    const path = childPath(this.path, name);
    // As in Windows itself, there is nothing above a drive or a share.
    if (name === '..' && !isOnVolume(path)) return this.path;
    if (looksShort(name) && this.isAlias(name)) throw refusal('Windows has this as the short name of another file');
    return path;
  }

  private isAlias(name: ByteString): boolean {
    const inodeOf = (each: ByteString) => lstat(nativePath(childPath(this.path, each)))?.inode;
    const inode = inodeOf(name);
    if (inode === undefined || this.shortNames.get(foldCase(name)) === inode) return false;
    const listed = this.list().filter((each) => looksShort(each) && !faultOf(each));
    this.shortNames = new Map(listed.map((each) => [foldCase(each), bestEffort(() => inodeOf(each))]));
    return !this.shortNames.has(foldCase(name));
  }
}

function own(directory: Directory): WindowsDirectory {
  if (directory instanceof WindowsDirectory) return directory;
  throw new StorageError('EXDEV');
}
