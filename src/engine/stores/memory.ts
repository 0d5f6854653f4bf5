import { StorageError } from '../storage/error.ts';
import { type Indexed, IndexedStore } from './indexed.ts';
import type { Store, StoreEntry } from './store.ts';

const ENTRY_BYTES = 1024;

interface Kept {
  readonly pieces: readonly Uint8Array[];
  readonly inode: number;
  links: number;
}

class MemoryStore extends IndexedStore<Kept> {
  readonly features = {
    modes: true,
    owners: true,
    nanoseconds: true,
    symlinks: true,
    devices: true,
    xattrs: true,
    rawNames: true,
  };
  private inodes = 0;

  /** Nothing is given back: it bounds a peer, and does not manage memory. */
  constructor(private room: number) {
    super();
  }

  async *read({ path }: StoreEntry): AsyncGenerator<Uint8Array> {
    yield* this.get(path).content?.pieces ?? [];
  }

  async link(entry: StoreEntry, path: string): Promise<void> {
    this.take(ENTRY_BYTES + path.length);
    this.attach(path, this.get(entry.path));
  }

  override async setAttributes(entry: StoreEntry): Promise<void> {
    this.take(xattrBytes(entry) - xattrBytes(this.get(entry.path).entry));
    await super.setAttributes(entry);
  }

  protected async keep(entry: StoreEntry, content: AsyncIterable<Uint8Array>): Promise<Kept> {
    this.take(ENTRY_BYTES + entry.path.length + entry.size + xattrBytes(entry));
    const pieces: Uint8Array[] = [];
    for await (const piece of content) pieces.push(Buffer.from(piece));
    return { pieces, inode: ++this.inodes, links: 0 };
  }

  protected override describe(path: string): StoreEntry {
    const { inode, links } = this.get(path).content ?? {};
    return { ...super.describe(path), inode, links };
  }

  protected override attach(path: string, file: Indexed<Kept>): void {
    super.attach(path, file);
    if (file.content) file.content.links++;
  }

  protected override detach(path: string): void {
    const { content } = this.get(path);
    if (content) content.links--;
    super.detach(path);
  }

  private take(bytes: number): void {
    if (bytes > this.room) throw new StorageError('ENOSPC');
    this.room -= bytes;
  }
}

const xattrBytes = ({ xattrs }: StoreEntry) =>
  [...(xattrs ?? [])].reduce((sum, [name, value]) => sum + name.length + value.length, 0);

/** An empty store in memory, which is full once it has been given about `capacity` bytes. */
export function memoryStorage(capacity = Number.POSITIVE_INFINITY): Store {
  return new MemoryStore(capacity);
}
