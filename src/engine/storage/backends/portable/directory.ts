import * as fs from 'node:fs';
import { type ByteString, toBuffer } from '../../../core/bytes.ts';
import { isDirectory, isSymlink, PERMISSION_BITS } from '../../../core/mode.ts';
import { once } from '../../../core/once.ts';
import { childPath } from '../../../core/path.ts';
import { hasEqualTimes } from '../../ctime.ts';
import { bestEffort, StorageError, tolerating } from '../../error.ts';
import { keepsCtime } from '../../file-system-types.ts';
import type { Directory, File, Inode, OpenOptions, Stat, Timestamp } from '../../storage.ts';
import { attempt, statOf, timesFor, unsupported, WithoutXattrs } from './calls.ts';
import { PortableFile } from './file.ts';

const { O_APPEND, O_CREAT, O_EXCL, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDWR, O_WRONLY } = fs.constants;

export class PortableDirectory implements Directory {
  readonly makeNode = unsupported;
  readonly sync = unsupported;

  private readonly keepsCtime = once(() =>
    keepsCtime(Number(bestEffort(() => attempt(() => fs.statfsSync(pathIn(this, '.')).type)) ?? 0)),
  );

  constructor(readonly path: ByteString) {}

  list(): ByteString[] {
    return attempt(() => fs.readdirSync(pathIn(this, '.'), 'latin1'));
  }

  stat(name: ByteString): Stat | undefined {
    const stat = tolerating(() => lstat(pathIn(this, name)), 'ENOENT');
    if (!stat || !hasEqualTimes(stat) || process.platform !== 'linux') return stat;
    return { ...stat, lacksCtime: !this.keepsCtime() };
  }

  inode(name: ByteString): Inode {
    return new PathInode(pathIn(this, name));
  }

  readLink(name: ByteString): ByteString {
    return attempt(() => fs.readlinkSync(pathIn(this, name), 'latin1'));
  }

  openDirectory(name: ByteString): Directory {
    if (!isDirectory(lstat(pathIn(this, name)).mode)) throw new StorageError('ENOTDIR');
    return new PortableDirectory(childPath(this.path, name));
  }

  openFile(name: ByteString, { write, append, wait, follow }: OpenOptions = {}): File {
    const open = (access: number) =>
      this.open(name, access | O_NOCTTY | (wait ? 0 : O_NONBLOCK) | (follow ? 0 : O_NOFOLLOW), 0o644);
    if (append) return open(O_WRONLY | O_APPEND | O_CREAT);
    return write ? (tolerating(() => open(O_RDWR), 'EACCES') ?? open(O_WRONLY)) : open(0);
  }

  createFile(name: ByteString, mode: number): File {
    return this.open(name, O_RDWR | O_CREAT | O_EXCL, mode & PERMISSION_BITS);
  }

  makeDirectory(name: ByteString, mode: number): void {
    attempt(() => fs.mkdirSync(pathIn(this, name), mode & PERMISSION_BITS));
  }

  makeSymlink(name: ByteString, target: ByteString): void {
    attempt(() => fs.symlinkSync(toBuffer(target), pathIn(this, name)));
  }

  makeHardLink(name: ByteString, from: Directory, fromName: ByteString): void {
    const [source, path] = [pathIn(from, fromName), pathIn(this, name)];
    const stat = lstat(source);
    if (isSymlink(stat.mode) && linkFollows(this)) copySymlink(source, stat, path);
    else attempt(() => fs.linkSync(source, path));
  }

  rename(name: ByteString, to: Directory, toName: ByteString): void {
    attempt(() => fs.renameSync(pathIn(this, name), pathIn(to, toName)));
  }

  removeFile(name: ByteString): void {
    attempt(() => fs.unlinkSync(pathIn(this, name)));
  }

  removeDirectory(name: ByteString): void {
    attempt(() => fs.rmdirSync(pathIn(this, name)));
  }

  close(): void {}

  private open(name: ByteString, flags: number, mode: number): File {
    return new PortableFile(attempt(() => fs.openSync(pathIn(this, name), flags, mode)));
  }
}

class PathInode extends WithoutXattrs implements Inode {
  constructor(private readonly path: Buffer) {
    super();
  }

  setOwner(uid: number, gid: number): void {
    attempt(() => fs.lchownSync(this.path, uid, gid));
  }

  setMode(mode: number): void {
    if (isSymlink(lstat(this.path).mode)) unsupported();
    attempt(() => fs.chmodSync(this.path, mode & PERMISSION_BITS));
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    attempt(() => fs.lutimesSync(this.path, ...timesFor(mtime, atime, () => lstat(this.path))));
  }
}

let isLinkFollowing: boolean | undefined;

/** Whether link() follows a symlink, as on macOS. Node has no linkat(), so it is tried on one that leads nowhere. */
function linkFollows(directory: Directory): boolean {
  if (isLinkFollowing !== undefined) return isLinkFollowing;
  const name = `.link.${Math.random().toString(32).slice(2)}`;
  directory.makeSymlink(name, `${name}.nowhere`);
  try {
    const link = () => attempt(() => fs.linkSync(pathIn(directory, name), pathIn(directory, `${name}.2`))) ?? true;
    isLinkFollowing = !tolerating(link, 'ENOENT');
    if (!isLinkFollowing) directory.removeFile(`${name}.2`);
    return isLinkFollowing;
  } finally {
    directory.removeFile(name);
  }
}

function copySymlink(source: Buffer, { uid, gid, mtime, mtimeNanos }: Stat, path: Buffer): void {
  attempt(() => fs.symlinkSync(fs.readlinkSync(source, 'buffer'), path));
  const copy = new PathInode(path);
  tolerating(() => copy.setOwner(uid, gid), 'EPERM');
  copy.setTimes({ seconds: mtime, nanos: mtimeNanos }, undefined);
}

function pathIn({ path }: Directory, name: ByteString): Buffer {
  if (/[/\0]/.test(name)) throw new StorageError('EINVAL');
  return toBuffer(childPath(path, name));
}

function lstat(path: Buffer): Stat {
  return statOf(attempt(() => fs.lstatSync(path, { bigint: true })));
}
