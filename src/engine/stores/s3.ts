import { posix } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { type ByteString, toText } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../core/mode.ts';
import { isWithin, MAX_PATH, partsOf } from '../core/path.ts';
import { eachOf } from '../core/together.ts';
import { eventuallyTolerating, StorageError } from '../storage/error.ts';
import { type Account, findAccount } from './s3/account.ts';
import { Bucket, REQUESTS_AT_ONCE } from './s3/bucket.ts';
import { AttributeCache, type Known, stillHolds } from './s3/cache.ts';
import { changedMeanwhile } from './s3/failures.ts';
import { type Listed, Lister, plainEtag } from './s3/listing.ts';
import { type Attributes, attributesOf, carriedHeaders, contentTypeOf, headersOf, IMPLIED } from './s3/metadata.ts';
import { Reader } from './s3/reader.ts';
import { KEYS_PER_BATCH, removerFor } from './s3/remover.ts';
import { Writer, type Written } from './s3/writer.ts';
import type { Store, StoreEntry } from './store.ts';

const MAX_KEY_BYTES = 1024;
const KEPT = { modes: true, owners: true, nanoseconds: true, symlinks: true, durable: true };

export interface S3Place {
  readonly bucket: string;
  /** What all its keys begin with: nothing, or a name with a slash at its end. */
  readonly prefix: string;
  /** The paths that a command names. The directories above them need not exist, nor be open to these keys. */
  readonly named?: readonly string[];
  /** The top need not exist either. */
  readonly create?: boolean;
  readonly largestSingleCopy?: number;
}

