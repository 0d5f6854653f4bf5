import { constants } from 'node:fs';
import type { ByteString } from '../../../core/bytes.ts';
import { PERMISSION_BITS } from '../../../core/mode.ts';
import { childPath } from '../../../core/path.ts';
import { AT_REMOVEDIR, AT_SYMLINK_NOFOLLOW, O_PATH } from '../../../sys/libc.ts';
import { StorageError, tolerating } from '../../error.ts';
import type { Directory, File, Inode, OpenOptions, Stat } from '../../storage.ts';
import { LinuxFile } from './file.ts';
import { NamedInode } from './inode.ts';
import type { Kernel } from './kernel.ts';
import { deviceNumber } from './stat-buffer.ts';

const { O_APPEND, O_CREAT, O_DIRECTORY, O_EXCL, O_NOATIME, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDWR, O_WRONLY } =
  constants;
export const DIRECTORY_FLAGS = O_PATH | O_DIRECTORY | O_NOFOLLOW;
export const CREATE_FLAGS = O_RDWR | O_CREAT | O_EXCL;
const DIRENT_LENGTH_AT = 16;
const DIRENT_NAME_AT = 19;

export class LinuxDirectory implements Directory {
  private users = 0;
  private isClosed = false;

  constructor(
    readonly kernel: Kernel,
    public fd: number,
    readonly path: ByteString,
  ) {}

  list(options?: Pick<OpenOptions, 'noAtime'>): ByteString[] {
    const { libc, scratch } = this.kernel;
    const fd = this.open('.', O_DIRECTORY, 0, options?.noAtime);
    try {
      const names: ByteString[] = [];
      for (;;) {
        const length = this.kernel.check(libc.getdents64(fd, scratch, scratch.length));
        if (length === 0) return names;
        addNames(names, scratch, length);
      }
    } finally {
      libc.close(fd);
    }
  }

  stat(name: ByteString): Stat | undefined {
    return this.kernel.stat(this.fd, name, AT_SYMLINK_NOFOLLOW);
  }

  inode(name: ByteString): Inode {
    return new NamedInode(this.kernel, this, name);
  }

  readLink(name: ByteString): ByteString {
    const { kernel } = this;
    const length = kernel.libc.readlinkat(this.fd, kernel.name(name), kernel.scratch, kernel.scratch.length);
    return kernel.scratch.toString('latin1', 0, kernel.check(length));
  }

  openDirectory(name: ByteString): Directory {
    return new LinuxDirectory(this.kernel, this.open(name, DIRECTORY_FLAGS, 0), childPath(this.path, name));
  }

  openFile(name: ByteString, options?: OpenOptions): File {
    let flags = O_NOCTTY;
    if (options?.append) flags |= O_WRONLY | O_APPEND | O_CREAT;
    if (!options?.wait) flags |= O_NONBLOCK;
    if (!options?.follow) flags |= O_NOFOLLOW;
    const fd = options?.write
      ? (tolerating(() => this.open(name, flags | O_RDWR, 0), 'EACCES') ?? this.open(name, flags | O_WRONLY, 0))
      : this.open(name, flags, 0o644, options?.noAtime);
    return new LinuxFile(this.kernel, fd);
  }

  createFile(name: ByteString, mode: number): File {
    return new LinuxFile(this.kernel, this.open(name, CREATE_FLAGS, mode & PERMISSION_BITS));
  }

  makeDirectory(name: ByteString, mode: number): void {
    const { kernel } = this;
    kernel.check(kernel.libc.mkdirat(this.fd, kernel.name(name), mode & PERMISSION_BITS));
  }

  makeSymlink(name: ByteString, target: ByteString): void {
    const { kernel } = this;
    kernel.check(kernel.libc.symlinkat(kernel.text(target), this.fd, kernel.name(name)));
  }

  makeNode(name: ByteString, mode: number, major: number, minor: number): void {
    const { kernel } = this;
    if (major >= 2 ** 12 || minor >= 2 ** 20) throw new StorageError('EINVAL');
    kernel.check(kernel.libc.mknodat(this.fd, kernel.name(name), mode, deviceNumber(major, minor)));
  }

  makeHardLink(name: ByteString, from: Directory, fromName: ByteString): void {
    const { kernel } = this;
    kernel.check(kernel.libc.linkat(fdOf(from), kernel.otherName(fromName), this.fd, kernel.name(name), 0));
  }

  rename(name: ByteString, to: Directory, toName: ByteString): void {
    const { kernel } = this;
    kernel.check(kernel.libc.renameat(this.fd, kernel.name(name), fdOf(to), kernel.otherName(toName)));
  }

  removeFile(name: ByteString): void {
    this.kernel.check(this.kernel.libc.unlinkat(this.fd, this.kernel.name(name), 0));
  }

  removeDirectory(name: ByteString): void {
    this.kernel.check(this.kernel.libc.unlinkat(this.fd, this.kernel.name(name), AT_REMOVEDIR));
  }

  /** A directory that we may not read, or a call that is missing, costs a wait for every file system. */
  sync(whole: boolean): void {
    const { kernel } = this;
    const { libc } = kernel;
    const syncThis = () => {
      const fd = this.open('.', O_DIRECTORY, 0);
      try {
        return kernel.check(whole ? libc.syncfs(fd) : libc.fsync(fd));
      } finally {
        libc.close(fd);
      }
    };
    if (tolerating(syncThis, 'EACCES', 'EPERM', 'ENOSYS', 'EINVAL', 'ENOTSUP') === undefined)
      kernel.check(libc.syncAll(0));
  }

  close(): void {
    this.isClosed = true;
    if (this.users > 0) return;
    if (this.fd >= 0) this.kernel.libc.close(this.fd);
    this.fd = -1;
  }

  /** A call on another thread must not find that its descriptor has become another file's, so `close` waits for it. */
  retain(): void {
    this.users++;
  }

  release(): void {
    if (--this.users === 0 && this.isClosed) this.close();
  }

  private open(name: ByteString, flags: number, mode: number, noAtime = false): number {
    const { kernel } = this;
    // Only a file's owner may ask for O_NOATIME; anyone else still gets to read it.
    const quietly = noAtime ? tolerating(() => this.open(name, flags | O_NOATIME, mode), 'EPERM', 'EINVAL') : undefined;
    return quietly ?? kernel.open(this.fd, kernel.name(name), flags, mode);
  }
}

/** Takes the names from what getdents64 has given. */
export function addNames(names: ByteString[], buffer: Buffer, length: number): void {
  const records = buffer.toString('latin1', 0, length);
  for (let at = 0; at < length; at += buffer.readUInt16LE(at + DIRENT_LENGTH_AT)) {
    const name = records.slice(at + DIRENT_NAME_AT, records.indexOf('\0', at + DIRENT_NAME_AT));
    if (name !== '.' && name !== '..') names.push(name);
  }
}

function fdOf(directory: Directory): number {
  if (!(directory instanceof LinuxDirectory)) throw new StorageError('EXDEV');
  return directory.fd;
}
