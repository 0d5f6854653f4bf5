import type { ByteString } from '../../core/bytes.ts';
import { type Entry, pathOf, Role } from '../../core/entry.ts';
import { isDirectory, isRegular } from '../../core/mode.ts';
import type { Settings } from '../../options/settings.ts';
import type { Context } from '../context.ts';
import { type FileList, sortedEntries } from '../file-list.ts';
import { EntryMapper, pruneEmptyDirectories, type SenderNames } from './decide/entry-mapper.ts';
import { Destination, type DestinationConfig } from './destination.ts';
import { DirectoryPlanner } from './directory-planner.ts';
import { FilePlanner } from './file-planner.ts';
import { createItem, type Helper, type Item, type OpenList, type PendingDirectory, type Supplier } from './item.ts';
import { PendingDirectories } from './pending-directories.ts';
import { RequestTracker } from './request-tracker.ts';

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
  private readonly mapper: EntryMapper;
  private readonly directories: PendingDirectories;
  private readonly requests: RequestTracker;
  private readonly planner: FilePlanner;
  private readonly directoryPlanner: DirectoryPlanner;
  private readonly deletion: Settings['delete'];
  /** Oldest first. */
  private readonly openLists = new Set<OpenList>();

  constructor(
    private readonly context: Context,
    private readonly supplier: Supplier,
    private readonly config: ReceiverConfig,
  ) {
    const asked = context.settings.delete;
    this.deletion = asked !== 'any' ? asked : config.protocol < 30 ? 'before' : 'during';
    this.mapper = new EntryMapper(context, config.senderNames, config.local);
    this.destination = new Destination(context, config);
    this.directories = new PendingDirectories(this.destination, !config.incremental || this.deletion === 'delay');
    this.requests = new RequestTracker(this.destination, supplier, this.directories);
    this.planner = new FilePlanner(this.destination, this.requests, config.local);
    this.directoryPlanner = new DirectoryPlanner(this.destination, this.requests, this.directories);
  }

  async run(): Promise<void> {
    const { supplier, requests } = this;
    const { deleter } = this.destination;
    deleter.catchUp = this.helper?.catchUp.bind(this.helper);
    let first: FileList | undefined;
    while (!supplier.exhausted || requests.inFlight > 0 || requests.hasFollowUps) {
      const list = supplier.takeList();
      if (list) await this.planList(list);
      else if (!requests.hasFollowUps) await supplier.wait();
      if (!this.config.incremental) first ??= list;
      await requests.runFollowUps();
      this.releaseLists();
    }
    await this.planner.deliverParked();
    await requests.runFollowUps();
    await supplier.endRequests();

    await deleter.deletePostponed();
    if (this.deletion === 'after' && first) await this.sweepAll(first);
    deleter.reportLimit();
    await this.directories.finishAll();
    if (!this.context.settings.dryRun) await this.context.storage.flush?.();
  }

  private releaseLists(): void {
    if (!this.config.incremental) return;
    for (const openList of this.openLists) {
      // Releasing the only list would tell the sender that we are done.
      if (openList.holds > 0 || (this.openLists.size === 1 && !this.supplier.exhausted)) return;
      this.openLists.delete(openList);
      this.supplier.releaseList();
    }
  }

  private async planList(list: FileList): Promise<void> {
    const { context, planner, supplier } = this;
    const openList: OpenList = { list, holds: 0 };
    this.openLists.add(openList);
    for (const entry of list.entries) this.mapper.admit(entry);
    if (context.settings.pruneEmptyDirs) pruneEmptyDirectories(list.entries, this.destination.filter);
    if (this.deletion === 'before') await this.sweepAll(list);
    await planner.renames?.gather(list.entries);
    planner.hardLinks.beginList(list.entries);

    const contents = new Contents(list);
    let directory: PendingDirectory | undefined;
    if (list.directory && !(list.directory.role & Role.dropped)) {
      const item = this.itemFor(list.directory, openList, list.start - 1);
      directory = await this.planDirectory(item, contents);
      this.directories.release(item.parent);
    }
    for (let step = 0, ownUntil = 0; step < list.entries.length; step++) {
      if (step >= ownUntil) {
        if (context.pace.due) await context.pace.rest();
        const shared = this.helper ? this.share(this.helper, openList, step) : 0;
        ownUntil = step + (shared || (isRegular(list.entries[step]?.mode ?? 0) ? BATCH : 1));
        step += Math.max(0, shared - 1);
        if (shared > 0) continue;
      }
      const position = list.order?.[step] ?? step;
      const work = this.planEntry(list.entries[position] as Entry, openList, list.start + position, contents);
      if (work) await work;
      const pressure = supplier.backPressure();
      if (pressure) await pressure;
    }
    planner.hardLinks.endList();
    if (directory) this.directories.release(directory);
  }

  /** Offers the helper the files from `position` on, and gives how many it takes. */
  private share(helper: Helper, openList: OpenList, position: number): number {
    const { requests, planner } = this;
    const { entries, start } = openList.list;
    const itemAt = (at: number) => this.itemFor(entries[at] as Entry, openList, start + at);
    if (!isRegular(entries[position]?.mode ?? 0)) return 0;
    const first = itemAt(position);
    const count = helper.take(first, position, (done, inTurn) => {
      requests.inFlight--;
      requests.followUp(first, () =>
        inTurn(async () => {
          for (let at = done; at < count; at++) await planner.plan(itemAt(position + at));
        }),
      );
    });
    if (count === 0) return 0;
    requests.hold(first);
    requests.inFlight++;
    return count;
  }

  private planEntry(entry: Entry, openList: OpenList, index: number, contents: Contents): Promise<unknown> | undefined {
    if (entry.role & Role.dropped) return undefined;
    const item = this.itemFor(entry, openList, index);
    if (!isDirectory(entry.mode)) return this.planner.plan(item);
    if (!this.config.incremental || entry.name === '.') return this.planDirectory(item, contents);
    // Its turn comes with its own list.
    item.parent.holds++;
    return undefined;
  }

  private planDirectory(item: Item, contents: Contents): Promise<PendingDirectory> {
    return this.directoryPlanner.plan(item, async ({ path }) => {
      if (!(item.entry.role & Role.withContents) || (this.deletion !== 'during' && this.deletion !== 'delay')) return;
      await this.destination.deleter.sweep(path, contents.of(item.entry), this.deletion === 'delay');
    });
  }

  private itemFor(entry: Entry, openList: OpenList, index: number): Item {
    const { onlyName } = this.destination.root;
    if (onlyName !== undefined) return createItem(entry, openList, index, this.directories.top, onlyName);
    return createItem(entry, openList, index, this.directories.get(entry.parent), entry.name);
  }

  /** A pass of its own over every directory, for --delete-before and --delete-after. */
  private async sweepAll(list: FileList): Promise<void> {
    const { deleter, root } = this.destination;
    if (root.onlyName !== undefined) return;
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
