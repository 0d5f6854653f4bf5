import type { ByteString } from '../../core/bytes.ts';
import { type Entry, pathOf, Role } from '../../core/entry.ts';
import { isDirectory, isRegular } from '../../core/mode.ts';
import type { Settings } from '../../options/settings.ts';
import type { Context } from '../context.ts';
import { type FileList, sortedEntries } from '../file-list.ts';
import { Admission, pruneEmptyDirectories, type SenderNames } from './decide/entry-mapper.ts';
import { Destination, type DestinationConfig } from './destination.ts';
import { DirectoryPlanner } from './directory-planner.ts';
import { Planner } from './file-planner.ts';
import { createItem, type Folder, type Helper, type Item, type ListInHand, type Supplier } from './item.ts';
import { Folders } from './pending-directories.ts';
import { Ledger } from './request-tracker.ts';

export interface ReceiverConfig extends DestinationConfig {
  readonly incremental: boolean;
  readonly senderNames: SenderNames;
}

/** The clock is read once for this many entries. */
const BATCH = 64;

/** Whether the receiving end can act on one directory before it knows of the next. */
export function canReceiveIncrementally(settings: Settings): boolean {
  const needsWholeList = settings.delete === 'before' || settings.delete === 'after';
  return !(needsWholeList || settings.delayUpdates || settings.pruneEmptyDirs || settings.detectRenames);
}

/** Makes the destination match the supplier's lists, in their order. */
export class Receiver {
  readonly destination: Destination;
  helper: Helper | undefined;
  private readonly admission: Admission;
  private readonly folders: Folders;
  private readonly ledger: Ledger;
  private readonly planner: Planner;
  private readonly directories: DirectoryPlanner;
  private readonly deletion: Settings['delete'];
  /** Oldest first. */
  private readonly hands = new Set<ListInHand>();

  constructor(
    private readonly context: Context,
    private readonly supplier: Supplier,
    private readonly config: ReceiverConfig,
  ) {
    const asked = context.settings.delete;
    this.deletion = asked !== 'any' ? asked : config.protocol < 30 ? 'before' : 'during';
    this.admission = new Admission(context, config.senderNames, config.local);
    this.destination = new Destination(context, config);
    this.folders = new Folders(this.destination, !config.incremental || this.deletion === 'delay');
    this.ledger = new Ledger(this.destination, supplier, this.folders);
    this.planner = new Planner(this.destination, this.ledger);
    this.directories = new DirectoryPlanner(this.destination, this.ledger, this.folders);
  }

  async run(): Promise<void> {
    const { supplier, ledger } = this;
    const { deleter } = this.destination;
    deleter.catchUp = this.helper?.catchUp.bind(this.helper);
    let first: FileList | undefined;
    while (!supplier.exhausted || ledger.inFlight > 0 || ledger.hasFollowUps) {
      const list = supplier.takeList();
      if (list) await this.planList(list);
      else if (!ledger.hasFollowUps) await supplier.wait();
      if (!this.config.incremental) first ??= list;
      await ledger.runFollowUps();
      this.releaseLists();
    }
    await this.planner.deliverParked();
    await ledger.runFollowUps();
    await supplier.endRequests();

    await deleter.deletePostponed();
    if (this.deletion === 'after' && first) await this.sweepAll(first);
    deleter.reportLimit();
    await this.folders.finishAll();
    if (!this.context.settings.dryRun) await this.context.storage.flush?.();
  }

  private releaseLists(): void {
    if (!this.config.incremental) return;
    for (const hand of this.hands) {
      // Releasing the only list would tell the sender that we are done.
      if (hand.holds > 0 || (this.hands.size === 1 && !this.supplier.exhausted)) return;
      this.hands.delete(hand);
      this.supplier.releaseList();
    }
  }

