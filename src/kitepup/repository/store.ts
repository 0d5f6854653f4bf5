import { randomBytes } from 'node:crypto';
import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { excepting } from '../../engine/core/failures.ts';
import { once } from '../../engine/core/once.ts';
import { joinPath } from '../../engine/core/path.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { ifPresent, tolerating } from '../../engine/storage/error.ts';
import { LockFile } from '../../engine/storage/files/lock.ts';
import { readIfPresent, readWhole } from '../../engine/storage/files/read-whole.ts';
import { removeTree } from '../../engine/storage/files/remove-tree.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import type { Directory, File } from '../../engine/storage/storage.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { sumFile } from '../../installer/contents.ts';
import { findDirectory } from '../../installer/state.ts';
import { objectName } from '../client.ts';
import { CATALOG_TARGET, type Catalog, type PackageRelease } from '../formats/catalog.ts';
import { MAX_DOCUMENT_BYTES, PackageError, type Pointer, pointerTo, sha256Of } from '../formats/document.ts';
import { decodeManifest, type PackageFile, type PackageManifest } from '../formats/manifest.ts';
import { type CatalogLead, findCatalogUnsigned, listedIn } from '../formats/metadata.ts';
import { saltedSum } from '../formats/private-sums.ts';

const INCOMING = 'incoming';
const DOWNLOADS = 'downloads';
const SALT = 'salt';
const SALT_BYTES = 32;
/** It is there from a run's first new object until metadata names them all, or the rest have been removed. */
const UNFINISHED = 'unfinished';
const READABLE = 0o644;
const PRIVATE = 0o600;

/** With a `salt`, its sum is a salted one. */
export type StoredFile = Pointer & Pick<PackageFile, 'private'> & { readonly salt?: string | undefined };

export const filesIn = ({ items }: PackageManifest, salt?: string): StoredFile[] =>
  items.flatMap(({ sha256, size = 0, private: isPrivate }) =>
    sha256 ? { sha256, size, private: isPrivate, salt: isPrivate ? salt : undefined } : [],
  );

/** A repository's directory, locked for one writer. In a dry run it writes nothing. */
export class RepositoryStore {
  private readonly pace = new Pace(this.runtime.signal);

  /** It is made for the first private file, and stays so that the same content keeps its name. */
  readonly salt = once((): string => {
    const stored = readIfPresent(this.top, SALT, MAX_DOCUMENT_BYTES);
    if (stored?.length === SALT_BYTES) return stored.toString('hex');
    const fresh = randomBytes(SALT_BYTES);
    if (this.writes) writeWhole(this.top, SALT, fresh, { mode: PRIVATE, sync: true });
    return fresh.toString('hex');
  });

  private constructor(
    readonly top: Directory,
    private readonly lock: LockFile | undefined,
    private readonly runtime: Runtime,
  ) {}

