import type { Entry } from '../../../core/entry.ts';
import { isDirectory } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { isInShard } from '../../../core/shard.ts';
import { failedWith } from '../../../storage/error.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { Inode, Stat } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item } from '../item.ts';
import type { ExtendedAttributes } from '../write/extended-attributes.ts';
import type { Comparer } from './comparers.ts';
import { differences, type Existing } from './decide.ts';

/** The file that an item is compared with, to say what changes. */
interface Reference {
  readonly stat: Stat;
  inode(): Inode;
}

/** Finds out what has an item's name, and how that differs from it. It changes nothing. */
export class Inspector {
  constructor(
    private readonly context: Context,
    private readonly tree: DestinationTree,
    private readonly extended: ExtendedAttributes,
    private readonly compare: Comparer,
  ) {}

  /** Notes what has the item's name. Returns false, having reported any fault, if the item is to be left out. */
  survey(item: Item): boolean {
    const { context, tree } = this;
    const { parent, name, entry } = item;
    const { shard } = context.settings;
    if (parent.state === 'skipped' || (shard && !isInShard(shard, entry))) return false;
    try {
      item.existing = parent.state === 'existing' ? tree.look(item) : undefined;
      if (!context.paths.module || !this.isRefused(item)) return true;
      const kind = isDirectory(entry.mode) ? 'directory' : 'file';
      context.fail(`ERROR: daemon refused to receive ${kind} "${joinPath(parent.path, name)}"`);
      return false;
    } catch (error) {
      context.fail(`recv_generator: failed to stat ${tree.quoteItem(item)}`, error);
      return false;
    }
  }

  /** Notes whether a file has the entry's content; one that cannot be read has not. Gives a promise only if it must. */
  compareContent(entry: Entry, { directory, name }: Location, existing: Existing): Promise<void> | undefined {
    const note = (isSame: unknown): undefined => {
      existing.isSame = isSame === true;
      if (isSame instanceof Error && !failedWith(isSame)) throw isSame;
    };
    try {
      const isSame = this.compare(entry, () => directory.openFile(name, this.context.readOptions), existing);
      return typeof isSame === 'boolean' ? note(isSame) : isSame.then(note, note);
    } catch (error) {
      return note(error);
    }
  }

  /** What has the item's name now, if anything. */
  current(item: Item): Reference | undefined {
    return item.existing && { stat: item.existing, inode: () => this.tree.inode(item) };
  }

  /** The `Change` bits between an item and a file, or for no file those of a new one. */
  changes({ entry }: Item, reference: Reference | undefined, rewritten: boolean): number {
    const changes = differences(entry, reference?.stat, this.context, rewritten);
    if (!this.extended.enabled) return changes;
    return changes | this.extended.differences(entry, reference && { stat: reference.stat, inode: reference.inode() });
  }

  /** Whether the module's filter hides the item, or what it would replace. */
  private isRefused({ parent, name, entry, existing }: Item): boolean {
    const holder =
      parent.state === 'imagined' ? this.tree.absolute(parent.path) : this.tree.directory(parent.path).path;
    const isHiddenAs = (isDir: boolean) => this.context.paths.hidesRoute(joinPath(holder, name), isDir);
    const isDir = isDirectory(entry.mode);
    const changesKind = existing !== undefined && isDirectory(existing.mode) !== isDir;
    return name !== '.' && (isHiddenAs(isDir) || (changesKind && isHiddenAs(!isDir)));
  }
}