  private async planList(list: FileList): Promise<void> {
    const { context, planner, supplier } = this;
    const hand: ListInHand = { list, holds: 0 };
    this.hands.add(hand);
    for (const entry of list.entries) this.admission.admit(entry);
    if (context.settings.pruneEmptyDirs) pruneEmptyDirectories(list.entries, this.destination.filter);
    if (this.deletion === 'before') await this.sweepAll(list);
    await planner.renames?.gather(list.entries);
    planner.hardLinks.beginList(list.entries);

    const contents = new Contents(list);
    let folder: Folder | undefined;
    if (list.directory && !(list.directory.role & Role.dropped)) {
      const item = this.itemFor(list.directory, hand, list.start - 1);
      folder = await this.planDirectory(item, contents);
      this.folders.release(item.folder);
    }
    for (let step = 0, ownUntil = 0; step < list.entries.length; step++) {
      if (step >= ownUntil) {
        if (context.pace.due) await context.pace.rest();
        const shared = this.helper ? this.share(this.helper, hand, step) : 0;
        ownUntil = step + (shared || (isRegular(list.entries[step]?.mode ?? 0) ? BATCH : 1));
        step += Math.max(0, shared - 1);
        if (shared > 0) continue;
      }
      const position = list.order?.[step] ?? step;
      const work = this.planEntry(list.entries[position] as Entry, hand, list.start + position, contents);
      if (work) await work;
      const pressure = supplier.backPressure();
      if (pressure) await pressure;
    }
    planner.hardLinks.endList();
    if (folder) this.folders.release(folder);
  }

  /** Offers the helper the files from `position` on, and gives how many it takes. */
  private share(helper: Helper, hand: ListInHand, position: number): number {
    const { ledger, planner } = this;
    const { entries, start } = hand.list;
    const itemAt = (at: number) => this.itemFor(entries[at] as Entry, hand, start + at);
    if (!isRegular(entries[position]?.mode ?? 0)) return 0;
    const first = itemAt(position);
    const count = helper.take(first, position, (done, inTurn) => {
      ledger.inFlight--;
      ledger.followUp(first, () =>
        inTurn(async () => {
          for (let at = done; at < count; at++) await planner.plan(itemAt(position + at));
        }),
      );
    });
    if (count === 0) return 0;
    ledger.hold(first);
    ledger.inFlight++;
    return count;
  }

  private planEntry(entry: Entry, hand: ListInHand, index: number, contents: Contents): Promise<unknown> | undefined {
    if (entry.role & Role.dropped) return undefined;
    const item = this.itemFor(entry, hand, index);
    if (!isDirectory(entry.mode)) return this.planner.plan(item);
    if (!this.config.incremental || entry.name === '.') return this.planDirectory(item, contents);
    // Its turn comes with its own list.
    item.folder.holds++;
    return undefined;
  }

  private planDirectory(item: Item, contents: Contents): Promise<Folder> {
    return this.directories.plan(item, async ({ path }) => {
      if (!(item.entry.role & Role.withContents) || (this.deletion !== 'during' && this.deletion !== 'delay')) return;
      await this.destination.deleter.sweep(path, contents.of(item.entry), this.deletion === 'delay');
    });
  }

  private itemFor(entry: Entry, hand: ListInHand, index: number): Item {
    const { onlyName } = this.destination.target;
    if (onlyName !== undefined) return createItem(entry, hand, index, this.folders.top, onlyName);
    return createItem(entry, hand, index, this.folders.get(entry.parent), entry.name);
  }

  /** A pass of its own over every directory, for --delete-before and --delete-after. */
  private async sweepAll(list: FileList): Promise<void> {
    const { deleter, target } = this.destination;
    if (target.onlyName !== undefined) return;
    const contents = new Contents(list);
    deleter.forgetRules();
    for (const entry of sortedEntries(list)) {
      if (!(entry.role & Role.withContents) || entry.role & Role.dropped) continue;
      await deleter.sweep(holderPath(entry), contents.of(entry));
    }
  }
}

/** The path that a directory's own entries have as their parent. */
function holderPath(directory: Entry): ByteString {
  return directory.name === '.' ? '' : pathOf(directory);
}

/** The names that a list has in each directory, gathered only if something is to be deleted. */
class Contents {
  private names: Map<ByteString, Set<ByteString>> | undefined;

  constructor(private readonly list: FileList) {}

  of(directory: Entry): ReadonlySet<ByteString> {
    if (!this.names) {
      this.names = new Map();
      for (const { parent, name, role } of this.list.entries) {
        if (!(role & Role.dropped)) this.names.set(parent, (this.names.get(parent) ?? new Set()).add(name));
      }
    }
    return this.names.get(holderPath(directory)) ?? new Set();
  }
}
