import type { ByteString } from '../engine/core/bytes.ts';
import { SyncError } from '../engine/core/errors.ts';
import { splitPath } from '../engine/core/path.ts';
import { parseLocation, withinModule } from '../engine/options/location.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { memoryStorage } from '../engine/storage/backends/memory.ts';
import { tolerating } from '../engine/storage/error.ts';
import { readWhole } from '../engine/storage/files/read-whole.ts';
import { writeWhole } from '../engine/storage/files/write-whole.ts';
import type { Directory } from '../engine/storage/storage.ts';
import {
  type Address,
  fetchInto,
  fetchObjects,
  type ObjectSource,
  type SourceObject,
  type Wanted,
  wantedFrom,
} from '../installer/fetch.ts';
import type { Change } from '../installer/plan.ts';
import type { Volumes } from '../installer/volumes.ts';
import { MAX_DOCUMENT_BYTES, PackageError, type Pointer, sha256Of } from './formats/document.ts';

const TIMEOUT_SECONDS = 300;

export const objectName = (sha256: string): ByteString => `objects/${sha256.slice(0, 2)}/${sha256}`;

function explainDenial(error: unknown): never {
  if (!(error instanceof SyncError) || !/objects\/[^;]*Permission denied/.test(error.message)) throw error;
  const advice = "only the repository's owner can fetch a private file: connect as that user, or publish with --public";
  throw new SyncError(error.exitCode, `${error.message}; ${advice}`);
}

/** Downloads from a repository. It trusts nothing that it is not given a sum for. */
export class RepositoryClient implements ObjectSource {
  readonly url: ByteString;
  readonly options: readonly ByteString[];
  bytesReceived = 0;
  /** The way from `url` to the repository. */
  private readonly prefix: ByteString;

  constructor(
    { url, options }: Address,
    readonly runtime: Runtime,
  ) {
    const directory = url.replace(/(?<![:/])$/, '/');
    // Without chroot, rsyncd 3.5.0 finds the names of a list only if they start from the module's top.
    const location = parseLocation(directory);
    const below = location?.daemon ? withinModule(location.path) : '';
    this.url = directory.slice(0, directory.length - below.length);
    this.prefix = below && `./${below}`;
    this.options = ['-z', `--timeout=${TIMEOUT_SECONDS}`, ...options];
  }

  readonly nameOf = (sha256: string): ByteString => this.prefix + objectName(sha256);

  /** Undefined if the repository has no such file. */
  metadata(name: string, size: number): Promise<Buffer | undefined> {
    return this.read({ name: `${this.prefix}metadata/${name}`, size }, ['--ignore-missing-args']);
  }

  /** Each lands under its SHA-256, unchecked. */
  async objects(objects: readonly SourceObject[], into: Directory): Promise<void> {
    const wanted = objects.map((object) => wantedFrom(this, object));
    this.bytesReceived += await fetchInto(into, wanted, this).catch(explainDenial);
  }

  /** The same for the content that `changes` need, by delta against the files that they replace. */
  async contentFor(changes: readonly Change[], volumes: Volumes, into: Directory): Promise<void> {
    this.bytesReceived += await fetchObjects(changes, volumes, this, into).catch(explainDenial);
  }

  /** An object's bytes, by delta against an `earlier` one. */
  async document({ sha256, size }: Pointer, title: ByteString, earlier?: Buffer): Promise<Buffer> {
    if (size > MAX_DOCUMENT_BYTES)
      throw new PackageError(`${title} is oversized: the limit is ${MAX_DOCUMENT_BYTES} bytes`);
    if (earlier && sha256Of(earlier) === sha256) return earlier;
    const bytes = await this.read({ name: this.nameOf(sha256), size }, [], earlier).catch(explainDenial);
    if (!bytes || sha256Of(bytes) !== sha256)
      throw new PackageError(`${title} has been changed: it does not have the SHA-256 that was signed`);
    return bytes;
  }

  /** By way of memory, so that a host whose disk is full can still ask. */
  private async read(wanted: Wanted, options: readonly ByteString[], basis?: Buffer): Promise<Buffer | undefined> {
    const memory = memoryStorage();
    const directory = memory.openRoot();
    const [, name] = splitPath(wanted.name);
    if (basis) writeWhole(directory, name, basis);
    const runtime = { ...this.runtime, files: parseLocation(this.url) && memory, farFiles: memory };
    const source = { url: this.url, options: [...this.options, ...options], runtime };
    this.bytesReceived += await fetchInto(directory, [wanted], source);
    return tolerating(() => readWhole(directory.openFile(name), wanted.size), 'ENOENT', 'EFBIG');
  }
}
