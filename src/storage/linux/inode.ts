import { constants } from 'node:fs';
import { type ByteString, toBuffer } from '../../core/bytes.ts';
import { isDirectory, isRegular, PERMISSION_BITS } from '../../core/mode.ts';
import { AT_FDCWD, AT_SYMLINK_NOFOLLOW, O_CLOEXEC, SYS_FCHMODAT2 } from '../../sys/libc.ts';
import { StorageError } from '../error.ts';
import type { Inode, Timestamp } from '../storage.ts';
import type { Kernel } from './kernel.ts';
import { getXattr, listXattrs, removeXattr, setXattr, type XattrTarget } from './xattrs.ts';

const OPEN_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK | O_CLOEXEC;

/** A file's attributes, reached by its name in an open directory. */
export class NamedInode implements Inode {
  constructor(
    private readonly kernel: Kernel,
    private readonly directory: { readonly fd: number },
    private readonly name: ByteString,
  ) {}

  setOwner(uid: number, gid: number): void {
    const { kernel } = this;
    kernel.check(
      kernel.libc.fchownat(this.directory.fd, kernel.name(this.name), uid | 0, gid | 0, AT_SYMLINK_NOFOLLOW),
    );
  }

  setMode(mode: number): void {
    const { kernel } = this;
    const { libc } = kernel;
    const name = kernel.name(this.name);
    const bits = mode & PERMISSION_BITS;
    // Before Linux 6.6 the C library goes through /proc to avoid a symlink, and a chroot has no /proc.
    if (libc.syscall(SYS_FCHMODAT2, this.directory.fd, name, bits, AT_SYMLINK_NOFOLLOW) === 0) return;
    if (libc.fchmodat(this.directory.fd, name, bits, AT_SYMLINK_NOFOLLOW) === 0) return;
    const failure = StorageError.fromErrno(libc.errno());
    if (failure.code !== 'ENOTSUP') throw failure;
    this.opened((fd) => kernel.check(libc.fchmod(fd, bits)));
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    const { kernel } = this;
    const times = kernel.times(mtime, atime);
    kernel.check(kernel.libc.utimensat(this.directory.fd, kernel.name(this.name), times, AT_SYMLINK_NOFOLLOW));
  }

  listXattrs(): ByteString[] {
    return this.withTarget((target) => listXattrs(this.kernel, target), []);
  }

  getXattr(name: ByteString): ByteString | undefined {
    return this.withTarget((target) => getXattr(this.kernel, target, name) ?? null, null) ?? undefined;
  }

  setXattr(name: ByteString, value: ByteString): void {
    this.withTarget((target) => setXattr(this.kernel, target, name, value));
  }

  removeXattr(name: ByteString): void {
    this.withTarget((target) => removeXattr(this.kernel, target, name));
  }

  /** Xattr calls take no directory handle: /proc stands in for one, and failing that the file is opened. */
  private withTarget<T>(use: (target: XattrTarget) => T, unreachable?: T): T {
    const { kernel } = this;
    const handle = `/proc/self/fd/${this.directory.fd}`;
    kernel.name(this.name);
    if (kernel.libc.readlinkat(AT_FDCWD, kernel.text(handle), kernel.scratch, 1) < 0) {
      return this.opened(use, unreachable);
    }
    return use(toBuffer(`${handle}/${this.name}\0`));
  }

  /** Opens only files and directories: opening a device can have effects of its own. */
  private opened<T>(use: (fd: number) => T, unreachable?: T): T {
    const { kernel } = this;
    const stat = kernel.stat(this.directory.fd, this.name, AT_SYMLINK_NOFOLLOW);
    if (stat && !isRegular(stat.mode) && !isDirectory(stat.mode)) {
      if (unreachable === undefined) throw new StorageError('ENOTSUP');
      return unreachable;
    }
    const fd = kernel.check(kernel.libc.openat(this.directory.fd, kernel.name(this.name), OPEN_FLAGS, 0));
    try {
      return use(fd);
    } finally {
      kernel.libc.close(fd);
    }
  }
}
