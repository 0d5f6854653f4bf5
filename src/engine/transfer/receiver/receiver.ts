import { holderPath, Role } from '../../core/entry.ts';
import { SyncError, saysDiskIsFull } from '../../core/errors.ts';
import { deletesLate, mayDeleteSooner } from '../../options/deletion.ts';
import type { Settings } from '../../options/settings.ts';
import { patiently } from '../../storage/pending.ts';
import type { Context } from '../context.ts';
import { type FileList, sortedEntries } from '../file-list.ts';
import { Jobs } from '../jobs.ts';
import type { Turn } from '../turn.ts';
import { EntryMapper, pruneEmptyDirectories } from './decide/entry-mapper.ts';
import type { SenderNames } from './decide/id-map.ts';
import { Destination, type DestinationConfig } from './destination.ts';
import { type DestinationRoot, openDestinationRoot } from './destination-root.ts';
import { DirectoryPlanner } from './directory-planner.ts';
import { FilePlanner } from './file-planner.ts';
import { OpenList, type Supplier } from './item.ts';
import { ListPlanner } from './list-planner.ts';
import { PendingDirectories } from './pending-directories.ts';
import { RequestTracker } from './request-tracker.ts';
import { RunPlanner } from './run-planner.ts';

export interface ReceiverConfig extends DestinationConfig {
  readonly incremental: boolean;
  readonly senderNames: SenderNames;
}

/** Whether the receiving end can act on one directory before it knows of the next. */
export function canReceiveIncrementally(settings: Settings): boolean {
  const needsWholeList = settings.delete === 'before' || settings.delete === 'after';
  return !(needsWholeList || settings.delayUpdates || settings.pruneEmptyDirs || settings.detectRenames);
}

/** Makes the destination match the supplier's lists. Jobs work on many directories at once, and report in the lists' order. */
export class Receiver {
  readonly destination: Destination;
  private readonly mapper: EntryMapper;
  private readonly directories: PendingDirectories;
  private readonly requests: RequestTracker;
  private readonly planner: FilePlanner;
  private readonly lists: ListPlanner;
  private readonly deletion: Settings['delete'];
  /** Oldest first. */
  private readonly openLists = new Set<OpenList>();

  /** `stop` is told at once when a job fails, so that nothing goes on waiting for the peer. */
  static async open(context: Context, supplier: Supplier, config: ReceiverConfig, stop?: (error: unknown) => void) {
    const root = await openDestinationRoot(context, config.path, config.expected);
    try {
      // A watch must know that what has been opened is no bare mount point.
      context.settings.onListed?.('');
      const receiver = await patiently(() => new Receiver(context, supplier, config, root, new Jobs(context, stop)));
      await receiver.destination.alternates.checkAll(context);
      return receiver;
    } catch (error) {
      root.directory?.close();
      throw error;
    }
  }

  private constructor(
    private readonly context: Context,
    private readonly supplier: Supplier,
    private readonly config: ReceiverConfig,
    root: DestinationRoot,
    private readonly jobs: Jobs,
  ) {
    const asked = context.settings.delete;
    const deletion = asked !== 'any' ? asked : config.protocol < 30 ? 'before' : 'during';
    this.mapper = new EntryMapper(jobs.context, config.senderNames, config.local);
    const destination = new Destination(context, config, root, jobs);
    const directories = new PendingDirectories(destination, jobs, !config.incremental || deletion === 'delay');
    const requests = new RequestTracker(destination, supplier, directories);
    const planner = new FilePlanner(destination, requests, config.local);
    const directoryPlanner = new DirectoryPlanner(destination, requests);
    const runs = new RunPlanner({ ...destination, jobs, supplier, directories, directoryPlanner, planner, deletion });
    this.lists = new ListPlanner(destination, jobs, directories, planner.hardLinks, runs, config.incremental);
    [this.destination, this.directories] = [destination, directories];
    [this.requests, this.planner, this.deletion] = [requests, planner, deletion];
  }

  /** After all the jobs so far. */
  get turn(): Turn {
    return this.jobs.context.turn;
  }

  async run(): Promise<void> {
    await this.receiveAll().catch((error) => this.jobs.fail(error));
    await this.jobs.finish();
    await this.context.storage.flush?.();
  }

