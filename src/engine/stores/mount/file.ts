import type { ByteString } from '../../core/bytes.ts';
import { secondsNow } from '../../core/clock.ts';
import { isDirectory } from '../../core/mode.ts';
import { childPath } from '../../core/path.ts';
import { Described, type Facts } from '../../storage/described.ts';
import { StorageError } from '../../storage/error.ts';
import { writeZeros } from '../../storage/files/write-zeros.ts';
import { Pending } from '../../storage/pending.ts';
import type { File, Location } from '../../storage/storage.ts';
import { forReading } from '../../storage/wrappers/read-only.ts';
import { Content } from './content.ts';
import { entryOf } from './entries.ts';
import type { Mirror, Node } from './mirror.ts';
import { Download, type Upload } from './streams.ts';

export function touch(node: Node): void {
  node.facts = { ...node.facts, mtime: secondsNow(), mtimeNanos: 0 };
}

export class StoreInode extends Described {
  constructor(
    protected readonly mirror: Mirror,
    protected readonly node: Node,
    protected readonly path: ByteString,
    private readonly directory: Node,
  ) {
    super();
  }

  get facts(): Facts {
    return this.node.facts;
  }

  override setXattr(name: ByteString, value: ByteString): void {
    if (!this.mirror.store.features.xattrs) throw new StorageError('ENOTSUP');
    super.setXattr(name, value);
  }

  protected async put(facts: Facts): Promise<void> {
    await this.mirror.put(this.node, this.path, this.path, facts);
    if (!isDirectory(facts.mode)) touch(this.directory);
  }

  /** A file that is not stored yet takes its attributes along. */
  change(changes: Partial<Facts>): void {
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

  override measure(): number {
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
    writeZeros(this, position, Math.min(length, this.content.size - position));
  }

  streamTo({ directory, name }: Location, size: number): void {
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

  private noteWritten(): void {
    const { node } = this;
    node.isStored = false;
    node.facts = { ...node.facts, size: this.content.size };
    if (!node.upload) touch(node);
  }
}
