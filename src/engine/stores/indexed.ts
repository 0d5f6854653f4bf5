import { secondsNow } from '../core/clock.ts';
import { FileType, isDirectory } from '../core/mode.ts';
import { splitPath } from '../core/path.ts';
import { existing, StorageError } from '../storage/error.ts';
import type { Store, StoreEntry, StoreFeatures } from './store.ts';

/** One file, which may have several names. */
export interface Indexed<Content> {
  entry: StoreEntry;
  readonly content: Content | undefined;
  readonly children: Set<string>;
}

/** A store that has all its entries in memory, and their content wherever a subclass keeps it. */
export abstract class IndexedStore<Content> implements Store {
  abstract readonly features: StoreFeatures;
  /** By path, each directory ahead of what it holds. */
  protected readonly files = new Map<string, Indexed<Content>>();

  constructor() {
    this.clear(secondsNow());
  }

  abstract read(file: StoreEntry): AsyncIterable<Uint8Array>;
  protected abstract keep(entry: StoreEntry, content: AsyncIterable<Uint8Array>): Promise<Content>;

  async stat(path: string): Promise<StoreEntry | undefined> {
    return this.files.has(path) ? this.describe(path) : undefined;
  }

  async *list(directory: string): AsyncGenerator<StoreEntry> {
    yield* Array.from(this.get(directory).children, (path) => this.describe(path));
  }

  async put(entry: StoreEntry, content: AsyncIterable<Uint8Array>): Promise<void> {
    if (isDirectory(entry.mode) && this.files.has(entry.path)) return this.setAttributes(entry);
    this.attach(entry.path, { entry, content: await this.keep(entry, content), children: new Set() });
  }

  async remove({ path }: StoreEntry): Promise<void> {
    if (this.get(path).children.size > 0) throw new StorageError('ENOTEMPTY');
    this.detach(path);
  }

  async setAttributes(entry: StoreEntry): Promise<void> {
    const file = this.get(entry.path);
    file.entry = { ...file.entry, ...entry };
  }

  async move(entry: StoreEntry, path: string): Promise<void> {
    this.attach(path, this.get(entry.path));
    this.detach(entry.path);
  }

  protected clear(mtime: number): void {
    const entry = { path: '/', mode: FileType.directory | 0o755, size: 0, mtime };
    this.files.clear();
    this.files.set('/', { entry, content: undefined, children: new Set() });
  }

  protected describe(path: string): StoreEntry {
    return { ...this.get(path).entry, path };
  }

  protected get(path: string): Indexed<Content> {
    return existing(this.files.get(path));
  }

  protected attach(path: string, file: Indexed<Content>): void {
    const { children } = this.get(splitPath(path)[0]);
    if (this.files.has(path)) this.detach(path);
    children.add(path);
    this.files.set(path, file);
  }

  protected detach(path: string): void {
    this.get(splitPath(path)[0]).children.delete(path);
    this.files.delete(path);
  }
}
