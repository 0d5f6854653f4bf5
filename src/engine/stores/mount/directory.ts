import { type ByteString, toLosslessText } from '../../core/bytes.ts';
import type { Stat } from '../../core/entry.ts';
import { FileType, isDirectory, isRegular, isSymlink, PERMISSION_BITS } from '../../core/mode.ts';
import { childPath } from '../../core/path.ts';
import { withoutDetails } from '../../storage/described.ts';
import { existing, StorageError } from '../../storage/error.ts';
import { Pending } from '../../storage/pending.ts';
import type { Directory, File, Inode, OpenOptions } from '../../storage/storage.ts';
import { entryOf } from './entries.ts';
import { StoreFile, StoreInode, touch } from './file.ts';
import type { Mirror, Node } from './mirror.ts';

const SET_GID = 0o2000;
const TEMPORARY = /^\.[^/]*\.[\da-v]{6}$/;

/** Answers from the mirror, and throws `Pending` for what only the store can say or do. */
export class StoreDirectory implements Directory {
  constructor(
    private readonly mirror: Mirror,
    private readonly node: Node,
    readonly path: ByteString,
    private readonly parent?: StoreDirectory,
  ) {}

  load(): void {
    const { mirror, node, path } = this;
    if (!node.listing) throw new Pending(() => mirror.list(node, path));
  }

  list(): ByteString[] {
    this.load();
    const { listing } = this.node;
    if (listing instanceof Error) throw listing;
    return [...this.mirror.childrenOf(this.node)].flatMap(([name, child]) => (child === undefined ? [] : name));
  }

  refusals(): readonly ByteString[] {
    return this.node.refusals ?? [];
  }

  stat(name: ByteString): Stat | undefined {
    const child = this.peek(name);
    return child === undefined ? undefined : withoutDetails(this.mirror.factsOf(child));
  }

  inode(name: ByteString): Inode {
    return new StoreInode(this.mirror, this.get(name), this.pathOf(name), this.node);
  }

  readLink(name: ByteString): ByteString {
    return this.get(name).facts.target;
  }

  openDirectory(name: ByteString): StoreDirectory {
    if (name === '.' || name === '..') return (name === '..' && this.parent) || this;
    const node = this.get(name);
    if (!isDirectory(node.facts.mode)) throw new StorageError('ENOTDIR');
    return new StoreDirectory(this.mirror, node, this.pathOf(name), this);
  }

  openFile(name: ByteString, options?: OpenOptions): File {
    const [node, path] = [this.get(name), this.pathOf(name)];
    const { content, facts } = node;
    if (!isRegular(facts.mode))
      throw new StorageError(isDirectory(facts.mode) ? 'EISDIR' : isSymlink(facts.mode) ? 'ELOOP' : 'ENXIO');
    if (!content && options?.inOrder && this.mirror.streams(facts.size)) {
      const download = node.downloads?.pop();
      if (!download) throw new Pending(() => this.mirror.beginDownload(node, path));
      download.check();
      return new StoreFile(this.mirror, node, path, this.node, download);
    }
    if (!content) throw new Pending(() => this.mirror.fetch(node, path));
    if (content instanceof Error) throw content;
    return new StoreFile(this.mirror, node, path, this.node, content);
  }

  createFile(name: ByteString, mode: number): File {
    // It will never reach the store, which need not be asked about it.
    if (TEMPORARY.test(name) && !this.mirror.childrenOf(this.node).has(name)) this.hold(name, undefined);
    this.checkFree(name);
    const content = this.mirror.newContent();
    const node = this.mirror.create(FileType.regular | this.masked(mode), this.inherited);
    this.hold(name, Object.assign(node, { content, isStored: false }));
    return new StoreFile(this.mirror, node, this.pathOf(name), this.node, content);
  }

  makeDirectory(name: ByteString, mode: number): void {
    const whole = FileType.directory | this.masked(mode) | (this.node.facts.mode & SET_GID);
    this.make(name, { ...this.mirror.create(whole, this.inherited), listing: 'whole' });
  }

  makeSymlink(name: ByteString, target: ByteString): void {
    const refusal = this.mirror.limits.refusalOf(target);
    if (refusal || !this.mirror.store.features.symlinks) throw refusal ?? new StorageError('ENOTSUP');
    this.make(name, this.mirror.create(FileType.symlink, { target, size: target.length }));
  }

  makeNode(name: ByteString, mode: number, major: number, minor: number): void {
    if (!this.mirror.store.features.devices) throw new StorageError('ENOTSUP');
    this.make(name, this.mirror.create(mode & ~this.mirror.identity.umask, { major, minor }));
  }

