import type { ByteString } from '../core/bytes.ts';
import { splitPath } from '../core/path.ts';
import { bestEffortSoon } from '../storage/error.ts';
import { Io } from '../storage/io.ts';
import { patiently } from '../storage/pending.ts';
import type { Directory } from '../storage/storage.ts';
import { type DescriptorCache, descriptorCaches } from '../sys/descriptors.ts';
import { descriptorLimit } from '../sys/limits.ts';

const CAPACITY = { base: 16, perJob: 2 } as const;
/** Node's own descriptors, and the files in hand. */
const RESERVED_DESCRIPTORS = 32;
/** A transfer has several caches. */
const SHARES = 8;

/** Opens the directory `name` of `parent`, whose path in the tree is `path`. */
export type Descend = (parent: Directory, name: ByteString, path: ByteString) => Directory;

/**
 * The handles of one tree's recently used directories, each opened from its parent's. A handle is the cache's own and
 * may be closed a few look-ups later, so ask again after any `await`.
 */
export class DirectoryCache implements DescriptorCache {
  private readonly handles = new Map<ByteString, Directory>();
  private top: Directory | undefined;
  private lastPath: ByteString | undefined;
  private last: Directory | undefined;
  private readonly promised: Directory[] = [];
  private lookUps = 0;
  private ceiling = (descriptorLimit() - RESERVED_DESCRIPTORS) / SHARES;

  /** The answers to the last `promises` look-ups stay open, however short descriptors are. */
  constructor(
    private readonly openTop: () => Directory,
    private readonly io = new Io(),
    private readonly descend: Descend = (parent, name) => parent.openDirectory(name),
    private readonly promises = 3,
  ) {}

  /** `path` is relative to the top, which is the empty path. */
  get(path: ByteString): Directory {
    if (this.last && path === this.lastPath) return this.last;
    this.last = this.find(path);
    this.lastPath = path;
    this.promised[this.lookUps++ % this.promises] = this.last;
    return this.last;
  }

  /** Opens a directory ahead of `get`, without holding up other jobs. `get` deals with whatever goes wrong. */
  prepare(path: ByteString): Promise<void> | undefined {
    if (this.io.hasStore) return bestEffortSoon(() => patiently(() => void this.get(path)));
    return !this.io.isWaiting || path === '' || this.handles.has(path) ? undefined : this.openAhead(path);
  }

  /** The same, and has a store list it, for code that cannot wait for the names in it. */
  load(path: ByteString): Promise<void> | undefined {
    return this.io.hasStore ? bestEffortSoon(() => patiently(() => this.get(path).load?.())) : this.prepare(path);
  }

  shrink(): boolean {
    const { size } = this.handles;
    this.ceiling = Math.min(this.ceiling, size / 2);
    this.trim();
    return this.handles.size < size;
  }

  /** The cache can be used again afterwards. */
  close(): void {
    for (const handle of this.handles.values()) handle.close();
    this.handles.clear();
    descriptorCaches.delete(this);
    this.top?.close();
    this.top = this.last = undefined;
  }

  private get capacity(): number {
    return Math.min(this.ceiling, CAPACITY.base + CAPACITY.perJob * this.io.jobs);
  }

  private async openAhead(path: ByteString): Promise<void> {
    const [parent, name] = splitPath(path);
    await this.prepare(parent);
    const handle = await bestEffortSoon(() => this.io.openDirectory(this.get(parent), name));
    if (!handle || !this.top || this.handles.has(path)) return handle?.close();
    this.handles.set(path, handle);
    descriptorCaches.add(this);
    this.trim();
  }

  private find(path: ByteString): Directory {
    if (path === '') {
      this.top ??= this.openTop();
      return this.top;
    }
    let handle = this.handles.get(path);
    if (handle) this.handles.delete(path);
    else {
      const [parent, name] = splitPath(path);
      handle = this.descend(this.find(parent), name, path);
      descriptorCaches.add(this);
    }
    this.handles.set(path, handle);
    if (this.handles.size > this.capacity) this.trim();
    return handle;
  }

  /** Closes the oldest. The newest stays, since a look-up may be on its way through it. */
  private trim(): void {
    const { capacity } = this;
    let older = this.handles.size - 1;
    for (const [path, handle] of this.handles) {
      if (older-- === 0 || this.handles.size <= capacity) return;
      if (this.promised.includes(handle)) continue;
      this.handles.delete(path);
      handle.close();
    }
  }
}
