// Keys as directories. Nothing here relies on the order of a listing, which differs between services.

import { Allowance } from '../../core/allowance.ts';
import { fromText } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import type { Bucket, Headers } from './bucket.ts';
import { allIn, textIn, type Xml } from './xml.ts';

/** How many keys of subdirectories may be read ahead: for one directory, and in all. */
const AHEAD = { each: 20_000, all: 60_000 } as const;

export interface Listed {
  readonly key: string;
  readonly size: number;
  readonly etag: string;
  /** When it was written, in milliseconds. */
  readonly stamp: number;
}

/** What one directory holds. */
class Folder {
  /** The empty object whose key is the directory's own prefix, and which has its attributes. */
  marker: Listed | undefined;
  readonly files: Listed[] = [];
  /** By prefix. Each is undefined if it has not been read. */
  readonly folders = new Map<string, Folder | undefined>();
  /** Keys that no path can stand for. */
  readonly strays: string[] = [];
  /** How many keys it takes of the allowance for reading ahead. */
  held = 0;

  get isEmpty(): boolean {
    return this.files.length + this.folders.size + this.strays.length === 0;
  }
}

const isName = (name: string) => !/^\.{0,2}$|\0/.test(name);
export const plainEtag = (etag = '') => etag.replaceAll('"', '');

/** Lists a small tree in one go, and a large one a directory at a time. */
export class Lister {
  private readonly ahead = new Map<string, Folder>();
  private readonly room = new Allowance(AHEAD.all);

  constructor(private readonly bucket: Bucket) {}

  async list(prefix: string): Promise<Folder> {
    return this.forget(prefix) ?? (await this.readTree(prefix)) ?? this.readLevel(prefix);
  }

  /** The first few keys that begin so. */
  async sample(prefix: string, count: number): Promise<string[]> {
    const keys: string[] = [];
    for await (const { objects } of this.pages(prefix, { 'max-keys': `${count}` }))
      if (keys.push(...objects.map(({ key }) => key)) >= count) break;
    return keys;
  }

  /** Drops what has been read ahead of a directory, and gives it. */
  forget(prefix: string): Folder | undefined {
    const folder = this.ahead.get(prefix);
    if (folder && this.ahead.delete(prefix)) this.room.give(folder.held);
    return folder;
  }

  forgetAll(): void {
    for (const prefix of this.ahead.keys()) this.forget(prefix);
  }

  /** Undefined if there is too much below the directory. */
  private async readTree(prefix: string): Promise<Folder | undefined> {
    const top = new Folder();
    const below = new Map<string, Folder>();
    let held = 0;
    try {
      for await (const { objects } of this.pages(prefix, {})) {
        for (const object of objects) {
          const folder = place(object, top, prefix, below);
          if (folder === top) continue;
          if (held >= AHEAD.each || !this.room.tryTake(1)) return undefined;
          held++;
          folder.held++;
        }
      }
      for (const [own, folder] of below) {
        this.forget(own);
        this.ahead.set(own, folder);
      }
      held = 0;
      return top;
    } finally {
      this.room.give(held);
    }
  }

  private async readLevel(prefix: string): Promise<Folder> {
    const folder = new Folder();
    for await (const { objects, prefixes } of this.pages(prefix, { delimiter: '/' })) {
      for (const object of objects) place(object, folder, prefix, new Map());
      for (const each of prefixes) {
        if (isName(each.slice(prefix.length, -1))) folder.folders.set(each, undefined);
        else folder.strays.push(each);
      }
    }
    // A marker among the objects says nothing of what lies below it.
    for (const each of folder.folders.keys()) folder.folders.set(each, undefined);
    return folder;
  }

  private async *pages(prefix: string, more: Headers): AsyncGenerator<{ objects: Listed[]; prefixes: string[] }> {
    const unsound = (what: string) =>
      new SyncError(Exit.fileIo, fromText(`the listing of s3://${this.bucket.name}/${prefix} has ${what}`));
    const tokens = new Set<string>();
    for (let token: string | undefined; ; ) {
      const query = {
        'list-type': '2',
        'encoding-type': 'url',
        prefix,
        ...more,
        ...(token && { 'continuation-token': token }),
      };
      const { xml }: { xml: Xml } = await this.bucket.send({ method: 'GET', query, answer: 'ListBucketResult' });
      const isEncoded = xml.EncodingType === 'url';
      const keyIn = (holder: Xml, tag: string) => {
        const text = textIn(holder, tag);
        const key = text !== undefined && isEncoded ? decodeURIComponent(text.replaceAll('+', ' ')) : text;
        if (!key?.startsWith(prefix)) throw unsound(`the foreign key ${JSON.stringify(key)}`);
        return key;
      };
      const objects = allIn(xml, 'Contents').map((each) => {
        const [size, stamp] = [Number(each.Size), Date.parse(textIn(each, 'LastModified') ?? '')];
        if (!Number.isSafeInteger(size + stamp)) throw unsound('an object without a size or a time');
        return { key: keyIn(each, 'Key'), size, stamp, etag: plainEtag(textIn(each, 'ETag')) };
      });
      yield { objects, prefixes: allIn(xml, 'CommonPrefixes').map((each) => keyIn(each, 'Prefix')) };
      if (xml.IsTruncated === 'false') return;
      token = textIn(xml, 'NextContinuationToken');
      if (!token || tokens.has(token)) throw unsound('no end');
      tokens.add(token);
    }
  }
}

/** Puts an object in its folder, which it makes if need be, and gives that. */
function place(object: Listed, top: Folder, prefix: string, below: Map<string, Folder>): Folder {
  const { key, size } = object;
  let [folder, start] = [top, prefix.length];
  for (let end = key.indexOf('/', start); end >= 0 && isName(key.slice(start, end)); end = key.indexOf('/', start)) {
    start = end + 1;
    const own = key.slice(0, start);
    const inner = folder.folders.get(own) ?? new Folder();
    folder.folders.set(own, inner);
    below.set(own, inner);
    folder = inner;
  }
  const name = key.slice(start);
  if (name === '' && size === 0) folder.marker = object;
  else if (isName(name) && !name.includes('/')) folder.files.push(object);
  else folder.strays.push(key);
  return folder;
}
