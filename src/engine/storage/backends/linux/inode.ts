import { constants, lstatSync } from 'node:fs';
import { type ByteString, toBuffer } from '../../../core/bytes.ts';
import { FileType, isDirectory, isRegular, isSymlink, PERMISSION_BITS, TYPE_BITS } from '../../../core/mode.ts';
import { childPath } from '../../../core/path.ts';
import { AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW, isUnavailable, O_PATH } from '../../../sys/libc.ts';
import { existing, ifPresent, StorageError, tolerating } from '../../error.ts';
import { isSameFile } from '../../stamp.ts';
import type { Inode, Stat, Timestamp } from '../../storage.ts';
import { attempt, statOf } from '../portable/calls.ts';
import type { Kernel } from './kernel.ts';
import { WithXattrs, type XattrTarget } from './xattrs.ts';

const { O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = constants;

export const procLink = (fd: number): ByteString => `/proc/self/fd/${fd}`;

type OpenDirectory = { readonly fd: number; readonly path: ByteString };

/** A file's attributes, reached by its name in an open directory. */
export class NamedInode<Holder extends OpenDirectory> extends WithXattrs implements Inode {
  constructor(
    readonly kernel: Kernel,
    readonly directory: Holder,
    readonly name: ByteString,
  ) {
    super();
  }

  stat(): Stat {
    return existing(this.kernel.stat(this.directory.fd, this.name, AT_SYMLINK_NOFOLLOW));
  }

  setOwner(uid: number, gid: number): void {
    const { kernel } = this;
    kernel.check(
      kernel.libc.fchownat(this.directory.fd, kernel.name(this.name), uid | 0, gid | 0, AT_SYMLINK_NOFOLLOW),
    );
  }

  setMode(mode: number): void {
    const { kernel } = this;
    const { libc } = kernel;
    const bits = mode & PERMISSION_BITS;
    if (libc.fchmodat2(this.directory.fd, kernel.name(this.name), bits, AT_SYMLINK_NOFOLLOW) === 0) return;
    if (!isUnavailable(libc.errno())) throw StorageError.fromErrno(libc.errno());
    // Before Linux 6.6, only a handle keeps chmod from following a symlink.
    this.holding(this.open(O_PATH), (fd) => {
      if (isSymlink(kernel.stat(fd, '', AT_EMPTY_PATH)?.mode ?? 0)) throw new StorageError('ENOTSUP');
      const link = this.linkTo(fd);
      if (link) kernel.check(libc.fchmodat(AT_FDCWD, kernel.text(link), bits, 0));
      else this.holding(this.openHarmlessly(), (opened) => kernel.check(libc.fchmod(opened, bits)));
    });
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    const { kernel } = this;
    const times = kernel.times(mtime, atime, this);
    kernel.check(kernel.libc.utimensat(this.directory.fd, kernel.name(this.name), times, AT_SYMLINK_NOFOLLOW));
  }

  /** Without /proc, what cannot be opened is reached by its path, which must lead to it both before and after. */
  protected withTarget<T>(use: (target: XattrTarget) => T): T {
    const target = this.throughProc();
    if (target) return use(toBuffer(`${target}\0`));
    const stat = this.stat();
    const mayOpen = isRegular(stat.mode) || isDirectory(stat.mode);
    const fd = mayOpen ? tolerating(() => this.open(O_RDONLY), 'EACCES') : undefined;
    if (fd !== undefined) return this.holding(fd, use);
    const path = childPath(this.directory.path, this.name);
    const checkPath = () => {
      const found = ifPresent(() => attempt(() => lstatSync(toBuffer(path), { bigint: true })));
      if (!isSameFile(stat, found && statOf(found))) throw new StorageError('ESTALE');
    };
    checkPath();
    const result = use(toBuffer(`${path}\0`));
    checkPath();
    return result;
  }

  /** Xattr calls take no directory handle, so /proc stands in for one. */
  throughProc(): ByteString | undefined {
    this.kernel.name(this.name);
    const link = this.linkTo(this.directory.fd);
    return link === undefined ? undefined : `${link}/${this.name}`;
  }

  /** Undefined without /proc, as in a chroot. */
  private linkTo(fd: number): ByteString | undefined {
    const { kernel } = this;
    const link = procLink(fd);
    return kernel.libc.readlinkat(AT_FDCWD, kernel.text(link), kernel.scratch, 1) < 0 ? undefined : link;
  }

  /** Never a device, where opening can have effects of its own. */
  private openHarmlessly(): number {
    const { mode } = this.stat();
    if (isDirectory(mode) || (mode & TYPE_BITS) === FileType.fifo) return this.open(O_RDONLY);
    if (!isRegular(mode)) throw new StorageError('ENOTSUP');
    return tolerating(() => this.open(O_RDONLY), 'EACCES') ?? this.open(O_WRONLY);
  }

  private open(access: number): number {
    return this.kernel.open(this.directory.fd, this.kernel.name(this.name), access | O_NOFOLLOW | O_NONBLOCK);
  }

  private holding<T>(fd: number, use: (fd: number) => T): T {
    try {
      return use(fd);
    } finally {
      this.kernel.libc.close(fd);
    }
  }
}
