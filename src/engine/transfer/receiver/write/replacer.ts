import { type Kind, kindOf } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import type { Stat } from '../../../storage/storage.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item } from '../item.ts';
import type { Backups } from './backups.ts';
import type { Deleter } from './deleter.ts';
import type { FileMover, Locate } from './file-mover.ts';

const KIND_NAMES: Record<Kind, string> = {
  file: 'regular file',
  directory: 'directory',
  symlink: 'symlink',
  device: 'device file',
  special: 'special file',
};

/** Takes an item's name from whatever has it now. */
export class Replacer {
  constructor(
    private readonly tree: DestinationTree,
    private readonly deleter: Deleter,
    private readonly backups: Backups | undefined,
    private readonly mover: FileMover,
  ) {}

  /** Removes what is in the item's place. Returns false, having reported it, if that is still there. */
  async makeWay(item: Item, existing: Stat): Promise<boolean> {
    if (await this.deleter.makeWay(item.job, this.tree.occupant(item, existing))) return true;
    const kind = KIND_NAMES[kindOf(item.entry.mode) ?? 'file'];
    item.job.fail(`could not make way for new ${kind}: ${joinPath(item.parent.path, item.name)}`);
    return false;
  }

  /** Backs up what has the item's name, if backups are on. Returns false if it must not be replaced. */
  async backUp(item: Item): Promise<boolean> {
    return this.backups?.keep(item.job, this.tree.locate(item), item.parent.path, 'link') ?? true;
  }

  /** Gives a finished file the item's name. False, once reported, if the old one is still there. */
  async replace(item: Item, locateFinished: Locate): Promise<boolean> {
    try {
      if (this.backups && !(await this.backUp(item))) return false;
      await this.mover.move(locateFinished, () => this.tree.locate(item));
      return true;
    } catch (error) {
      item.job.fail(`rename failed for ${this.tree.quoteItem(item)}`, error);
      return false;
    }
  }
}
