import type { ByteString } from '../engine/core/bytes.ts';
import { parseLocation, withinModule } from '../engine/options/location.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { tolerating } from '../engine/storage/error.ts';
import { readWhole } from '../engine/storage/read-whole.ts';
import type { Directory } from '../engine/storage/storage.ts';
import { writeWhole } from '../engine/storage/write-whole.ts';
import { fetchInto, type ObjectSource, type Wanted } from '../installer/fetch.ts';
import { MAX_DOCUMENT_BYTES, PackageError, type Pointer, sha256Of } from './formats/document.ts';

const TIMEOUT_SECONDS = 300;

/** A repository or a mirror, as kitesync would name it, with the options that reach it. */
export interface Address {
  readonly url: ByteString;
  readonly options: readonly ByteString[];
}

export const objectName = (sha256: string): ByteString => `objects/${sha256.slice(0, 2)}/${sha256}`;

/** Downloads from a repository into `scratch`. It trusts nothing that it is not given a sum for. */
export class RepositoryClient implements ObjectSource {
  readonly url: ByteString;
  readonly options: readonly ByteString[];
  bytesReceived = 0;
  /** The way from `url` to the repository. */
  private readonly prefix: ByteString;

  constructor(
    { url, options }: Address,
    readonly scratch: Directory,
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
  async metadata(name: string, size: number): Promise<Buffer | undefined> {
    tolerating(() => this.scratch.removeFile(name), 'ENOENT');
    const optional = { ...this, options: [...this.options, '--ignore-missing-args'] };
    const wanted = { name: `${this.prefix}metadata/${name}`, size };
    this.bytesReceived += await fetchInto(this.scratch, [wanted], optional, this.runtime);
    const file = tolerating(() => this.scratch.openFile(name), 'ENOENT');
    return file && readWhole(file, size);
  }

  async objects(pointers: readonly Pointer[]): Promise<void> {
    const wanted: Wanted[] = pointers.map(({ sha256, size }) => ({ name: this.nameOf(sha256), size }));
    this.bytesReceived += await fetchInto(this.scratch, wanted, this, this.runtime);
  }

  /** An object's bytes, by delta against an `earlier` one. It is left in the scratch directory too. */
  async document(pointer: Pointer, title: ByteString, earlier?: Buffer): Promise<Buffer> {
    const { sha256, size } = pointer;
    if (size > MAX_DOCUMENT_BYTES)
      throw new PackageError(`${title} is oversized: the limit is ${MAX_DOCUMENT_BYTES} bytes`);
    if (earlier) writeWhole(this.scratch, sha256, earlier);
    if (!earlier || sha256Of(earlier) !== sha256) await this.objects([pointer]);
    const bytes = tolerating(() => readWhole(this.scratch.openFile(sha256), size));
    if (!bytes || sha256Of(bytes) !== sha256)
      throw new PackageError(`${title} has been changed: it does not have the SHA-256 that was signed`);
    return bytes;
  }
}