  makeHardLink(name: ByteString, from: Directory, fromName: ByteString): void {
    const { mirror } = this;
    const source = this.own(from);
    const [node, fromPath, path] = [source.get(fromName), source.pathOf(fromName), this.pathOf(name)];
    this.checkFree(name);
    throw new Pending(async () => {
      if (!mirror.store.link) {
        await mirror.put(node, path, fromPath);
        return this.set(name, mirror.create(node.facts.mode, node.facts));
      }
      await mirror.call(path, () => mirror.store.link?.(entryOf(fromPath, node.facts), toLosslessText(path)));
      node.facts = { ...node.facts, links: node.facts.links + 1 };
      this.set(name, node);
    }, true);
  }

  rename(name: ByteString, to: Directory, toName: ByteString): void {
    const { mirror } = this;
    const { store } = mirror;
    const target = this.own(to);
    const [node, occupant] = [this.get(name), target.find(toName)];
    const [from, path] = [this.pathOf(name), target.pathOf(toName)];
    if (node === occupant) return;
    if (isDirectory(node.facts.mode)) throw new StorageError('ENOTSUP');
    if (occupant && isDirectory(occupant.facts.mode)) throw new StorageError('EISDIR');
    throw new Pending(async () => {
      const { isStored, facts } = node;
      if (isStored && store.move)
        await mirror.call(path, () => store.move?.(entryOf(from, facts), toLosslessText(path)));
      else await mirror.put(node, path, from);
      target.set(toName, node);
      if (isStored && !store.move) await mirror.call(from, () => store.remove(entryOf(from, facts)));
      this.set(name, undefined);
    }, true);
  }

  removeFile(name: ByteString): void {
    const node = this.get(name);
    if (isDirectory(node.facts.mode)) throw new StorageError('EISDIR');
    if (node.isStored) this.remove(name, node);
    const { upload } = node;
    this.mirror.release(node);
    this.hold(name, undefined);
    if (upload) throw new Pending(() => upload.stream.ended, true);
  }

  removeDirectory(name: ByteString): void {
    if (this.openDirectory(name).list().length > 0) throw new StorageError('ENOTEMPTY');
    this.remove(name, this.get(name));
  }

  sync(): void {}

  close(): void {}

  /** Takes a file off the shelf, since what is done with it may change it. */
  private find(name: ByteString): Node | undefined {
    const child = this.peek(name);
    if (typeof child !== 'number') return child;
    const node = { facts: this.mirror.factsOf(child), isStored: true, handles: 0 };
    this.hold(name, node);
    return node;
  }

  private peek(name: ByteString): Node | number | undefined {
    if (/[/\0]/.test(name)) throw new StorageError('EINVAL');
    if (name === '.' || name === '..') return this.openDirectory(name).node;
    const children = this.mirror.childrenOf(this.node);
    const found = children.get(name);
    if (found instanceof Error) throw found;
    if (this.node.listing === 'whole' || children.has(name) || this.mirror.limits.refusalOf(name)) return found;
    throw new Pending(() => this.mirror.lookUp(this.node, this.path, name));
  }

  private get(name: ByteString): Node {
    return existing(this.find(name));
  }

  /** Notes a change in the store, which may have moved the directory's time. */
  private set(name: ByteString, node: Node | undefined): void {
    touch(this.node);
    this.hold(name, node);
  }

  private hold(name: ByteString, node: Node | undefined): void {
    this.mirror.hold(this.node, name, node);
  }

  private checkFree(name: ByteString): void {
    const refusal = this.find(name) ? new StorageError('EEXIST') : this.mirror.limits.refusalOf(name);
    if (refusal) throw refusal;
  }

  private make(name: ByteString, node: Node): never {
    this.checkFree(name);
    throw new Pending(() => this.mirror.put(node, this.pathOf(name)).then(() => this.set(name, node)), true);
  }

  private remove(name: ByteString, node: Node): never {
    const { mirror } = this;
    const path = this.pathOf(name);
    throw new Pending(async () => {
      await mirror.call(path, () => mirror.store.remove(entryOf(path, node.facts)));
      node.facts = { ...node.facts, links: node.facts.links - 1 };
      this.set(name, undefined);
    }, true);
  }

  private pathOf(name: ByteString): ByteString {
    return childPath(this.path, name);
  }

  /** As on a disk, a set-gid directory gives its group to what is made in it. */
  private get inherited(): { gid?: number } {
    const { mode, gid } = this.node.facts;
    return mode & SET_GID ? { gid } : {};
  }

  private masked(mode: number): number {
    return mode & PERMISSION_BITS & ~this.mirror.identity.umask;
  }

  private own(directory: Directory): StoreDirectory {
    if (!(directory instanceof StoreDirectory) || directory.mirror !== this.mirror) throw new StorageError('EXDEV');
    return directory;
  }
}
