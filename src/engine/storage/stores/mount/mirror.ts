import { untilAborted } from '../../../core/abort.ts';
import { type ByteString, fromLosslessText, fromText, toLosslessText } from '../../../core/bytes.ts';
import { Exit, SyncError } from '../../../core/errors.ts';
import { FileType, isDirectory, isRegular } from '../../../core/mode.ts';
import { joinPath, splitPath } from '../../../core/path.ts';
import { numberOfCode } from '../../../sys/errno.ts';
import { type ErrorCode, failedWith, StorageError } from '../../error.ts';
import type { Identity, Limits } from '../../storage.ts';
import type { Store, StoreEntry } from '../store.ts';
import { Content } from './content.ts';
import { entryOf, type Facts, factsOf, isSound, limitsOf } from './entries.ts';

/** A store's own numbers for its files lie below these. */
const FIRST_OWN_INODE = 2n ** 64n;

/** What is known of one file of a store. A failure to learn something is kept in its place, for whoever asks. */
export interface Node {
  facts: Facts;
  /** False while it has content that the store lacks. */
  isStored: boolean;
  /** While it is open or not stored. */
  content?: Content | StorageError | undefined;
  fetching?: Promise<void> | undefined;
  handles: number;
  /** Of a directory: the names that have been asked for or, once it is listed, all. */
  children?: Map<ByteString, Node | StorageError | undefined> | undefined;
  listing?: 'whole' | StorageError | undefined;
}

/** Remembers what a store has said of itself, and makes every call to it. */
export class Mirror {
  readonly limits: Limits;
  readonly top: Node;
  private readonly linked = new Map<bigint, Node>();
  private readonly contents = new Set<Content>();
  private lastInode = FIRST_OWN_INODE;

  constructor(
    readonly store: Store,
    readonly identity: Identity,
    private readonly signal: AbortSignal,
  ) {
    this.limits = limitsOf(store.features, identity);
    this.top = this.create(FileType.directory | 0o755);
  }

  /** Forgets all, and asks for the top again. */
  async refresh(): Promise<void> {
    this.releaseAll();
    this.linked.clear();
    const top = await this.call('/', () => this.find('/'));
    if (!top || !isDirectory(top.facts.mode)) throw new StorageError(top ? 'ENOTDIR' : 'ENOENT');
    Object.assign(this.top, { facts: top.facts, children: undefined, listing: undefined, fetching: undefined });
  }

  /** A node that is in no directory yet. */
  create(mode: number, more?: Partial<Facts>): Node {
    const { uid, gid } = this.identity;
    const facts = { ...factsOf({ mode, size: 0, mtime: Math.floor(Date.now() / 1000), uid, gid }, 0n), ...more };
    return { facts: this.fitted({ ...facts, inode: ++this.lastInode }), isStored: true, handles: 0 };
  }

  fitted(facts: Facts): Facts {
    this.limits.fitMetadata(facts);
    return facts;
  }

  async lookUp(directory: Node, path: ByteString, name: ByteString): Promise<void> {
    const own = joinPath(path, name);
    const found = await this.orFailure(own, () => this.find(own));
    directory.children ??= new Map();
    if (!directory.children.has(name) && directory.listing !== 'whole') directory.children.set(name, found);
  }

  list(directory: Node, path: ByteString): Promise<void> {
    directory.fetching ??= this.readListing(directory, path);
    return directory.fetching;
  }

  /** What this transfer has learned or changed meanwhile counts before the listing. */
  private async readListing(directory: Node, path: ByteString): Promise<void> {
    const found = await this.orFailure(path, async () => {
      const nodes = new Map<ByteString, Node>();
      for await (const entry of this.store.list(toLosslessText(path))) {
        const node = this.nodeOf(entry);
        const [parent, name] = splitPath(fromLosslessText(entry.path));
        if (parent !== path || /^\.{0,2}$/.test(name) || nodes.has(name)) throw unsound(entry);
        nodes.set(name, node);
      }
      return nodes;
    });
    directory.listing = found instanceof Error ? asUnread(found) : 'whole';
    if (!(found instanceof Error)) directory.children = new Map([...found, ...(directory.children ?? [])]);
  }

