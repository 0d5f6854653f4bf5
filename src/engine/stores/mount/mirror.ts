import { untilAborted } from '../../core/abort.ts';
import { type ByteString, fromLosslessText, fromText, toBuffer, toLosslessText } from '../../core/bytes.ts';
import { secondsNow } from '../../core/clock.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { FileType, isDirectory, isRegular } from '../../core/mode.ts';
import { joinPath, splitPath } from '../../core/path.ts';
import type { Facts } from '../../storage/described.ts';
import { type ErrorCode, failedWith, StorageError } from '../../storage/error.ts';
import type { Identity, Limits } from '../../storage/storage.ts';
import { numberOfCode } from '../../sys/errno.ts';
import type { Store, StoreEntry } from '../store.ts';
import { Content, MEMORY_BYTES } from './content.ts';
import { entryOf, FIRST_OWN_INODE, factsOf, isSound, limitsOf } from './entries.ts';
import { type Children, Names, Packer } from './names.ts';
import { Shelf } from './shelf.ts';
import { Download, Upload } from './streams.ts';

/** Far more files than are ever in hand at once. */
const MAX_OFF_SHELF = 2048;
/** A directory may be vast, so a few names are asked for one by one. For more, its listing is the cheaper. */
const MAX_LOOK_UPS = 32;

/** One count for all stores, so that the files of two are never taken for one. */
let lastInode = FIRST_OWN_INODE;

/** What is known of one file of a store. A failure to learn something is kept in its place, for whoever asks. */
export interface Node {
  facts: Facts;
  /** False while it has content that the store lacks. */
  isStored: boolean;
  /** While it is open or not stored. */
  content?: Content | StorageError | undefined;
  fetching?: Promise<void> | undefined;
  /** In place of content, while it is written straight to the store, and where it will land. */
  upload?: { readonly stream: Upload; readonly path: ByteString } | undefined;
  /** Begun, and waiting for the call that opens them to be made again. */
  downloads?: Download[] | undefined;
  handles: number;
  /** Of a directory: the names that have been asked for or, once it is listed, all. */
  names?: Names<Node> | undefined;
  refusals?: ByteString[] | undefined;
  listing?: 'whole' | StorageError | undefined;
}

