import { type ByteString, toLosslessText } from '../../core/bytes.ts';
import { clock } from '../../core/clock.ts';
import { isDirectory, isRegular, isSymlink, kindOf } from '../../core/mode.ts';
import { childPath, joinPath, partsOf } from '../../core/path.ts';
import { eventuallyTolerating } from '../../storage/error.ts';
import type { StoreEntry } from '../store.ts';
import { type Client, inBackground } from './client.ts';
import { Namesakes } from './namesakes.ts';
import { type Attributes, type Name, Request, unsound } from './packets.ts';

/** How many of a listing's names are asked about at once, where the listing does not say enough. */
const BATCH = 1024;
/** Only so many paths are asked for ahead. */
const MOST_FORESEEN = 16;
const FRESH_MILLISECONDS = 1000;

/** Learns what is on the host, for the length of one pass. */
export class Survey {
  readonly namesakes: Namesakes;
  private readonly stats = new Map<ByteString, Promise<Attributes | undefined>>();
  private readonly listings = new Map<ByteString, Promise<Name[]>>();
  private readonly startedAt = clock();
  private isUsed = false;

  /** The engine will walk down to each of `paths`, a round trip for each step. All are asked for at once instead. */
  constructor(
    readonly client: Client,
    paths: readonly ByteString[],
  ) {
    this.namesakes = new Namesakes(client);
    for (const path of paths.slice(0, MOST_FORESEEN)) {
      let step = '/';
      for (const name of ['.', ...partsOf(path)]) {
        step = childPath(step, name);
        if (!this.stats.has(step)) this.stats.set(step, inBackground(client.lstat(step)));
      }
      if (!this.listings.has(step)) this.listings.set(step, inBackground(client.readDirectory(step)));
    }
  }

  /** Whether what has been asked for ahead is still as good as new. */
  get isFresh(): boolean {
    return !this.isUsed && clock() - this.startedAt < FRESH_MILLISECONDS;
  }

  /** Call before any change, which outdates what has been asked for ahead. */
  forget(): void {
    this.isUsed = true;
    this.stats.clear();
    this.listings.clear();
  }

  async stat(path: ByteString): Promise<StoreEntry | undefined> {
    this.isUsed = true;
    const attributes = await (take(this.stats, path) ?? this.client.lstat(path));
    return attributes && this.describe(path, attributes);
  }

  async *list(directory: ByteString): AsyncGenerator<StoreEntry> {
    const names = await (take(this.listings, directory) ?? this.client.readDirectory(directory));
    this.namesakes.noteListing(
      directory,
      names.map(({ name }) => name),
    );
    const describe = ({ name, attributes }: Name) =>
      isWhole(attributes) ? this.describe(joinPath(directory, name), attributes) : this.stat(joinPath(directory, name));
    for (let at = 0; at < names.length; at += BATCH)
      for (const entry of await Promise.all(names.slice(at, at + BATCH).map(describe))) if (entry) yield entry;
  }

  /** Undefined for a symlink that has just been removed. */
  private async describe(path: ByteString, attributes: Attributes): Promise<StoreEntry | undefined> {
    if (!isWhole(attributes)) throw unsound(`no type, size or time for "${path}"`);
    const { mode = 0, size = 0, times, owner } = attributes;
    const entry = { path: toLosslessText(path), mode, size, mtime: 0, ...times, ...owner };
    if (!isSymlink(mode)) return entry;
    const target = await eventuallyTolerating(() => this.client.pathFrom(Request.readlink, path), 'ENOENT');
    return target === undefined ? undefined : { ...entry, target: toLosslessText(target) };
  }
}

/** A gateway to another kind of storage may know nothing of a directory but that it is one. */
const isWhole = ({ mode = 0, size, times }: Attributes) =>
  isDirectory(mode) || (kindOf(mode) !== undefined && times !== undefined && (size !== undefined || !isRegular(mode)));

function take<T>(from: Map<ByteString, T>, key: ByteString): T | undefined {
  const value = from.get(key);
  from.delete(key);
  return value;
}
