import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath } from '../../engine/core/path.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { tolerating } from '../../engine/storage/error.ts';
import { LockFile } from '../../engine/storage/lock.ts';
import { readWhole } from '../../engine/storage/read-whole.ts';
import type { Directory, File } from '../../engine/storage/storage.ts';
import { writeWhole } from '../../engine/storage/write-whole.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { ContentReader } from '../../installer/contents.ts';
import { openDirectory } from '../../installer/state.ts';
import type { Catalog, Release } from '../formats/catalog.ts';
import { MAX_DOCUMENT_BYTES, type Pointer, pointerTo, Refusal, sha256Of } from '../formats/document.ts';
import { decodeManifest } from '../formats/manifest.ts';
import { objectName } from '../client.ts';

const INCOMING = 'incoming';
const READABLE = 0o644;

/** A repository's directory, locked for one writer. In a dry run it writes nothing. */
export class Store {
  private readonly reader: ContentReader;

  private constructor(
    readonly top: Directory,
    private readonly lock: LockFile | undefined,
    runtime: Runtime,
  ) {
    this.reader = new ContentReader(new Pace(runtime.signal));
  }

  /** With `create`, the directory may also be missing or empty. */
  static async use<T>(
    path: ByteString,
    runtime: Runtime,
    { create = false, dryRun = false },
    work: (store: Store) => Promise<T>,
  ): Promise<T> {
    const top = openDirectory(runtime.storage, path, create);
    let lock: LockFile | undefined;
    try {
      if (!top.stat('metadata') && !(create && top.list().length === 0)) {
        throw new Refusal(`${path} is not a repository${create ? ', and is not empty' : '; kitepup init makes one'}`);
      }
      for (const name of dryRun ? [] : ['metadata', 'objects'])
        tolerating(() => top.makeDirectory(name, 0o755), 'EEXIST');
      lock = dryRun ? undefined : new LockFile(joinPath(top.path, 'lock'), READABLE);
      if (lock?.claim() === false) throw new Refusal(`another run is working in ${path}`);
      return await work(new Store(top, lock, runtime));
    } finally {
      lock?.close();
      top.close();
    }
  }

  get writes(): boolean {
    return this.lock !== undefined;
  }

  readMetadata(name: string): Buffer | undefined {
    return tolerating(
      () => this.within(['metadata'], (it) => readWhole(it.openFile(name), MAX_DOCUMENT_BYTES)),
      'ENOENT',
    );
  }

  writeMetadata(name: string, bytes: Buffer): void {
    if (this.writes) this.within(['metadata'], (it) => writeWhole(it, name, bytes, { mode: READABLE, sync: true }));
  }

  has({ sha256, size }: Pointer): boolean {
    return tolerating(() => this.shelf(sha256, (it) => it.stat(sha256)), 'ENOENT')?.size === size;
  }

  readObject({ sha256, size }: Pointer): Buffer {
    const bytes = tolerating(() => this.shelf(sha256, (it) => readWhole(it.openFile(sha256), size)));
    if (!bytes || sha256Of(bytes) !== sha256)
      throw new Refusal(`${objectName(sha256)} is missing, or has been changed`);
    return bytes;
  }

  addBytes(bytes: Buffer): Pointer {
    const pointer = pointerTo(bytes);
    if (!this.writes) return pointer;
    writeWhole(this.top, INCOMING, bytes, { mode: READABLE });
    this.shelve(pointer.sha256);
    return pointer;
  }

  /** Closes `source`. The sum is of the very bytes that are stored, and a damaged object of that name is made good. */
  async addFile(source: File): Promise<Pointer> {
    if (this.writes) tolerating(() => this.top.removeFile(INCOMING), 'ENOENT');
    const copy = this.writes ? this.top.createFile(INCOMING, READABLE) : undefined;
    const {
      sums: [sha256 = ''],
      size,
    } = await this.reader.digest(source, ['sha256'], copy).finally(() => copy?.close());
    // One that is in use is left alone: the new copy is not on the disk yet.
    if (copy && this.has({ sha256, size }) && (await this.isIntact(sha256))) this.top.removeFile(INCOMING);
    else if (copy) this.shelve(sha256);
    return { sha256, size };
  }

  /** Call before any metadata names the new objects. */
  sync(): void {
    if (this.writes) this.top.sync(true);
  }

  filesOf(release: Release): Pointer[] {
    const { items } = decodeManifest(this.readObject(release.manifest), release);
    return items.flatMap(({ sha256, size = 0 }) => (sha256 ? { sha256, size } : []));
  }

  /** Removes all but the root metadata, the `current` metadata, and what the catalog leads to. Gives the count. */
  sweep(catalog: Catalog, current: readonly string[]): number {
    const releases = [...catalog.releases.values()];
    const used = [pointerTo(catalog.encode()), ...releases.flatMap((each) => [each.manifest, ...this.filesOf(each)])];
    const kept = new Set([...current, ...used.map(({ sha256 }) => sha256)]);
    const clear = (directory: Directory) => {
      const unused = directory
        .list()
        .filter((name) => /^([0-9a-f]{64}|\d+\.(snapshot|targets)\.json)$/.test(name) && !kept.has(name));
      for (const name of this.writes ? unused : []) directory.removeFile(name);
      return unused.length;
    };
    const shelves = this.within(['objects'], (it) => it.list()).filter((name) => /^[0-9a-f]{2}$/.test(name));
    return shelves.reduce((count, name) => count + this.shelf(name, clear), this.within(['metadata'], clear));
  }

  private async isIntact(sha256: string): Promise<boolean> {
    const { sums } = await this.reader.digest(
      this.shelf(sha256, (it) => it.openFile(sha256)),
      ['sha256'],
    );
    return sums[0] === sha256;
  }

  private shelve(sha256: string): void {
    this.within(['objects'], (it) => tolerating(() => it.makeDirectory(sha256.slice(0, 2), 0o755), 'EEXIST'));
    this.shelf(sha256, (it) => this.top.rename(INCOMING, it, sha256));
  }

  private shelf<T>(sha256: string, use: (directory: Directory) => T): T {
    return this.within(['objects', sha256.slice(0, 2)], use);
  }

  private within<T>([name, ...rest]: readonly string[], use: (directory: Directory) => T, from = this.top): T {
    if (name === undefined) return use(from);
    const directory = from.openDirectory(name);
    try {
      return this.within(rest, use, directory);
    } finally {
      directory.close();
    }
  }
}
