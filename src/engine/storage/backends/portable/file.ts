import * as fs from 'node:fs';
import { PERMISSION_BITS } from '../../../core/mode.ts';
import { StorageError } from '../../error.ts';
import { writeZeros } from '../../files/write-zeros.ts';
import type { File, Stat, Timestamp } from '../../storage.ts';
import { attempt, statOf, timesFor, unsupported, WithoutXattrs } from './calls.ts';

export class PortableFile extends WithoutXattrs implements File {
  readonly preallocate = unsupported;
  readonly dropCache = unsupported;

  constructor(protected fd: number) {
    super();
  }

  stat(): Stat {
    return statOf(attempt(() => fs.fstatSync(this.fd, { bigint: true })));
  }

  measure(): number {
    return this.stat().size;
  }

  read(buffer: Buffer, offset: number, length: number, position: number): number {
    return attempt(() => fs.readSync(this.fd, buffer, offset, length, position));
  }

  write(buffer: Buffer, offset: number, length: number, position: number): void {
    for (let done = 0; done < length; ) {
      const count = attempt(() =>
        fs.writeSync(this.fd, buffer, offset + done, length - done, position < 0 ? null : position + done),
      );
      if (count === 0) throw new StorageError('ENOSPC');
      done += count;
    }
  }

  truncate(size: number): void {
    attempt(() => fs.ftruncateSync(this.fd, size));
  }

  punchHole(position: number, length: number): void {
    writeZeros(this, position, length);
  }

  sync(): void {
    attempt(() => fs.fsyncSync(this.fd));
  }

  setOwner(uid: number, gid: number): void {
    attempt(() => fs.fchownSync(this.fd, uid, gid));
  }

  setMode(mode: number): void {
    attempt(() => fs.fchmodSync(this.fd, mode & PERMISSION_BITS));
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    attempt(() => fs.futimesSync(this.fd, ...timesFor(mtime, atime, () => this.stat())));
  }

  close(): void {
    const { fd } = this;
    this.fd = -1;
    if (fd >= 0) attempt(() => fs.closeSync(fd));
  }
}
