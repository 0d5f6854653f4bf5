import type { ByteString } from '../../../core/bytes.ts';
import { closing } from '../../../core/closing.ts';
import { foldedKey } from '../../../core/folding.ts';
import { isRegular } from '../../../core/mode.ts';
import { partsOf, splitPath } from '../../../core/path.ts';
import { bestEffort, bestEffortSoon, failedWith, UNSTORABLE } from '../../../storage/error.ts';
import { changing, patiently } from '../../../storage/pending.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { Directory } from '../../../storage/storage.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item, PendingDirectory } from '../item.ts';

const GONE = ['ENOENT', 'ENOTDIR', 'ELOOP', ...UNSTORABLE] as const;
/** It holds other files, or is not ours to remove. */
const IN_USE = ['ENOTEMPTY', 'EEXIST', 'EBUSY', 'EACCES', 'EPERM'] as const;

/** The --partial-dir: where unfinished and delayed files wait. A relative one exists in each directory. */
export class PartialDirectory {
  /** Where delayed files of many directories wait in one: which of them has each name, however spelled. */
  private readonly holders: Map<ByteString, number> | undefined;
  /** Those that have been found to have no such directory. */
  private readonly without = new WeakSet<PendingDirectory>();
  /** The items that are being moved in, whose directories must not be removed meanwhile. */
  private readonly arriving = new Set<Item>();

  constructor(
    private readonly tree: DestinationTree,
    private readonly path: ByteString,
    isDelaying: boolean,
  ) {
    if (isDelaying && (path.startsWith('/') || partsOf(path).includes('..'))) this.holders = new Map();
  }

  /** The name that the item waits under, which is its own unless a namesake came first. */
  nameOf({ name, index }: Item): ByteString {
    if (!this.holders) return name;
    const key = foldedKey(name);
    const holder = this.holders.get(key) ?? index;
    this.holders.set(key, holder);
    return holder === index ? name : `.~tmp~${index}`;
  }

  /** Has a store say what waits for this directory's files, since `has` cannot wait. */
  async prepare({ path }: PendingDirectory): Promise<void> {
    await bestEffortSoon(() => patiently(() => this.tree.openOptionDirectory(this.path, undefined, path).load?.()));
  }

  has(item: Item): boolean {
    const directory = this.without.has(item.parent) ? undefined : bestEffort(() => this.open(item));
    if (!directory) this.without.add(item.parent);
    const stat = bestEffort(() => directory?.stat(this.nameOf(item)));
    directory?.close();
    return isRegular(stat?.mode ?? 0);
  }

  /** Has `move` bring the item's file to its place here. */
  async admit(item: Item, move: (place: Location) => Promise<void>): Promise<void> {
    const directory = await patiently(() => this.open(item, true));
    this.without.delete(item.parent);
    this.arriving.add(item);
    try {
      await move({ directory, name: this.nameOf(item) });
    } finally {
      this.arriving.delete(item);
      directory.close();
    }
  }

  /** The caller closes the handle. */
  open(item: Item, create = false): Directory {
    const make = (parent: Directory, name: ByteString) => parent.makeDirectory(name, 0o700);
    return this.tree.openOptionDirectory(this.path, create ? make : undefined, item.parent.path);
  }

  within<T>(item: Item, use: (directory: Directory) => T): T {
    return closing(this.open(item), use);
  }

  /** Removes the item's file, and a relative directory once it is empty. */
  async discard(item: Item): Promise<void> {
    await this.tidy(item, () => this.within(item, (directory) => directory.removeFile(this.nameOf(item))));
    const mayShare = ({ parent }: Item) => parent === item.parent || this.path.includes('..');
    if (this.path.startsWith('/') || [...this.arriving].some(mayShare)) return;
    const [above, name] = splitPath(this.path);
    await this.tidy(item, () => {
      const holder = this.tree.openOptionDirectory(above || '.', undefined, item.parent.path);
      closing(holder, () => holder.removeDirectory(name));
    });
  }

  private async tidy(item: Item, remove: () => void): Promise<void> {
    try {
      await changing(remove);
    } catch (error) {
      if (!failedWith(error, ...GONE, ...IN_USE))
        item.job.fail(`cannot tidy the partial-dir of ${this.tree.quoteItem(item)}`, error);
    }
  }
}
