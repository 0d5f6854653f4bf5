import type { ByteString } from '../../core/bytes.ts';
import type { Directory, File, Inode, OpenOptions, Stat } from '../storage.ts';

/** Passes every call on. Behaviour is added to a backend by overriding some of them. */
export abstract class DirectoryWrapper implements Directory {
  readonly path: ByteString;

  constructor(readonly real: Directory) {
    this.path = real.path;
  }

  abstract openDirectory(name: ByteString): Directory;

  list(options?: Pick<OpenOptions, 'noAtime'>): ByteString[] {
    return this.real.list(options);
  }

  stat(name: ByteString): Stat | undefined {
    return this.real.stat(name);
  }

  inode(name: ByteString): Inode {
    return this.real.inode(name);
  }

  readLink(name: ByteString): ByteString {
    return this.real.readLink(name);
  }

  openFile(name: ByteString, options?: OpenOptions): File {
    return this.real.openFile(name, options);
  }

  createFile(name: ByteString, mode: number): File {
    return this.real.createFile(name, mode);
  }

  makeDirectory(name: ByteString, mode: number): void {
    this.real.makeDirectory(name, mode);
  }

  makeSymlink(name: ByteString, target: ByteString): void {
    this.real.makeSymlink(name, target);
  }

  makeNode(name: ByteString, mode: number, major: number, minor: number): void {
    this.real.makeNode(name, mode, major, minor);
  }

  makeHardLink(name: ByteString, from: Directory, fromName: ByteString): void {
    this.real.makeHardLink(name, unwrap(from), fromName);
  }

  rename(name: ByteString, to: Directory, toName: ByteString): void {
    this.real.rename(name, unwrap(to), toName);
  }

  removeFile(name: ByteString): void {
    this.real.removeFile(name);
  }

  removeDirectory(name: ByteString): void {
    this.real.removeDirectory(name);
  }

  sync(whole: boolean): void {
    this.real.sync(whole);
  }

  close(): void {
    this.real.close();
  }
}

const unwrap = (directory: Directory): Directory =>
  directory instanceof DirectoryWrapper ? unwrap(directory.real) : directory;
