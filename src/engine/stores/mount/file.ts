import type { ByteString } from '../../core/bytes.ts';
import type { Stat } from '../../core/entry.ts';
import { isDirectory, isSymlink, PERMISSION_BITS, TYPE_BITS } from '../../core/mode.ts';
import { childPath } from '../../core/path.ts';
import { StorageError } from '../../storage/error.ts';
import { Pending } from '../../storage/pending.ts';
import type { Directory, File, Inode, Timestamp } from '../../storage/storage.ts';
import { forReading } from '../../storage/wrappers/read-only.ts';
import { Content } from './content.ts';
import { entryOf, type Facts } from './entries.ts';
import type { Mirror, Node } from './mirror.ts';
import { Download, type Upload } from './streams.ts';

const ZEROS = Buffer.alloc(64 * 1024);

export function statOf({ target, xattrs, ...stat }: Facts): Stat {
  return stat;
}

export function touch(node: Node): void {
  node.facts = { ...node.facts, mtime: Math.floor(Date.now() / 1000), mtimeNanos: 0 };
}

export class StoreInode implements Inode {
  constructor(
    protected readonly mirror: Mirror,
    protected readonly node: Node,
    protected readonly path: ByteString,
    private readonly directory: Node,
  ) {}

  setOwner(uid: number, gid: number): void {
    this.change({ ...(uid !== -1 && { uid }), ...(gid !== -1 && { gid }) });
  }

  setMode(mode: number): void {
    if (isSymlink(this.node.facts.mode)) throw new StorageError('ENOTSUP');
    this.change({ mode: (this.node.facts.mode & TYPE_BITS) | (mode & PERMISSION_BITS) });
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    this.change({
      ...(mtime && { mtime: mtime.seconds, mtimeNanos: mtime.nanos }),
      ...(atime && { atime: atime.seconds }),
    });
  }

  listXattrs(): ByteString[] {
    return [...this.node.facts.xattrs.keys()];
  }

  getXattr(name: ByteString): ByteString | undefined {
    return this.node.facts.xattrs.get(name);
  }

  setXattr(name: ByteString, value: ByteString): void {
    if (!this.mirror.store.features.xattrs) throw new StorageError('ENOTSUP');
    this.change({ xattrs: new Map(this.node.facts.xattrs).set(name, value) });
  }

  removeXattr(name: ByteString): void {
    const xattrs = new Map(this.node.facts.xattrs);
    if (xattrs.delete(name)) this.change({ xattrs });
  }

  protected async put(facts: Facts): Promise<void> {
    await this.mirror.put(this.node, this.path, this.path, facts);
    if (!isDirectory(facts.mode)) touch(this.directory);
  }

  /** A file that is not stored yet takes its attributes along. */
  private change(changes: Partial<Facts>): void {
    const { mirror, node, path } = this;
    const { store } = mirror;
    const facts = mirror.fitted({ ...node.facts, ...changes });
    if (node.upload) throw new StorageError('ESPIPE');
    if (!node.isStored) return void Object.assign(node, { facts });
    throw new Pending(async () => {
      node.handles++;
      try {
        if (store.setAttributes) await mirror.call(path, () => store.setAttributes?.(entryOf(path, facts)));
        else await this.put(facts);
        node.facts = facts;
      } finally {
        mirror.close(node);
      }
    }, true);
  }
}

/** Works on a stream, or on content that is held here. Either lands when the file is renamed, and content with `sync`. */
export class StoreFile extends StoreInode implements File {
  private isOpen = true;
  private cursor = 0;

  constructor(
    mirror: Mirror,
    node: Node,
    path: ByteString,
    directory: Node,
    private content: Content | Upload | Download,
  ) {
    super(mirror, node, path, directory);
    node.handles++;
  }

  stat(): Stat {
    return statOf(this.node.facts);
  }

  measure(): number {
    return this.content.size;
  }

  read(buffer: Buffer, offset: number, length: number, position: number): number {
    const start = position < 0 ? this.cursor : position;
    const count = this.content.read(buffer, offset, length, start);
    this.cursor = start + count;
    return count;
  }

  write(buffer: Buffer, offset: number, length: number, position: number): void {
    this.content.write(buffer, offset, length, position < 0 ? this.content.size : position);
    this.noteWritten();
  }

  truncate(size: number): void {
    this.content.truncate(size);
    this.noteWritten();
  }

  punchHole(position: number, length: number): void {
    const end = Math.min(position + length, this.content.size);
    for (let at = position; at < end; at += ZEROS.length) this.write(ZEROS, 0, Math.min(ZEROS.length, end - at), at);
  }

  streamTo({ directory, name }: { directory: Directory; name: ByteString }, size: number): void {
    this.content = this.mirror.beginUpload(this.node, childPath(directory.path, name), size);
  }

  ready(position?: number, length?: number): Promise<void> | undefined {
    return this.content instanceof Content ? undefined : this.content.ready(position, length);
  }

  sync(): void {
    if (!this.node.isStored) throw new Pending(() => this.put(this.node.facts), true);
  }

  close(): void {
    if (this.content instanceof Download) this.content.close();
    if (this.isOpen) this.mirror.close(this.node);
    this.isOpen = false;
  }

  /** All of a file of the same store, or nothing. */
  copyFrom(source: File, _sourcePosition: number, _length: number, position: number): number {
    const { mirror, node } = this;
    const own = forReading(source);
    if (!(own instanceof StoreFile && own.mirror === mirror && own.node.isStored)) return 0;
    if (!mirror.store.copy || !node.upload || position > 0) return 0;
    const { size } = own.node.facts;
    this.content = mirror.beginUpload(node, node.upload.path, size, own.path);
    node.facts = { ...node.facts, size };
    return size;
  }

  preallocate(): void {}

  dropCache(): void {}

  private noteWritten(): void {
    const { node } = this;
    node.isStored = false;
    node.facts = { ...node.facts, size: this.content.size };
    if (!node.upload) touch(node);
  }
}
