import { constants as files } from 'node:fs';
import { constants } from 'node:os';
import type { ByteString } from '../../../core/bytes.ts';
import { isSymlink } from '../../../core/mode.ts';
import { CallKind, type Dispatcher } from '../../../sys/calls/dispatcher.ts';
import { OPENED } from '../../../sys/calls/table.ts';
import { AT_SYMLINK_NOFOLLOW, isUnavailable, O_CLOEXEC } from '../../../sys/libc.ts';
import { ACCESS_ACL } from '../../acl.ts';
import { StorageError } from '../../error.ts';
import {
  asFailure,
  type Found,
  type Look,
  lookAt,
  NO_XATTRS,
  orFailure,
  readXattrs,
  type XattrChoice,
  type Xattrs,
  xattrNames,
} from '../../io.ts';
import type { Inode } from '../../storage.ts';
import type { Batch } from './batch.ts';
import { isInconclusive } from './caller.ts';
import { addNames, type LinuxDirectory } from './directory.ts';
import { LinuxFile } from './file.ts';
import { NamedInode } from './inode.ts';

const { ENODATA, ENOENT, ENOTSUP } = constants.errno;

/** A descriptor, or the path of a name in an open directory; undefined without /proc. */
export function xattrTarget(batch: Batch, inode: Inode): { readonly at: number; readonly isOpen: boolean } | undefined {
  if (inode instanceof LinuxFile) return { at: inode.fd, isOpen: true };
  const path = inode instanceof NamedInode ? inode.throughProc() : undefined;
  if (path === undefined) return undefined;
  batch.use((inode as NamedInode<LinuxDirectory>).directory);
  return { at: batch.string(path), isOpen: false };
}

/** The operations that take many calls. Whatever is unusual is left to the backend's own methods. */
export class BulkCalls {
  private readonly kinds = {
    list: new CallKind(true),
    look: new CallKind(true, true),
    lookAtOne: new CallKind(false),
    readLink: new CallKind(false),
    countXattrs: new CallKind(true, true),
    readXattrs: new CallKind(false),
    remove: new CallKind(true, true),
  };

  constructor(private readonly dispatcher: Dispatcher) {}

  async list(batch: Batch, directory: LinuxDirectory): Promise<ByteString[]> {
    const { dispatcher, kinds } = this;
    const { bytes } = batch.answers;
    const half = bytes.length / 2;
    // Most directories end within the first half, which the read into the second then shows.
    const addReads = (fd: number) =>
      batch.add('getdents64', fd, batch.answersAt, half).add('getdents64', fd, batch.answersAt + half, half);
    batch.add('openat', batch.use(directory), batch.name('.'), files.O_DIRECTORY | O_CLOEXEC);
    await dispatcher.run(addReads(OPENED).slot, kinds.list, bytes.length);
    const fd = batch.result();
    if (fd < 0) return directory.list();
    try {
      const names: ByteString[] = [];
      for (let call = 1; ; call = 0) {
        const [first, second] = [batch.result(call), batch.result(call + 1)];
        const failure = Math.min(first, second);
        if (failure < 0 && isInconclusive(failure)) return directory.list();
        if (failure < 0) throw StorageError.fromErrno(-failure);
        addNames(names, bytes, first);
        if (first === 0 || second === 0) return names;
        addNames(names, bytes.subarray(half), second);
        batch.clear();
        await dispatcher.run(addReads(fd).slot, kinds.list, bytes.length);
      }
    } finally {
      directory.kernel.libc.close(fd);
    }
  }

  async lookAll(batch: Batch, directory: LinuxDirectory, names: readonly ByteString[], xattrs?: XattrChoice) {
    const { dispatcher, kinds } = this;
    const lookDirectly = (name: ByteString) => orFailure(() => lookAt(directory, name, xattrs));
    const addresses = orFailure(() => addLooks(batch, batch.use(directory), names));
    if (addresses instanceof Error) return names.map(lookDirectly);
    await dispatcher.run(batch.slot, names.length > 1 ? kinds.look : kinds.lookAtOne, 0);
    const looks = looksOf(batch, directory, names, lookDirectly);
    for (let at = nextSymlink(looks, 0); at < looks.length; at = nextSymlink(looks, at + 1)) {
      batch.clear().add('readlinkat', directory.fd, addresses[at], batch.answersAt, batch.answers.bytes.length);
      const waiting = dispatcher.run(batch.slot, kinds.readLink, 0);
      if (waiting) await waiting;
      if (batch.result() < 0) looks[at] = lookDirectly(names[at] as ByteString);
      else (looks[at] as Found).target = batch.answers.bytes.toString('latin1', 0, batch.result());
    }
    if (xattrs) await this.addXattrs(batch, directory, names, addresses, looks, xattrs);
    return looks;
  }

