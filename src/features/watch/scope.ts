import type { ByteString } from '../../engine/core/bytes.ts';
import { splitPath } from '../../engine/core/path.ts';

/** How much of a path is meant: the file or directory itself, also the names in it, or all that is below it. */
export const Extent = { entry: 1, listing: 2, tree: 3 } as const;
export type Extent = (typeof Extent)[keyof typeof Extent];

interface Node {
  /** 0 for a directory that is only on the way to something. */
  extent: Extent | 0;
  below: Map<ByteString, Node> | undefined;
}

const createNode = (): Node => ({ extent: 0, below: undefined });

/** A part of a transfer's tree. Paths are from its top, which is the empty path. */
export class Scope {
  /** How many paths it has had to remember. */
  size = 0;
  private readonly top = createNode();

  static whole(): Scope {
    return new Scope().add('', Extent.tree);
  }

  static of(paths: Iterable<ByteString>, extent: Extent = Extent.entry): Scope {
    const scope = new Scope();
    for (const path of paths) scope.add(path, extent);
    return scope;
  }

  get isEmpty(): boolean {
    return this.top.extent === 0 && !this.top.below;
  }

  get isWhole(): boolean {
    return this.top.extent === Extent.tree;
  }

  add(path: ByteString, extent: Extent): this {
    let node = this.top;
    for (const name of path === '' ? [] : path.split('/')) {
      if (node.extent === Extent.tree) return this;
      node.below ??= new Map();
      const known = node.below.get(name);
      const next = known ?? createNode();
      if (!known) this.size++;
      node.below.set(name, next);
      node = next;
    }
    if (extent > node.extent) node.extent = extent;
    if (extent === Extent.tree) node.below = undefined;
    return this;
  }

  addAll(other: Scope): void {
    for (const [path, extent] of other.entries()) this.add(path, extent);
  }

  *entries(path = '', { extent, below } = this.top): Generator<[ByteString, Extent]> {
    if (extent !== 0) yield [path, extent];
    for (const [name, node] of below ?? []) yield* this.entries(path === '' ? name : `${path}/${name}`, node);
  }

  /** The only names to look at in a directory; undefined if it is to be listed whole. */
  readonly namesIn = (directory: ByteString): ByteString[] | undefined => {
    const node = this.find(directory);
    return node && node.extent >= Extent.listing ? undefined : [...(node?.below?.keys() ?? [])];
  };

  /** Whether the path was added, or a tree that holds it. */
  has(path: ByteString): boolean {
    return (this.find(path)?.extent ?? 0) > 0;
  }

  hasTree(path: ByteString): boolean {
    return this.find(path)?.extent === Extent.tree;
  }

  /** Whether a scan of this scope comes upon the path. */
  reaches(path: ByteString): boolean {
    return this.find(path) !== undefined || this.find(splitPath(path)[0])?.extent === Extent.listing;
  }

  /** The path's node, or that of the tree that holds it. */
  private find(path: ByteString): Node | undefined {
    let node: Node | undefined = this.top;
    for (let start = 0; node && node.extent !== Extent.tree && start < path.length; ) {
      const slash = path.indexOf('/', start);
      const end = slash < 0 ? path.length : slash;
      node = node.below?.get(path.slice(start, end));
      start = end + 1;
    }
    return node;
  }
}
