import { Change, SIGNIFICANT_CHANGES } from '../../core/changes.ts';
import { pathOf } from '../../core/entry.ts';
import { isDirectory } from '../../core/mode.ts';
import type { Work } from '../jobs.ts';
import type { Destination } from './destination.ts';
import type { Item, Result, Supplier } from './item.ts';
import type { PendingDirectories } from './pending-directories.ts';
import { reportsUnchanged } from './up-to-date.ts';

/** Speaks to the supplier about items, and keeps track of what is still owed on them. */
export class RequestTracker {
  /** Requests that the supplier has yet to settle. */
  inFlight = 0;
  /** Whether items that do not change are reported too. */
  readonly wantsUnchanged: boolean;
  /** Those that came too late for their lists' own jobs. */
  readonly followUps: Work[] = [];
  /** In place, but not to be confirmed yet. */
  private readonly awaitingXattrs = new WeakSet<Item>();

  constructor(
    private readonly parts: Pick<Destination, 'context' | 'attributes'>,
    private readonly supplier: Supplier,
    private readonly directories: PendingDirectories,
  ) {
    this.wantsUnchanged = reportsUnchanged(parts.context.settings);
  }

  /** Reports an item that is now in place. Xattr values that had to be asked for are set when they come. */
  announce(item: Item, changes: number, linkedTo?: string): void {
    item.changes = linkedTo === undefined ? changes : changes | Change.nameFollows;
    item.otherName = linkedTo;
    if (!linkedTo) this.remarkOnUnsent(item);
    // A hard link has its attributes from the file that it joins.
    if (linkedTo === undefined && this.lacksXattrs(item)) {
      const settle = this.expect(item, (result) => {
        if (result !== 'arrived') return;
        this.hold(item);
        this.followUp(item, async () => {
          await this.parts.attributes.applyLateXattrs(item);
          if (this.awaitingXattrs.delete(item)) this.confirm(item);
        });
      });
      if (!isDirectory(item.entry.mode)) this.awaitingXattrs.add(item);
      this.askForXattrs(item);
      item.job.turn.run(() => this.supplier.announce(item, settle));
    } else if (changes & SIGNIFICANT_CHANGES || linkedTo || this.wantsUnchanged)
      item.job.turn.run(() => this.supplier.announce(item));
  }

  fetch(item: Item, onSettled: (result: Result) => void): Promise<void> {
    if (this.lacksXattrs(item)) this.askForXattrs(item);
    return this.supplier.fetch(item, this.expect(item, onSettled));
  }

  confirm(item: Item): void {
    const { settings, isDryRun } = this.parts.context;
    if (!settings.removeSourceFiles || isDryRun || item.isFlawed || this.awaitingXattrs.has(item)) return;
    const { doubts } = settings;
    const { entry, changes, parent } = item;
    const isInDoubt = doubts && !doubts.showsOther(entry, changes);
    if (!isInDoubt || !doubts.holds({ step: 'move', place: parent.path, name: entry.parent }))
      this.supplier.confirm(item);
  }

  /** Keeps an item's list and directory open. */
  hold(item: Item): void {
    item.openList.holds++;
    item.parent.holds++;
  }

  /** Queues more work on a held item, to be done after the planning of a list, and then releases it. */
  followUp(item: Item, more: () => Promise<void>, cause = item.index): void {
    const work: Work = async (job) => {
      if (job.pace.due) await job.pace.rest();
      item.job = job;
      await more();
      job.turn.run(() => this.release(item));
    };
    if (item.openList.followUps) item.openList.followUps.push({ cause, work });
    else this.followUps.push(work);
  }

  /** Without %i in the format, -vv names the files that stay in words. */
  private remarkOnUnsent({ entry, changes, job }: Item): void {
    if (job.settings.info.name < 2 || job.settings.itemize > 0) return;
    const isSame = !(changes & SIGNIFICANT_CHANGES);
    if (isDirectory(entry.mode)) {
      if (isSame && changes & Change.matched) job.notice('up-to-date', `${pathOf(entry)}/`);
    } else if (isSame || !(changes & Change.local)) job.notice(isSame ? 'up-to-date' : 'touched', pathOf(entry));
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

  /** A value that it lacks may be on its way for an earlier item. */
  private lacksXattrs({ changes, missingXattrs, job }: Item): boolean {
    return !job.isDryRun && (changes & Change.xattr) !== 0 && Boolean(missingXattrs?.length);
  }

  /** Each value is asked for by the first request that needs it. */
  private askForXattrs(item: Item): void {
    item.job.turn.run(() => {
      item.wantedXattrs = item.missingXattrs?.filter(({ requested, value }) => !requested && value === undefined);
      for (const xattr of item.wantedXattrs ?? []) xattr.requested = true;
    });
  }
}
