import { PERMISSION_BITS } from '../../../core/mode.ts';
import { AT_EMPTY_PATH } from '../../../sys/libc.ts';
import { window } from '../../../sys/library.ts';
import { existing, StorageError } from '../../error.ts';
import { writeZeros } from '../../files/write-zeros.ts';
import type { File, Stat, Timestamp } from '../../storage.ts';
import { type Kernel, putInt64 } from './kernel.ts';
import { WithXattrs } from './xattrs.ts';

const SEEK_END = 2;
const FALLOC_FL_KEEP_SIZE = 1;
const FALLOC_FL_PUNCH_HOLE = 2;
const POSIX_FADV_WILLNEED = 3;
const POSIX_FADV_DONTNEED = 4;

export class LinuxFile extends WithXattrs implements File {
  constructor(
    readonly kernel: Kernel,
    public fd: number,
  ) {
    super();
  }

  stat(): Stat {
    return existing(this.kernel.stat(this.fd, '', AT_EMPTY_PATH));
  }

  measure(): number {
    return this.kernel.check(this.kernel.libc.lseek(this.fd, 0, SEEK_END));
  }

  read(buffer: Buffer, offset: number, length: number, position: number): number {
    const { libc } = this.kernel;
    const into = window(buffer, offset, length);
    return this.kernel.check(
      position < 0 ? libc.read(this.fd, into, length) : libc.pread(this.fd, into, length, position),
    );
  }

  write(buffer: Buffer, offset: number, length: number, position: number): void {
    const { libc } = this.kernel;
    for (let done = 0; done < length; ) {
      const left = length - done;
      const from = window(buffer, offset + done, left);
      const count = position < 0 ? libc.write(this.fd, from, left) : libc.pwrite(this.fd, from, left, position + done);
      if (this.kernel.check(count) === 0) throw new StorageError('ENOSPC');
      done += count;
    }
  }

  copyFrom(source: File, sourcePosition: number, length: number, position: number): number {
    if (!(source instanceof LinuxFile)) return 0;
    const { libc, firstOffset, secondOffset } = this.kernel;
    putInt64(firstOffset, 0, sourcePosition);
    putInt64(secondOffset, 0, position);
    // A real fault shows again in the caller's read or write, which can tell whose it is.
    return Math.max(libc.copy_file_range(source.fd, firstOffset, this.fd, secondOffset, length, 0), 0);
  }

  truncate(size: number): void {
    this.kernel.check(this.kernel.libc.ftruncate(this.fd, size));
  }

  preallocate(size: number): void {
    this.kernel.check(this.kernel.libc.fallocate(this.fd, FALLOC_FL_KEEP_SIZE, 0, size));
  }

  punchHole(position: number, length: number): void {
    const mode = FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE;
    if (this.kernel.libc.fallocate(this.fd, mode, position, length) !== 0) writeZeros(this, position, length);
  }

  sync(): void {
    this.kernel.check(this.kernel.libc.fsync(this.fd));
  }

  prefetch(length: number): void {
    this.kernel.libc.posix_fadvise(this.fd, 0, length, POSIX_FADV_WILLNEED);
  }

  dropCache(): void {
    this.kernel.libc.posix_fadvise(this.fd, 0, 0, POSIX_FADV_DONTNEED);
  }

  setOwner(uid: number, gid: number): void {
    this.kernel.check(this.kernel.libc.fchown(this.fd, uid | 0, gid | 0));
  }

  setMode(mode: number): void {
    this.kernel.check(this.kernel.libc.fchmod(this.fd, mode & PERMISSION_BITS));
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    this.kernel.check(this.kernel.libc.futimens(this.fd, this.kernel.times(mtime, atime, this)));
  }

  protected withTarget<T>(use: (fd: number) => T): T {
    return use(this.fd);
  }

  close(): void {
    const { fd } = this;
    // The number may soon be another file's, so a second close must not reach it.
    this.fd = -1;
    if (fd >= 0) this.kernel.check(this.kernel.libc.close(fd));
  }
}
