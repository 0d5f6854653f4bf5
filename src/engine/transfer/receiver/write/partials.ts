import type { ByteString } from '../../../core/bytes.ts';
import { isRegular } from '../../../core/mode.ts';
import { joinPath, partsOf, splitPath } from '../../../core/path.ts';
import { tolerating } from '../../../storage/error.ts';
import type { Directory } from '../../../storage/storage.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item } from '../item.ts';

/** The --partial-dir: where unfinished and delayed files wait. A relative one exists in each directory. */
export class PartialDirectory {
  /** Where delayed files of many directories wait in one: which of them has each name. */
  private readonly holders: Map<ByteString, number> | undefined;

  constructor(
    private readonly tree: DestinationTree,
    private readonly path: ByteString,
    isDelaying: boolean,
  ) {
    if (isDelaying && (path.startsWith('/') || partsOf(path).includes('..'))) this.holders = new Map();
  }

  /** The name that the item waits under, which is its own unless a namesake came first. */
  nameOf({ name, index }: Item): ByteString {
    const holder = this.holders?.get(name) ?? index;
    this.holders?.set(name, holder);
    return holder === index ? name : `.~tmp~${index}`;
  }

  has(item: Item): boolean {
    return isRegular(tolerating(() => this.within(item, (directory) => directory.stat(this.nameOf(item))))?.mode ?? 0);
  }

  /** The caller closes the handle. */
  open(item: Item, create = false): Directory {
    const make = (parent: Directory, name: ByteString) => parent.makeDirectory(name, 0o700);
    const path = this.path.startsWith('/') ? this.path : joinPath(item.parent.path, this.path);
    return this.tree.openOptionDirectory(path, create ? make : undefined);
  }

  within<T>(item: Item, use: (directory: Directory) => T): T {
    const directory = this.open(item);
    try {
      return use(directory);
    } finally {
      directory.close();
    }
  }

  /** Removes the item's file, and a relative directory once it is empty. */
  discard(item: Item): void {
    tolerating(() => this.within(item, (directory) => directory.removeFile(this.nameOf(item))));
    if (this.path.startsWith('/')) return;
    const [above, name] = splitPath(this.path);
    const holder = tolerating(() => this.tree.openOptionDirectory(joinPath(item.parent.path, above) || '.'));
    tolerating(() => holder?.removeDirectory(name));
    holder?.close();
  }
}