  /** With `create`, the directory may also be missing or empty. */
  static async use<T>(
    path: ByteString,
    runtime: Runtime,
    { create = false, dryRun = false },
    work: (store: RepositoryStore) => Promise<T>,
  ): Promise<T> {
    const top = findDirectory(runtime.storage, path, create);
    if (!top) throw new PackageError(`${path} is not a directory on this machine; kitepup init makes a repository`);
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
      if (lock?.claim() === false)
        throw new PackageError(`another run is working in ${path}; try again when it has ended`);
      return await work(new RepositoryStore(top, lock, runtime));
    } finally {
      lock?.close();
      top.close();
    }
  }

  get writes(): boolean {
    return this.lock !== undefined;
  }

  /** Whether a run that failed or was killed may have left objects that nothing names. */
  get isUnfinished(): boolean {
    return this.top.stat(UNFINISHED) !== undefined;
  }

  /** Whether it holds no more than `init` writes before the timestamp. */
  get isBlank(): boolean {
    return this.metadataNames().every((name) => /^1\.|\.new$/.test(name));
  }

  readMetadata(name: string): Buffer | undefined {
    return ifPresent(() => this.within(['metadata'], (it) => readIfPresent(it, name, MAX_DOCUMENT_BYTES)));
  }

  /** By the sums alone. */
  findCatalog(): Promise<CatalogLead> {
    return findCatalogUnsigned((name) => this.readMetadata(name));
  }

  writeMetadata(name: string, bytes: Buffer): void {
    if (this.writes && !this.readMetadata(name)?.equals(bytes))
      this.within(['metadata'], (it) => writeWhole(it, name, bytes, { mode: READABLE, sync: true }));
  }

  /** Runs `work` with an empty directory, which has a fixed name so that the next run clears what a kill leaves. */
  async withDownloads<T>(work: (downloads: Directory) => Promise<T>): Promise<T> {
    ifPresent(() => removeTree(this.top, DOWNLOADS));
    this.top.makeDirectory(DOWNLOADS, 0o700);
    return closing(this.top.openDirectory(DOWNLOADS), work).finally(() => removeTree(this.top, DOWNLOADS));
  }

  has({ sha256, size }: Pointer): boolean {
    return ifPresent(() => this.inObjectDirectory(sha256, (it) => it.stat(sha256)))?.size === size;
  }

  async isIntact({ sha256, size }: Pointer, name = sha256): Promise<boolean> {
    const object = this.has({ sha256: name, size }) && this.inObjectDirectory(name, (it) => it.openFile(name));
    return object && (await sumFile(object, this.pace)).sha256 === sha256;
  }

  readObject({ sha256, size }: Pointer): Buffer {
    const read = (directory: Directory) => readWhole(directory.openFile(sha256), size);
    const bytes = tolerating(() => this.inObjectDirectory(sha256, read), 'ENOENT', 'EFBIG');
    if (!bytes || sha256Of(bytes) !== sha256)
      throw new PackageError(`${objectName(sha256)} is missing, or has been changed`);
    return bytes;
  }

  addBytes(bytes: Buffer, isPrivate = false): Pointer {
    const pointer = pointerTo(bytes);
    if (!this.writes) return pointer;
    closing(this.createIncoming(isPrivate), (file) => {
      file.write(bytes, 0, bytes.length, 0);
      // It may replace an object that is in use.
      file.sync();
    });
    this.moveIntoObjects(pointer.sha256);
    return pointer;
  }

  /** Closes `source`. The sum is of the very bytes that are stored, and a damaged object of that name is made good. */
  async addFile(source: File, isPrivate = false, salt?: string): Promise<Pointer & Pick<PackageFile, 'storedAs'>> {
    const copy = this.writes ? this.createIncoming(isPrivate) : undefined;
    const pointer = await sumFile(source, this.pace, copy).finally(() => copy?.close());
    const storedAs = salt && saltedSum(pointer.sha256, salt);
    // One that is in use is left alone: the new copy is not on the disk yet.
    if (copy && (await this.isIntact(pointer, storedAs))) this.top.removeFile(INCOMING);
    else if (copy) this.moveIntoObjects(storedAs ?? pointer.sha256);
    return { ...pointer, storedAs };
  }

  /** Call before any metadata names the new objects. */
  sync(): void {
    if (this.writes) this.top.sync(true);
  }

  manifestOf(release: PackageRelease): PackageManifest {
    return decodeManifest(this.readObject(release.manifest), release);
  }

  /** The objects that its manifest names. */
  private filesOf(release: PackageRelease): Pointer[] {
    const manifest = this.manifestOf(release);
    return [filesIn(manifest), manifest.privateSums ?? []].flat();
  }

  /**
   * Call when targets of this `version` have come into force. Each catalog has the whole log, so only this one and the one
   * before are kept, with their metadata. Unlike `sweep`, this reads no more for a repository with many packages.
   */
  conclude(catalog: Catalog, version: number, snapshotVersion: number): void {
    if (!this.writes) return;
    ifPresent(() => this.top.removeFile(UNFINISHED));
    const versions = (role: string) =>
      this.metadataNames()
        .flatMap((name) => (new RegExp(`^\\d+\\.${role}\\.json$`).test(name) ? Number.parseInt(name, 10) : []))
        .sort((a, b) => a - b);
    const catalogOf = (each: number) =>
      listedIn(this.readMetadata(`${each}.targets.json`) ?? Buffer.alloc(0), CATALOG_TARGET)?.sha256;
    const stale = versions('targets').filter((each) => each < version - 1);
    // A package that was published since may have an old catalog among its files. Each version adds at most one.
    const since = stale[0] ? [...catalog.releases.values()].slice(stale[0] - version) : [];
    const packaged = excepting(PackageError, () => since.flatMap((release) => this.filesOf(release)));
    // What a damaged manifest needs is not known, so everything stays until its release is withdrawn.
    if (!packaged) return;
    const kept = new Set([catalogOf(version), catalogOf(version - 1), ...packaged.map(({ sha256 }) => sha256)]);
    for (const sha256 of stale.map(catalogOf))
      if (sha256 && !kept.has(sha256)) ifPresent(() => this.inObjectDirectory(sha256, (it) => it.removeFile(sha256)));
    const snapshots = versions('snapshot').filter((each) => each < snapshotVersion - 1);
    this.within(['metadata'], (it) => {
      for (const each of stale) it.removeFile(`${each}.targets.json`);
      for (const each of snapshots) it.removeFile(`${each}.snapshot.json`);
    });
  }

  /** Removes all but the roots, the metadata that is in force, and what that leads to. Gives the count. */
  sweep(catalog: Catalog, { files, pointer }: CatalogLead): number {
    const releases = [...catalog.releases.values()];
    const used = [pointer, ...releases.flatMap((each) => [each.manifest, ...this.filesOf(each)])];
    const kept = new Set([...files.keys(), ...used.map(({ sha256 }) => sha256)]);
    const clear = (directory: Directory) => {
      const unused = directory
        .list()
        .filter((name) => /^([0-9a-f]{64}|\d+\.(snapshot|targets)\.json|.*\.json\.new)$/.test(name) && !kept.has(name));
      for (const name of this.writes ? unused : []) directory.removeFile(name);
      return unused.length;
    };
    const prefixes = this.within(['objects'], (it) => it.list()).filter((name) => /^[0-9a-f]{2}$/.test(name));
    const directories = [['metadata'], ...prefixes.map((prefix) => ['objects', prefix])];
    const count = directories.reduce((sum, path) => sum + this.within(path, clear), 0);
    for (const name of this.writes ? [INCOMING, UNFINISHED] : []) ifPresent(() => this.top.removeFile(name));
    return count;
  }

  private metadataNames(): string[] {
    return this.within(['metadata'], (it) => it.list());
  }

  private createIncoming(isPrivate: boolean): File {
    if (!this.isUnfinished) this.top.createFile(UNFINISHED, READABLE).close();
    ifPresent(() => this.top.removeFile(INCOMING));
    return this.top.createFile(INCOMING, isPrivate ? PRIVATE : READABLE);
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
    return closing(from.openDirectory(name), (directory) => this.within(rest, use, directory));
  }
}
