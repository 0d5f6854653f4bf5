import { statfsSync } from 'node:fs';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { isDirectory, isSymlink, PERMISSION_BITS } from '../../engine/core/mode.ts';
import { isWithin, splitPath } from '../../engine/core/path.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { attempt } from '../../engine/storage/backends/portable/calls.ts';
import { StorageError, tolerating } from '../../engine/storage/error.ts';
import { type Location, PathResolver } from '../../engine/storage/resolver.ts';
import type { Directory, Inode, Stat } from '../../engine/storage/storage.ts';
import { readMounts } from '../../engine/sys/mounts.ts';
import { replaceAtomically } from '../../engine/transfer/receiver/write/temporary.ts';
import { Bit, spellId } from './records.ts';

/** What a client says of a file. */
export interface FileHeader {
  readonly bits: number;
  readonly mode: number;
  readonly owner: ByteString;
  readonly group: ByteString;
  readonly path: ByteString;
}

/** What an rdistd does to files. `note` tells the client of something that was done on the way. */
export class ServerFiles {
  defaults = { owner: 'bin', group: 'bin' };
  least = { kibibytes: 0, inodes: 0 };
  private readonly home = this.runtime.storage.openWorkingDirectory();
  private readonly resolver = new PathResolver(this.runtime.storage, { checksOwners: true });

  constructor(
    private readonly runtime: Runtime,
    private readonly note: (text: ByteString) => void,
  ) {}

  /** With `create`, missing parents are made. A final slash goes through a symlink. The handle is closed afterwards. */
  async at<T>(
    path: ByteString,
    create: boolean,
    use: (location: Location, stat: Stat | undefined) => T | Promise<T>,
  ): Promise<T> {
    const [parent, last] = splitPath(path.replace(/(?<=.)\/+$/, ''));
    const make = (above: Directory, name: ByteString) => {
      above.makeDirectory(name, 0o777);
      this.note(`${above.path.replace(/\/$/, '')}/${name}: mkdir`);
    };
    const directory = this.resolver.openDirectory(this.home, parent, create ? make : undefined);
    const name = last || '.';
    return closing(directory, async () => {
      const stat = directory.stat(name);
      const isLink = stat && !isDirectory(stat.mode) && path.endsWith('/');
      return isLink ? this.at(`${path}.`, false, use) : use({ directory, name }, stat);
    });
  }

  /** The answer to a query: its type, and its text. */
  describe({ directory }: Location, stat: Stat | undefined, bits: number): [string, ByteString?] {
    const mount =
      bits & (Bit.chknfs | Bit.chkreadonly)
        ? readMounts().findLast(({ point }) => isWithin(directory.path, point))
        : undefined;
    if (bits & Bit.chknfs && mount?.type.startsWith('nfs')) return ['F'];
    if (bits & Bit.chkreadonly && mount?.isReadOnly) return ['O'];
    if (!stat || (bits & Bit.chksym && isSymlink(stat.mode))) return [stat ? 'l' : 'N'];
    return [
      'Y',
      [stat.size, stat.mtime, (stat.mode & PERMISSION_BITS).toString(8), ...this.ownersOf(stat, bits)].join(' '),
    ];
  }

  ownersOf({ uid, gid }: Stat, bits: number): [ByteString, ByteString] {
    const { accounts } = this.runtime.storage;
    return [
      spellId(uid, accounts.userName(uid), (bits & Bit.numchkowner) !== 0),
      spellId(gid, accounts.groupName(gid), (bits & Bit.numchkgroup) !== 0),
    ];
  }

  /** A set-id bit is dropped when its owner or group cannot be set. */
  setAccess(inode: Inode, { bits, mode, owner, group, path }: FileHeader, waived = 0): void {
    const { accounts, identity } = this.runtime.storage;
    const idOf = (name: ByteString, fallback: ByteString | false, find: (name: ByteString) => number | undefined) => {
      const id = /^:\d+$/.test(name) ? Number(name.slice(1)) : (find(name) ?? (fallback ? find(fallback) : undefined));
      if (id === undefined) this.note(`${path}: unknown login or group name "${name}"`);
      return id;
    };
    const uid =
      waived & Bit.nochkowner ? -1 : idOf(owner, (bits & Bit.defowner) !== 0 && this.defaults.owner, accounts.userId);
    const gid =
      waived & Bit.nochkgroup ? -1 : idOf(group, (bits & Bit.defgroup) !== 0 && this.defaults.group, accounts.groupId);
    const hasOwner = uid !== undefined && (identity().uid === 0 || uid === identity().uid || uid === -1);
    if (hasOwner && uid !== -1) inode.setOwner(uid, -1);
    const hasGroup = gid !== undefined && tolerating(() => inode.setOwner(-1, gid) ?? true, 'EPERM');
    if (!(waived & Bit.nochkmode)) inode.setMode(mode & ~(hasOwner ? 0 : 0o4000) & ~(hasGroup ? 0 : 0o2000));
  }

  checkRoom({ directory }: Location, size: number): void {
    const { kibibytes, inodes } = this.least;
    if (kibibytes === 0 && inodes === 0) return;
    const { bavail, bsize, ffree, files } = attempt(() => statfsSync(toBuffer(directory.path)));
    if (bavail * bsize - size < kibibytes * 1024 || (files > 0 && ffree - 1 < inodes)) throw new StorageError('ENOSPC');
  }

  /** Readies a name to be renamed over. Unlike rdist's own server, this fails on a directory that is not empty. */
  clearName({ directory, name }: Location, stat: Stat | undefined, bits: number): void {
    if (stat && isDirectory(stat.mode)) directory.removeDirectory(name);
    else if (stat && bits & Bit.savetargets) {
      replaceAtomically(directory, `${name}.OLD`, (temporary) => directory.makeHardLink(temporary, directory, name));
    }
  }

  /** Deepest first, with a note for each. */
  remove(parent: Directory, name: ByteString, path: ByteString): void {
    if (isDirectory(parent.stat(name)?.mode ?? 0)) {
      closing(parent.openDirectory(name), (directory) => {
        for (const child of directory.list()) this.remove(directory, child, `${path}/${child}`);
      });
      parent.removeDirectory(name);
    } else parent.removeFile(name);
    this.note(`${path}: removed`);
  }
}