  /** For a failure, when all else has stopped: a full disk gets the deletions that were to come last. It then throws. */
  async giveUp(failure: unknown): Promise<never> {
    const { context, jobs } = this;
    const { deleter, names, filter } = this.destination;
    const isFull = failure instanceof SyncError && saysDiskIsFull(failure.message);
    if (!isFull || !deletesLate(this.deletion) || !mayDeleteSooner(context.settings, filter.hasDirMerge)) throw failure;
    jobs.resume();
    await deleter.deletePostponed();
    const [whole] = this.openLists;
    if (this.deletion === 'after' && whole) {
      await names.beginList(jobs.context, whole.list, this.directories.top, true);
      await this.sweepAll(whole);
    }
    throw failure;
  }

  private async receiveAll(): Promise<void> {
    const { supplier, jobs } = this;
    const { deleter } = this.destination;
    await this.workUntilSettled();
    await this.planner.deliverParked(jobs);
    await this.workUntilSettled();
    await supplier.endRequests();

    await deleter.deletePostponed();
    const [whole] = this.openLists;
    if (this.deletion === 'after' && whole) await this.sweepAll(whole);
    deleter.reportLimit(this.context);
    await this.directories.finishAll();
  }

  private async workUntilSettled(): Promise<void> {
    const { supplier, requests, jobs } = this;
    for (;;) {
      const list = await supplier.takeList();
      if (list) this.destination.lookAlikes?.learn(list);
      if (list && !this.passOver(list)) await this.planList(list);
      while (requests.followUps.length > 0) for (const work of requests.followUps.splice(0)) await jobs.start(work);
      const finishing = this.directories.finishSome();
      if (finishing) await finishing;
      this.releaseLists();
      if (list || requests.followUps.length > 0) continue;
      const hasDisputes = this.destination.names.disputed.size > 0 && !jobs.hasFailed;
      if (jobs.isBusy) await jobs.nextEnd();
      else if (!jobs.hasFailed && this.planner.requestHeldBack()) continue;
      else if (hasDisputes && supplier.exhausted) await jobs.start((job) => this.planner.settleDisputes(job));
      else if (jobs.hasFailed || (supplier.exhausted && requests.inFlight === 0)) return jobs.finish();
      else await supplier.wait(hasDisputes);
    }
  }

  private releaseLists(): void {
    if (!this.config.incremental) return;
    for (const openList of this.openLists) {
      // Releasing the only list would tell the sender that we are done.
      if (openList.holds > 0 || (this.openLists.size === 1 && !this.supplier.exhausted)) return;
      this.openLists.delete(openList);
      this.jobs.context.turn.run(() => this.supplier.releaseList());
    }
  }

  /** After a read error every directory is planned, since a sweep must say that it deletes nothing. */
  private passOver({ directory, entries, unchanged }: FileList): boolean {
    if (!directory || !unchanged?.isAll || this.context.outcome.ioErrors) return false;
    if (this.destination.lookAlikes?.candidatesFor(holderPath(directory), directory).length) return false;
    return this.directories.passThrough(directory, entries.length);
  }

  private async planList(list: FileList): Promise<void> {
    const openList = new OpenList(list);
    this.openLists.add(openList);
    for (const entry of list.entries) this.mapper.admit(entry);
    if (this.context.settings.pruneEmptyDirs) pruneEmptyDirectories(list.entries, this.destination.filter);
    await this.destination.names.beginList(this.jobs.context, list, this.directories.top, this.deletion === 'before');
    if (this.deletion === 'before') await this.sweepAll(openList);
    if (this.planner.renames) await this.planner.renames.gather(list.entries);
    await this.lists.plan(openList);
  }

  /** A pass of its own over every directory, for --delete-before and --delete-after. */
  private async sweepAll(whole: OpenList): Promise<void> {
    const { deleter, root } = this.destination;
    if (root.onlyName !== undefined) return;
    deleter.forgetRules();
    for (const entry of sortedEntries(whole.list)) {
      if (!(entry.role & Role.withContents) || entry.role & Role.dropped) continue;
      await this.jobs.start((job) => deleter.sweep(job, holderPath(entry), whole.namesIn(entry)));
    }
    await this.jobs.finish();
  }
}
