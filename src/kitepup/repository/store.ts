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
import { objectName } from '../client.ts';
import type { Catalog, PackageRelease } from '../formats/catalog.ts';
import { MAX_DOCUMENT_BYTES, PackageError, type Pointer, pointerTo, sha256Of } from '../formats/document.ts';
import { decodeManifest } from '../formats/manifest.ts';

const INCOMING = 'incoming';
const READABLE = 0o644;

/** A repository's directory, locked for one writer. In a dry run it writes nothing. */
export class RepositoryStore {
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
    work: (store: RepositoryStore) => Promise<T>,
  ): Promise<T> {
    const top = openDirectory(runtime.storage, path, create);
    let lock: LockFile | undefined;
    try {
      if (!top.stat('metadata') && !(create && top.list().length === 0)) {
        throw new PackageError(
          `${path} is not a repository${create ? ', and is not empty' : '; kitepup init makes one'}`,
        );
      }
      for (const name of dryRun ? [] : ['metadata', 'objects'])
        tolerating(() => top.makeDirectory(name, 0o755), 'EEXIST');
      lock = dryRun ? undefined : new LockFile(joinPath(top.path, 'lock'), READABLE);
      if (lock?.claim() === false) throw new PackageError(`another run is working in ${path}`);
      return await work(new RepositoryStore(top, lock, runtime));
    } finally {
      lock?.close();
      top.close();
    }
  }

  get writes(): boolean {
    return this.lock !== undefined;
  }

  readMetadata(name: string): Buffer | undefined {
    const file = tolerating(() => this.within(['metadata'], (it) => it.openFile(name)), 'ENOENT');
    return file && readWhole(file, MAX_DOCUMENT_BYTES);
  }

  writeMetadata(name: string, bytes: Buffer): void {
    if (this.writes) this.within(['metadata'], (it) => writeWhole(it, name, bytes, { mode: READABLE, sync: true }));
  }

  has({ sha256, size }: Pointer): boolean {
    return tolerating(() => this.inObjectDirectory(sha256, (it) => it.stat(sha256)), 'ENOENT')?.size === size;
  }

  readObject({ sha256, size }: Pointer): Buffer {
    const bytes = tolerating(() => this.inObjectDirectory(sha256, (it) => readWhole(it.openFile(sha256), size)));
    if (!bytes || sha256Of(bytes) !== sha256)
      throw new PackageError(`${objectName(sha256)} is missing, or has been changed`);
    return bytes;
  }

  addBytes(bytes: Buffer): Pointer {
    const pointer = pointerTo(bytes);
    if (!this.writes) return pointer;
    writeWhole(this.top, INCOMING, bytes, { mode: READABLE });
    this.moveIntoObjects(pointer.sha256);
    return pointer;
  }

  /** Closes `source`. The sum is of the very bytes that are stored, and a damaged object of that name is made good. */
  async addFile(source: File): Promise<Pointer> {
    if (this.writes) tolerating(() => this.top.removeFile(INCOMING), 'ENOENT');
    const copy = this.writes ? this.top.createFile(INCOMING, READABLE) : undefined;
    const { sums, size } = await this.reader.digest(source, ['sha256'], copy).finally(() => copy?.close());
    const [sha256 = ''] = sums;
    // One that is in use is left alone: the new copy is not on the disk yet.
    if (copy && this.has({ sha256, size }) && (await this.isIntact(sha256))) this.top.removeFile(INCOMING);
    else if (copy) this.moveIntoObjects(sha256);
    return { sha256, size };
  }

  /** Call before any metadata names the new objects. */
  sync(): void {
    if (this.writes) this.top.sync(true);
  }

  filesOf(release: PackageRelease): Pointer[] {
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
    const prefixes = this.within(['objects'], (it) => it.list()).filter((name) => /^[0-9a-f]{2}$/.test(name));
    const directories = [['metadata'], ...prefixes.map((prefix) => ['objects', prefix])];
    return directories.reduce((count, path) => count + this.within(path, clear), 0);
  }

  private async isIntact(sha256: string): Promise<boolean> {
    const object = this.inObjectDirectory(sha256, (it) => it.openFile(sha256));
    return (await this.reader.digest(object, ['sha256'])).sums[0] === sha256;
  }

  private moveIntoObjects(sha256: string): void {
    this.within(['objects'], (it) => tolerating(() => it.makeDirectory(sha256.slice(0, 2), 0o755), 'EEXIST'));
    this.inObjectDirectory(sha256, (it) => this.top.rename(INCOMING, it, sha256));
  }

  private inObjectDirectory<T>(sha256: string, use: (directory: Directory) => T): T {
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
