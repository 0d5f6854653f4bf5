import type { ByteString } from '../core/bytes.ts';
import { splitPath } from '../core/path.ts';
import type { Directory } from '../storage/storage.ts';

const CAPACITY = 24;

/** Opens the directory `name` of `parent`, whose path in the tree is `path`. */
export type Descend = (parent: Directory, name: ByteString, path: ByteString) => Directory;

/**
 * The handles of one tree's recently used directories, each opened from its parent's. A handle is the cache's own and
 * may be closed a few look-ups later, so ask again after any `await`.
 */
export class DirectoryCache {
  private readonly handles = new Map<ByteString, Directory>();
  private top: Directory | undefined;
  private lastPath: ByteString | undefined;
  private last: Directory | undefined;

  constructor(
    private readonly openTop: () => Directory,
    private readonly descend: Descend,
  ) {}

  /** `path` is relative to the top, which is the empty path. */
  get(path: ByteString): Directory {
    if (this.last && path === this.lastPath) return this.last;
    this.last = this.find(path);
    this.lastPath = path;
    return this.last;
  }

  /** The cache can be used again afterwards. */
  close(): void {
    for (const handle of this.handles.values()) handle.close();
    this.handles.clear();
    this.top?.close();
    this.top = this.last = undefined;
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
    }
    this.handles.set(path, handle);
    if (this.handles.size > CAPACITY) this.evictOldest();
    return handle;
  }

  private evictOldest(): void {
    const [path, handle] = this.handles.entries().next().value as [ByteString, Directory];
    if (handle === this.last) this.last = undefined;
    this.handles.delete(path);
    handle.close();
  }
}