/** Checks a bucket's name and a prefix as a user wrote them, and finds the keys. Gives a way to open that place. */
export async function reachBucket(bucket: ByteString, path: ByteString) {
  // Whatever stands before an @ may be a key.
  if (!/^[a-z\d][\w.-]*$/i.test(bucket))
    throw new UsageError(
      "s3:// takes a bucket's name, with no user, host or port; AWS_ENDPOINT_URL names another service",
    );
  const prefix = toText(
    partsOf(path)
      .map((part) => `${part}/`)
      .join(''),
  );
  if (/(^|\/)\.\.?\//.test(prefix)) throw new UsageError(`the prefix "${path}" must not have . or .. in it`);
  const account = await findAccount();
  return (create: boolean, named: readonly ByteString[] = []) =>
    new S3Store({ bucket, prefix, create, named: named.map(toText) }, account);
}

/** A file is an object under its own path, and a directory is a prefix. */
export class S3Store implements Store {
  readonly features = {
    ...KEPT,
    concurrency: REQUESTS_AT_ONCE,
    removals: KEYS_PER_BATCH,
    bareTop: this.place.prefix === '',
  };
  private readonly bucket = new Bucket(this.place.bucket, this.account);
  private readonly cache = new AttributeCache(this.bucket.identity);
  private readonly lister = new Lister(this.bucket);
  private readonly reader = new Reader(this.bucket);
  private readonly writer = new Writer(this.bucket, this.place.largestSingleCopy);
  private readonly removeKey = removerFor(this.bucket);

  constructor(
    private readonly place: S3Place,
    private readonly account: Account,
  ) {}

  async stat(path: string): Promise<StoreEntry | undefined> {
    if (!this.isAssumed(path)) return this.find(path);
    const found = this.prefixOf(path) === '' ? undefined : await eventuallyTolerating(() => this.find(path), 'EACCES');
    return found ?? { path, size: 0, ...IMPLIED };
  }

  async *list(directory: string): AsyncGenerator<StoreEntry | Error> {
    const prefix = this.prefixOf(directory);
    const folder = await this.lister.list(prefix);
    if (folder.isEmpty && !folder.marker && prefix !== '' && !this.isAssumed(directory))
      throw new StorageError('ENOENT');
    const refusal = (key: string, reason: string) =>
      new Error(`refused the key ${JSON.stringify(key)} of s3://${this.bucket.name}: ${reason}`);
    for (const key of folder.strays) yield refusal(key, 'no file can have that path');
    const files = folder.files.filter(({ key }) => !folder.folders.has(`${key}/`));
    if (files.length < folder.files.length)
      for (const { key } of folder.files)
        if (folder.folders.has(`${key}/`)) yield refusal(key, 'a directory has its name');

    const markers = [...folder.folders].flatMap(([key, inner]): Listed | string | [] =>
      inner ? (inner.marker ?? []) : key,
    );
    const known = await this.describe(prefix, [...files, ...markers]);
    for (const { key } of files) yield* this.entriesOf(known.get(key));
    for (const key of folder.folders.keys()) yield* this.entriesOf(known.get(key) ?? [key, '', 0, 0, 0, IMPLIED]);
  }

  read({ path, size }: StoreEntry): AsyncIterable<Uint8Array> {
    return this.reader.read(this.keyOf(path), size);
  }

  async put(entry: StoreEntry, content?: AsyncIterable<Uint8Array>): Promise<void> {
    const key = this.keyFor(entry);
    if (key === '') return;
    const headers = { ...headersOf(entry), 'content-type': contentTypeOf(key) };
    const body = content && isRegular(entry.mode) ? content : [Buffer.from(entry.target ?? '')];
    this.note(key, entry, await this.writer.put(key, headers, body, entry.size));
  }

  setAttributes(entry: StoreEntry): Promise<void> {
    return this.copy(entry, entry.path);
  }

  async copy(entry: StoreEntry, path: string): Promise<void> {
    if (!isRegular(entry.mode)) return this.put({ ...entry, path });
    const [from, key] = [this.keyFor(entry), this.keyFor({ ...entry, path })];
    const { headers } = await this.bucket.send({ method: 'HEAD', key: from });
    const source = { key: from, etag: plainEtag(headers.etag), size: Number(headers['content-length']) };
    if (source.size !== entry.size) throw changedMeanwhile();
    const merged = { ...carriedHeaders(headers, from, key), ...headersOf(entry) };
    this.note(key, entry, await this.writer.copy(source, key, merged));
  }

  async move(entry: StoreEntry, path: string): Promise<void> {
    await this.copy(entry, path);
    await this.remove(entry);
  }

  async remove(entry: StoreEntry): Promise<void> {
    const key = this.keyFor(entry);
    if (isDirectory(entry.mode)) {
      if ((await this.lister.sample(key, 2)).some((each) => each !== key)) throw new StorageError('ENOTEMPTY');
      this.cache.replace(key, []);
    }
    await this.removeKey(key);
    this.forgetAround(key);
  }

  refresh(): void {
    this.lister.forgetAll();
  }

  async flush(): Promise<void> {
    this.cache.save();
  }

  async close(): Promise<void> {
    this.bucket.interrupt();
    await this.writer.settle();
    this.bucket.close();
    this.cache.save();
  }

  private keyOf(path: string): string {
    return this.place.prefix + path.slice(1);
  }

  private prefixOf(directory: string): string {
    return directory === '/' ? this.place.prefix : `${this.keyOf(directory)}/`;
  }

  private keyFor({ path, mode }: StoreEntry): string {
    const key = isDirectory(mode) ? this.prefixOf(path) : this.keyOf(path);
    if (Buffer.byteLength(key) > MAX_KEY_BYTES) throw new StorageError('ENAMETOOLONG');
    return key;
  }

  private isAssumed(directory: string): boolean {
    const { named = [], create, prefix } = this.place;
    if (directory === '/' && create && prefix !== '') return true;
    return named.some((path) => isWithin(posix.dirname(posix.resolve('/', path)), directory));
  }

  /** Where a key is both a file and a prefix, it is the directory. */
  private async find(path: string): Promise<StoreEntry | undefined> {
    const prefix = this.prefixOf(path);
    if (Buffer.byteLength(prefix) > MAX_KEY_BYTES + 1) return undefined;
    const [first] = Buffer.byteLength(prefix) > MAX_KEY_BYTES ? [] : await this.lister.sample(prefix, 1);
    if (prefix === '' || (first !== undefined && first !== prefix)) return { path, size: 0, ...IMPLIED };
    if (first === undefined && path === '/') return undefined;
    const inspect = () => this.inspect(first ?? this.keyOf(path));
    // Keys that are good for `site/` alone may not ask about a file `site`, which the user has said that it is not.
    const isNamedFolder = first === undefined && this.place.named?.includes(`${path}/`);
    const [entry] = this.entriesOf(await (isNamedFolder ? eventuallyTolerating(inspect, 'EACCES') : inspect()));
    return entry && { ...entry, path };
  }

  /** Asks the service only about what the cache does not know. A bare key is one that may not exist. */
  private async describe(prefix: string, objects: readonly (Listed | string)[]): Promise<Map<string, Known>> {
    const records = this.cache.recall(prefix);
    const recalled = new Map(records.map((record) => [record[0], record]));
    const known = new Map<string, Known>();
    const unknown = objects.filter((object) => {
      const record = typeof object !== 'string' && recalled.get(object.key);
      return !(record && stillHolds(record, object) && known.set(object.key, record));
    });
    const isTidy = known.size === records.length;
    const kept = [...known.values()];
    await eachOf(unknown, REQUESTS_AT_ONCE, async (object) => {
      const found = await (typeof object === 'string' ? this.inspect(object) : this.inspect(object.key, object));
      if (found) known.set(found[0], found);
      if (found && typeof object !== 'string') kept.push(found);
    });
    if (!isTidy || kept.length !== records.length) this.cache.replace(prefix, kept);
    return known;
  }

  /** Undefined if there is no such object. One that is listed but closed to us is a plain file, which cannot be read. */
  private async inspect(key: string, listed?: Listed): Promise<Known | undefined> {
    const head = () => eventuallyTolerating(() => this.bucket.send({ method: 'HEAD', key }), 'ENOENT');
    const reply = await (listed ? eventuallyTolerating(async () => (await head()) ?? null, 'EACCES') : head());
    if (listed && reply === undefined) return [key, '', listed.size, 0, 0, attributesOf(key, {}, listed.stamp)];
    if (!reply) return undefined;
    const { headers } = reply;
    const [size, stamp] = [Number(headers['content-length'] ?? 0), Date.parse(headers['last-modified'] ?? '') || 0];
    const attributes = await this.withTarget(key, size, attributesOf(key, headers, stamp));
    return [key, plainEtag(headers.etag), size, listed?.stamp ?? 0, listed?.stamp ?? 0, attributes];
  }

  /** A symlink's target is its content. An object whose content can be no target is a file. */
  private async withTarget(key: string, size: number, attributes: Attributes): Promise<Attributes> {
    if (!isSymlink(attributes.mode)) return attributes;
    const target = size > 0 && size <= MAX_PATH ? `${await buffer(this.reader.read(key, size))}` : '\0';
    return target.includes('\0') ? { ...attributes, mode: FileType.regular | 0o644 } : { ...attributes, target };
  }

  private entriesOf(known: Known | undefined): StoreEntry[] {
    if (!known) return [];
    const [key, , size, , , attributes] = known;
    return [{ path: `/${key.slice(this.place.prefix.length).replace(/\/$/, '')}`, size, ...attributes }];
  }

  private note(key: string, entry: StoreEntry, { etag, size, during }: Written): void {
    const { mode, mtime, mtimeNanos, atime, uid, gid, target } = entry;
    this.cache.note([key, etag, size, ...during, { mode, mtime, mtimeNanos, atime, uid, gid, target }]);
    this.forgetAround(key);
  }

  private forgetAround(key: string): void {
    this.lister.forget(key.replace(/[^/]+\/?$/, ''));
    this.lister.forget(key);
  }
}