  async readXattrs(batch: Batch, inode: Inode, mode: number, wanted: XattrChoice): Promise<Xattrs> {
    const { bytes } = batch.answers;
    const target = xattrTarget(batch, inode);
    const ask = async (name?: ByteString) => {
      const { at, isOpen } = target ?? {};
      batch.clear();
      if (name === undefined) batch.add(isOpen ? 'flistxattr' : 'llistxattr', at, batch.answersAt, bytes.length);
      else batch.add(isOpen ? 'fgetxattr' : 'lgetxattr', at, batch.string(name), batch.answersAt, bytes.length);
      await this.dispatcher.run(batch.slot, this.kinds.readXattrs, 0);
      return batch.result();
    };
    const listed = target ? await ask() : -ENOENT;
    if (listed < 0 && listed !== -ENOTSUP) return readXattrs(inode, mode, wanted);
    const values = new Map<ByteString, ByteString>();
    for (const name of xattrNames(listed > 0 ? bytes.toString('latin1', 0, listed - 1).split('\0') : [], mode)) {
      const length = wanted(name) ? await ask(name) : -ENODATA;
      if (length >= 0) values.set(name, bytes.toString('latin1', 0, length));
      else if (length !== -ENODATA && length !== -ENOTSUP) return readXattrs(inode, mode, wanted);
    }
    return values;
  }

  async removeFiles(batch: Batch, directory: LinuxDirectory, names: readonly ByteString[]) {
    const removeDirectly = (name: ByteString) => orFailure(() => void directory.removeFile(name));
    const fd = batch.use(directory);
    if (orFailure(() => names.map((name) => batch.add('unlinkat', fd, batch.name(name)))) instanceof Error)
      return names.map(removeDirectly);
    await this.dispatcher.run(batch.slot, this.kinds.remove, 0);
    return names.map((name, at) => {
      const result = batch.result(at);
      if (result === 0) return undefined;
      return isInconclusive(result) ? removeDirectly(name) : StorageError.fromErrno(-result);
    });
  }

  /** Most files have none, which one call each shows. */
  private async addXattrs(
    batch: Batch,
    directory: LinuxDirectory,
    names: readonly ByteString[],
    addresses: readonly number[],
    looks: readonly Look[],
    wanted: XattrChoice,
  ): Promise<void> {
    const due: number[] = [];
    for (let at = 0; at < looks.length; at++) {
      const found = looks[at];
      if (found && !(found instanceof Error) && !found.xattrs) due.push(at);
    }
    let unknown = due;
    if (directory.kernel.hasListxattrat && due.length > 0) {
      batch.clear();
      for (const at of due) batch.add('listxattrat', directory.fd, addresses[at], AT_SYMLINK_NOFOLLOW);
      await this.dispatcher.run(batch.slot, this.kinds.countXattrs, 0);
      directory.kernel.hasListxattrat = !isUnavailable(-batch.result());
      const wantsAcls = wanted(ACCESS_ACL);
      unknown = due.filter((at, call) => {
        const found = looks[at] as Found;
        const hasNone =
          (batch.result(call) === 0 || batch.result(call) === -ENOTSUP) &&
          (!wantsAcls || directory.kernel.listsAcls(directory.fd, names[at] as ByteString, found.device));
        if (hasNone) found.xattrs = NO_XATTRS;
        return !hasNone;
      });
    }
    for (const at of unknown) {
      const found = looks[at] as Found;
      const inode = directory.inode(names[at] as ByteString);
      found.xattrs = await this.readXattrs(batch.forgetText(), inode, found.mode, wanted).catch(asFailure);
    }
  }
}

// These loops are no part of an async function, which V8 is slow to compile.

/** Gives the addresses of the names. */
function addLooks(batch: Batch, fd: number, names: readonly ByteString[]): number[] {
  return names.map((name) => {
    const address = batch.name(name);
    batch.look(fd, address);
    return address;
  });
}

function looksOf(
  batch: Batch,
  { kernel, fd }: LinuxDirectory,
  names: readonly ByteString[],
  lookDirectly: (name: ByteString) => Look,
): Look[] {
  return names.map((name, at) => {
    const result = batch.result(at);
    if (result === 0) return kernel.withCtime(batch.answers.asStatx(at), fd, name);
    if (result === -ENOENT) return undefined;
    return isInconclusive(result) ? lookDirectly(name) : StorageError.fromErrno(-result);
  });
}

/** The next whose target has yet to be read, or the end. */
function nextSymlink(looks: readonly Look[], first: number): number {
  for (let at = first; at < looks.length; at++) {
    const look = looks[at];
    if (look && !(look instanceof Error) && isSymlink(look.mode) && look.target === undefined) return at;
  }
  return looks.length;
}