/** Remembers what a store has said of itself, and makes every call to it. */
export class Mirror {
  readonly limits: Limits;
  readonly top: Node;
  private readonly linked = new Map<bigint, Node>();
  private readonly contents = new Set<Content | Upload | Download>();
  private readonly shelf = new Shelf();
  private readonly offShelf: [Node, ByteString][] = [];
  private readonly packer = new Packer<Node>();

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
    this.store.refresh?.();
    const top = await this.call('/', () => this.find('/'));
    if (!top || !isDirectory(top.facts.mode)) throw new StorageError(top ? 'ENOTDIR' : 'ENOENT');
    const facts = { ...top.facts, isBare: this.store.features.bareTop === true };
    this.top.facts = facts;
    this.top.names = this.top.refusals = this.top.listing = this.top.fetching = undefined;
    this.shelf.clear();
    this.packer.clear();
    this.offShelf.length = 0;
  }

  /** A store that takes one call at a time cannot have a file under way beside others. */
  streams(size: number): boolean {
    return size > MEMORY_BYTES && (this.store.features.concurrency ?? 1) > 1;
  }

  factsOf(child: Node | number): Facts {
    return typeof child === 'number' ? this.shelf.get(child) : child.facts;
  }

  /** Valid until the next call. */
  childrenOf(directory: Node, adding = 0): Children<Node> {
    directory.names ??= new Names();
    return this.packer.use(directory.names, adding);
  }

  /** Gives a name of a directory to a node, or to none. Plain files go on the shelf once they have been idle a while. */
  hold(directory: Node, name: ByteString, node: Node | undefined): void {
    if (node || directory.listing !== 'whole') this.childrenOf(directory, 1).set(name, node);
    else this.childrenOf(directory).delete(name);
    if (!node || this.offShelf.push([directory, name]) < 2 * MAX_OFF_SHELF) return;
    for (const [holder, each] of this.offShelf.splice(0, MAX_OFF_SHELF)) {
      const children = this.childrenOf(holder);
      const child = children.get(each);
      if (typeof child === 'object' && !(child instanceof Error)) children.set(each, this.shelved(child));
    }
  }

  /** A node that is in no directory yet. */
  create(mode: number, more?: Partial<Facts>): Node {
    const { uid, gid } = this.identity;
    const facts = { ...factsOf({ mode, size: 0, mtime: secondsNow(), uid, gid }, 0n), ...more };
    return { facts: this.fitted({ ...facts, inode: ++lastInode }), isStored: true, handles: 0 };
  }

  fitted(facts: Facts): Facts {
    this.limits.fitMetadata(facts);
    return facts;
  }

  async lookUp(directory: Node, path: ByteString, name: ByteString): Promise<void> {
    if (!directory.listing && this.childrenOf(directory).size >= MAX_LOOK_UPS) return this.list(directory, path);
    const own = joinPath(path, name);
    const found = await this.orFailure(own, () => this.find(own));
    const children = this.childrenOf(directory, 1);
    if (!children.has(name) && directory.listing !== 'whole') children.set(name, found);
  }

  list(directory: Node, path: ByteString): Promise<void> {
    directory.fetching ??= this.readListing(directory, path);
    return directory.fetching;
  }

  /** What this transfer has learned or changed meanwhile counts before the listing. */
  private async readListing(directory: Node, path: ByteString): Promise<void> {
    const found = await this.orFailure(path, async () => {
      const nodes: Children<Node> = new Map();
      for await (const entry of this.store.list(toLosslessText(path))) {
        if (entry instanceof Error) {
          directory.refusals ??= [];
          directory.refusals.push(fromText(entry.message));
          continue;
        }
        const node = this.nodeOf(entry);
        const [parent, name] = splitPath(fromLosslessText(entry.path));
        if (parent !== path || /^\.{0,2}$/.test(name) || nodes.has(name)) throw unsound(entry);
        // A slice of a string would keep the whole path alive.
        nodes.set(toBuffer(name).toString('latin1'), this.shelved(node));
      }
      return nodes;
    });
    directory.listing = found instanceof Error ? asUnread(found) : 'whole';
    if (found instanceof Error) return;
    const children = this.childrenOf(directory, found.size);
    for (const [name, child] of found) if (!children.has(name)) children.set(name, child);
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

  /** Waits for the first piece, so that a file which cannot be read fails to open. */
  async beginDownload(node: Node, path: ByteString): Promise<void> {
    const pieces = this.read(node, path);
    const download: Download = new Download(
      node.facts.size,
      () => this.orFailure(path, async () => (await pieces.next()).value),
      // Nobody wants the rest, nor to hear why it cannot be had.
      () => this.contents.delete(download) && pieces.return(undefined).catch(() => {}),
    );
    this.contents.add(download);
    node.handles++;
    await download.ready();
    node.handles--;
    node.downloads = [...(node.downloads ?? []), download];
  }

  /** With `from`, nothing is to be written: the store copies that file of its own when the upload is finished. */
  beginUpload(node: Node, path: ByteString, size: number, from?: ByteString): Upload {
    const entry = entryOf(from ?? path, { ...node.facts, size });
    const stream = new Upload(async (content) => {
      if (from === undefined) return this.call(path, () => this.store.put(entry, content));
      await content[Symbol.asyncIterator]().next();
      await this.call(path, () => this.store.copy?.(entry, toLosslessText(path)));
    });
    this.release(node);
    this.contents.add(stream);
    node.upload = { stream, path };
    return stream;
  }

  newContent(): Content {
    const content = new Content();
    this.contents.add(content);
    return content;
  }

  release(node: Node): void {
    const held = node.upload?.stream ?? node.content;
    if (held && !(held instanceof Error) && this.contents.delete(held)) held.close();
    node.content = node.upload = undefined;
  }

  releaseAll(): void {
    for (const content of this.contents) content.close();
    this.contents.clear();
  }

  /** Stores a node at `path`, with content that it holds or that the store has at `from`. */
  async put(node: Node, path: ByteString, from = path, facts = node.facts): Promise<void> {
    node.handles++;
    try {
      if (node.upload)
        await (node.upload.path === path ? node.upload.stream.finish() : Promise.reject(new StorageError('ESPIPE')));
      else await this.putWhole(node, path, from, facts);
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

  private async putWhole(node: Node, path: ByteString, from: ByteString, facts: Facts): Promise<void> {
    const { store } = this;
    if (isRegular(facts.mode) && node.isStored && from !== path && store.copy)
      return this.call(path, () => store.copy?.(entryOf(from, facts), toLosslessText(path)));
    // A store may be unable to read a file while it replaces it.
    if (isRegular(facts.mode) && !node.content) await this.fetch(node, from);
    const { content = new Content() } = node;
    if (content instanceof Error) throw content;
    await this.call(path, () => store.put(entryOf(path, facts), content.pieces()));
  }

  private shelved(node: Node): Node | number {
    const isIdle = node.isStored && node.handles === 0 && !node.content && !node.fetching && !node.downloads?.length;
    return (isIdle ? this.shelf.put(node.facts) : undefined) ?? node;
  }

  private orFailure<T>(path: ByteString, call: () => Promise<T>): Promise<T | StorageError> {
    return this.call(path, call).catch((error) => (failedWith(error) ? error : Promise.reject(error)));
  }

  /** A store may not send without end: a file is as long as it was listed. */
  private async *read(node: Node, path: ByteString): AsyncGenerator<Uint8Array, undefined> {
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
    const inode = entry.inode === undefined ? ++lastInode : BigInt(entry.inode);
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
