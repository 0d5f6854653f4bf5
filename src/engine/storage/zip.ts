import { randomBytes } from 'node:crypto';
import { closeSync, fstatSync, openSync, realpathSync, renameSync, statSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { type ByteString, fromText, toBuffer, toText } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { FileType, isDirectory, isSymlink } from '../core/mode.ts';
import { MAX_PATH, partsOf } from '../core/path.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import { MemoryNode, Space } from './memory/node.ts';
import { storageOn } from './memory.ts';
import { readWhole } from './read-whole.ts';
import type { Storage } from './storage.ts';
import { type Member, NO_CONTENTS, readContents } from './zip/members.ts';
import { ZipNode } from './zip/node.ts';
import { attributesOf, nodesBelow, type Original, rewrite } from './zip/rewrite.ts';

const BATCH = 1000;

/**
 * A zip file as a file system. What is written waits in memory, up to `capacity` bytes, until `flush` replaces the
 * archive in one step. With `create`, a missing archive is an empty one.
 */
export async function zipStorage(path: ByteString, create: boolean, capacity: number): Promise<Storage> {
  const archive = new Archive(path, capacity);
  const close = () => archive.close();
  await archive
    .attempt(() => archive.read(create))
    .catch((error) => {
      close();
      throw error;
    });
  const storage = storageOn(archive.root);
  const capabilities = { ...storage.capabilities, nodes: false, xattrs: false };
  return { ...storage, capabilities, flush: () => archive.attempt(() => archive.write()), close };
}

class Archive {
  readonly root: MemoryNode;
  private fd: number | undefined;
  private original: Original = { ...NO_CONTENTS, fd: -1, paths: [], nodes: new Map() };
  private identity = '';

  constructor(
    private path: ByteString,
    capacity: number,
  ) {
    this.root = new MemoryNode(new Space(capacity, false), FileType.directory | 0o755);
  }

  async attempt(work: () => Promise<void>): Promise<void> {
    await work().catch((error) =>
      Promise.reject(new SyncError(Exit.fileIo, `zip file ${this.path}: ${fromText(error.message)}`)),
    );
  }

  async read(create: boolean): Promise<void> {
    if (create && this.identify() === '') return;
    this.path = realpathSync(toBuffer(this.path), 'latin1');
    this.identity = this.identify();
    this.fd = openSync(toBuffer(this.path), 'r');
    const { mtimeMs, size } = fstatSync(this.fd);
    const contents = size > 0 ? await readContents(this.fd, size) : NO_CONTENTS;
    this.root.change({ mtime: Math.floor(mtimeMs / 1000) });
    for (const [index, member] of contents.members.entries()) {
      if (index % BATCH === 0) await setImmediate();
      this.place(member, this.fd);
    }
    const paths = contents.members.map(({ name }) => partsOf(name).join('/'));
    const nodes = new Map(
      Array.from(nodesBelow(this.root, ''), ([path, node]) => [path, { node, attributes: attributesOf(node) }]),
    );
    this.original = { ...contents, fd: this.fd, paths, nodes };
    this.root.space.isChanged = false;
  }

  async write(): Promise<void> {
    if (!this.root.space.isChanged && this.fd !== undefined) return;
    const temporary = toBuffer(`${this.path}.${randomBytes(4).toString('hex')}`);
    const old = this.fd === undefined ? undefined : fstatSync(this.fd);
    const file = await open(temporary, 'wx', old ? 0o600 : 0o666);
    try {
      await rewrite(this.original, this.root, file);
      if (old) await file.chown(old.uid, old.gid).catch(() => {});
      if (old) await file.chmod(old.mode);
      await file.sync();
      await file.close();
      if (this.identify() !== this.identity)
        throw new Error('another program has changed it meanwhile, so it is left as it is');
      if (IS_WINDOWS) return await this.replaceClosed(temporary);
      renameSync(temporary, toBuffer(this.path));
      this.identity = this.identify();
    } finally {
      await file.close();
      await rm(temporary, { force: true });
    }
  }

  close(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  /** Windows replaces no file that is open, so whichever archive is there afterwards is read anew. */
  private async replaceClosed(temporary: Buffer): Promise<void> {
    const { rename } = await import('./windows/displace.ts');
    this.close();
    this.root.children.clear();
    try {
      rename(temporary.toString(), toText(this.path));
    } finally {
      await this.read(true);
    }
  }

  private identify(): string {
    const stat = statSync(toBuffer(this.path), { bigint: true, throwIfNoEntry: false });
    return stat ? `${stat.ino} ${stat.size} ${stat.mtimeNs}` : '';
  }

  /** Of two files with one name, the later counts. */
  private place(member: Member, fd: number): void {
    const { name, mode, mtime, owner } = member;
    const { root } = this;
    const parts = partsOf(name);
    const refusal = (fault: string) => new Error(`the member ${JSON.stringify(name.slice(0, 200))} ${fault}`);
    if (parts.includes('..') || name.includes('\0') || name.length > MAX_PATH) throw refusal('has an unsafe name');
    let node = root;
    for (const [index, part] of parts.entries()) {
      const isLeaf = index === parts.length - 1 && !isDirectory(mode);
      const known = node.children.get(part);
      if (known && isDirectory(known.stat().mode) === isLeaf) throw refusal('is both a file and a directory');
      const child = isLeaf
        ? new ZipNode(root.space, mode, fd, member)
        : (known ?? new MemoryNode(root.space, root.stat().mode));
      if (child !== known) child.change({ links: 1, mtime: root.stat().mtime });
      child.parent = node;
      node.children.set(part, child);
      node = child;
    }
    if (node === root) return;
    node.change({ mode, mtime, atime: mtime, ...(owner && { uid: owner[0], gid: owner[1] }) });
    if (isSymlink(mode)) node.target = readWhole(node, MAX_PATH).toString('latin1');
  }
}
