import { Change, SIGNIFICANT_CHANGES } from '../../core/changes.ts';
import { pathOf } from '../../core/entry.ts';
import { isDirectory } from '../../core/mode.ts';
import type { Destination } from './destination.ts';
import type { Item, Result, Supplier } from './item.ts';
import type { PendingDirectories } from './pending-directories.ts';

/** Speaks to the supplier about items, and keeps track of what is still owed on them. */
export class RequestTracker {
  /** Requests that the supplier has yet to settle. */
  inFlight = 0;
  /** Whether items that do not change are reported too. */
  readonly wantsUnchanged: boolean;
  private readonly followUps: (() => Promise<void> | void)[] = [];

  constructor(
    private readonly parts: Pick<Destination, 'context' | 'attributes'>,
    private readonly supplier: Supplier,
    private readonly directories: PendingDirectories,
  ) {
    const { itemize, info } = parts.context.settings;
    this.wantsUnchanged = itemize > 1 || info.name > 1;
  }

  get hasFollowUps(): boolean {
    return this.followUps.length > 0;
  }

  /** Reports an item that is now in place. Xattr values that had to be asked for are set when they come. */
  announce(item: Item, changes: number, linkedTo?: string): void {
    item.changes = linkedTo === undefined ? changes : changes | Change.nameFollows;
    item.otherName = linkedTo;
    if (!linkedTo) this.remarkOnUnsent(item);
    // A hard link has its attributes from the file that it joins.
    if (linkedTo === undefined && this.noteWantedXattrs(item)) {
      const settle = this.expect(item, (result) => result === 'arrived' && this.parts.attributes.applyLateXattrs(item));
      this.supplier.announce(item, settle);
    } else if (changes & SIGNIFICANT_CHANGES || linkedTo || this.wantsUnchanged) this.supplier.announce(item);
  }

  fetch(item: Item, onSettled: (result: Result) => void): Promise<void> {
    this.noteWantedXattrs(item);
    return this.supplier.fetch(item, this.expect(item, onSettled));
  }

  confirm(item: Item): void {
    const { removeSourceFiles, dryRun } = this.parts.context.settings;
    if (removeSourceFiles && !dryRun) this.supplier.confirm(item);
  }

  /** Keeps an item's list and directory open. */
  hold(item: Item): void {
    item.openList.holds++;
    item.parent.holds++;
  }

  /** Queues more work on a held item, to be done in turn with the planning, and then releases it. */
  followUp(item: Item, work: () => Promise<void> | void): void {
    this.followUps.push(async () => {
      await work();
      this.release(item);
    });
  }

  async runFollowUps(): Promise<void> {
    const { pace } = this.parts.context;
    while (this.hasFollowUps) {
      for (const work of this.followUps.splice(0)) {
        if (pace.due) await pace.rest();
        await work();
      }
    }
  }

  /** Without %i in the format, -vv names the files that stay in words. */
  private remarkOnUnsent({ entry, changes }: Item): void {
    const { context } = this.parts;
    if (context.settings.info.name < 2 || context.settings.itemize > 0) return;
    const isSame = !(changes & SIGNIFICANT_CHANGES);
    if (isDirectory(entry.mode)) {
      if (isSame && changes & Change.matched) context.notice('up-to-date', `${pathOf(entry)}/`);
    } else if (isSame || !(changes & Change.local)) context.notice(isSame ? 'up-to-date' : 'touched', pathOf(entry));
  }

  private release(item: Item): void {
    item.openList.holds--;
    this.directories.release(item.parent);
  }

  private expect(item: Item, onSettled: (result: Result) => void): (result: Result) => void {
    this.hold(item);
    this.inFlight++;
    return (result) => {
      this.inFlight--;
      onSettled(result);
      this.release(item);
    };
  }

  /** Returns whether the item lacks a value, which may be on its way for an earlier item. */
  private noteWantedXattrs(item: Item): boolean {
    const { context, attributes } = this.parts;
    if (!context.settings.xattrs || context.settings.dryRun) return false;
    const missing = item.changes & Change.xattr ? attributes.extended.missingValues(item.entry) : [];
    item.wantedXattrs = missing.filter(({ requested }) => !requested);
    for (const xattr of missing) xattr.requested = true;
    return missing.length > 0;
  }
}
