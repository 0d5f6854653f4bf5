import * as fs from 'node:fs';
import { isRegular, isSymlink } from '../../../core/mode.ts';
import { bestEffort, existing, StorageError } from '../../error.ts';
import { isSameFile } from '../../stamp.ts';
import type { Inode, Stat, Timestamp } from '../../storage.ts';
import { timesFor, unsupported, WithoutXattrs } from '../portable/calls.ts';
import { PortableFile } from '../portable/file.ts';
import { call, isAllowed, lstat, patiently, whileWritable, windowsStat } from './calls.ts';
import { storedTime } from './metadata.ts';

const openFiles = new Set<WindowsFile>();

export const isOpenHere = (stat: Stat): boolean =>
  [...openFiles].some((file) => bestEffort(() => isSameFile(file.stat(), stat)));

/** Every file shows the ids 0. */
function setOwner(uid: number, gid: number): void {
  if (uid > 0 || gid > 0) throw new StorageError('EPERM');
}

export class WindowsFile extends PortableFile {
  override readonly setOwner = setOwner;

  constructor(
    private readonly path: string,
    fd: number,
  ) {
    super(fd);
    openFiles.add(this);
  }

  static open(path: string, flags: number, mode: number): WindowsFile {
    const fd = patiently(() => fs.openSync(path, flags, mode), 'EBUSY');
    return new WindowsFile(path, fd);
  }

  override stat(): Stat {
    return windowsStat(call(() => fs.fstatSync(this.fd, { bigint: true })));
  }

  override setMode(mode: number): void {
    if (((this.stat().mode ^ mode) & 0o200) === 0) return;
    // Node opens the file again for this, which wine does not allow if it is read-only.
    if (!isAllowed(() => fs.fchmodSync(this.fd, mode & 0o777))) new WindowsInode(this.path).setMode(mode);
  }

  override setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    super.setTimes(storedTime(mtime), storedTime(atime));
  }

  override close(): void {
    openFiles.delete(this);
    super.close();
  }
}

export class WindowsInode extends WithoutXattrs implements Inode {
  readonly setOwner = setOwner;

  constructor(private readonly path: string) {
    super();
  }

  /** A directory's read-only attribute means something else, and is left alone. */
  setMode(mode: number): void {
    const current = existing(lstat(this.path)).mode;
    if (isSymlink(current)) unsupported();
    if (isRegular(current) && (current ^ mode) & 0o200) call(() => fs.chmodSync(this.path, mode & 0o777));
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    const times = timesFor(storedTime(mtime), storedTime(atime), () => existing(lstat(this.path)));
    const set = () => fs.lutimesSync(this.path, ...times);
    if (!isAllowed(set))
      whileWritable(this.path, existing(lstat(this.path)), () => patiently(set, 'EBUSY'), { stays: true });
  }
}