  fetch(node: Node, path: ByteString): Promise<void> {
    const download = async () => {
      const content = this.newContent();
      const failure = await this.orFailure(path, async () => {
        for await (const piece of this.read(node, path))
          content.write(Buffer.from(piece.buffer, piece.byteOffset, piece.length), 0, piece.length, content.size);
      });
      node.content = content;
      if (failure) this.release(node);
      Object.assign(node, { content: failure || content, fetching: undefined });
    };
    node.fetching ??= download();
    return node.fetching;
  }

  newContent(): Content {
    const content = new Content();
    this.contents.add(content);
    return content;
  }

  release(node: Node): void {
    if (node.content instanceof Content && this.contents.delete(node.content)) node.content.close();
    node.content = undefined;
  }

  releaseAll(): void {
    for (const content of this.contents) content.close();
    this.contents.clear();
  }

  /** Stores a node at `path`, with content that it holds or that the store has at `from`. */
  async put(node: Node, path: ByteString, from = path, facts = node.facts): Promise<void> {
    node.handles++;
    try {
      // A store may be unable to read a file while it replaces it.
      if (isRegular(facts.mode) && !node.content) await this.fetch(node, from);
      const { content = new Content() } = node;
      if (content instanceof Error) throw content;
      await this.call(path, () => this.store.put(entryOf(path, facts), content.pieces()));
      node.isStored = true;
    } finally {
      this.close(node);
    }
  }

  close(node: Node): void {
    if (--node.handles === 0 && node.isStored) this.release(node);
  }

  /** Makes one call to the store, and turns its failure into ours. */
  async call<T>(path: ByteString, call: () => T | Promise<T>): Promise<T> {
    try {
      this.signal.throwIfAborted();
      return await untilAborted(call(), this.signal);
    } catch (cause) {
      if (cause instanceof SyncError || cause instanceof StorageError) throw cause;
      const { code = '', message = String(cause) } = Object(cause) as NodeJS.ErrnoException;
      if (numberOfCode(code) !== undefined) throw Object.assign(new StorageError(code as ErrorCode), { cause });
      throw Object.assign(new SyncError(Exit.fileIo, `the store failed on "${path}": ${fromText(message)}`), { cause });
    }
  }

  private orFailure<T>(path: ByteString, call: () => Promise<T>): Promise<T | StorageError> {
    return this.call(path, call).catch((error) => (failedWith(error) ? error : Promise.reject(error)));
  }

  /** A store may not send without end: a file is as long as it was listed. */
  private async *read(node: Node, path: ByteString): AsyncGenerator<Uint8Array> {
    let left = node.facts.size;
    for await (const piece of this.store.read(entryOf(path, node.facts))) {
      this.signal.throwIfAborted();
      left -= piece.length;
      if (left < 0) break;
      yield piece;
    }
    if (left !== 0) throw new StorageError('ENODATA');
  }

  private async find(path: ByteString): Promise<Node | undefined> {
    const entry = await this.store.stat(toLosslessText(path));
    return entry && this.nodeOf(entry);
  }

  private nodeOf(entry: StoreEntry): Node {
    if (!isSound(entry)) throw unsound(entry);
    const inode = entry.inode === undefined ? ++this.lastInode : BigInt(entry.inode);
    const node = this.linked.get(inode) ?? { facts: this.fitted(factsOf(entry, inode)), isStored: true, handles: 0 };
    if (inode < FIRST_OWN_INODE && node.facts.links > 1 && !isDirectory(entry.mode)) this.linked.set(inode, node);
    return node;
  }
}

/** One name that vanishes during a listing must not make the others look gone. */
function asUnread(failure: StorageError): StorageError {
  const isMissing = failure.code === 'ENOENT' || failure.code === 'ENOTDIR';
  return isMissing ? Object.assign(new StorageError('ESTALE'), { cause: failure.cause }) : failure;
}

function unsound({ path }: StoreEntry): SyncError {
  return new SyncError(Exit.fileIo, `the store gave an unsafe entry: ${fromText(JSON.stringify(path).slice(0, 200))}`);
}
