import { asSyncError } from '../../core/errors.ts';
import { createStatistics, type TransferEvent } from '../../core/events.ts';
import { isDirectory } from '../../core/mode.ts';
import { NO_FILES } from '../../filter/parse.ts';
import { tolerating } from '../../storage/error.ts';
import { openStorage } from '../../storage/open.ts';
import { Context, type Run } from '../context.ts';
import { Outcome } from '../outcome.ts';
import { Pace } from '../pace.ts';
import { Paths } from '../paths.ts';
import { compareWithSource } from '../receiver/decide/comparers.ts';
import { Destination } from '../receiver/destination.ts';
import { FilePlanner } from '../receiver/file-planner.ts';
import { createItem, type PendingDirectory } from '../receiver/item.ts';
import { PendingDirectories } from '../receiver/pending-directories.ts';
import { RequestTracker } from '../receiver/request-tracker.ts';
import { Rules } from '../rules.ts';
import { SourceTree } from '../sender/source-tree.ts';
import { type Answer, type Batch, type CopyThreadData, identityOf, unpackEntries } from './batch.ts';
import { Copier } from './copier.ts';

/** The other end of `CopyThreadClient`. It leaves to the main thread whatever would delete. */
export class CopyThread {
  private readonly events: TransferEvent[] = [];
  private readonly run: Run;
  private readonly tree: SourceTree;
  private readonly destination: Destination;
  private readonly requests: RequestTracker;
  private readonly planner: FilePlanner;
  private isBroken = false;

  constructor(private readonly data: CopyThreadData) {
    const { outFormat, logFile, protocol } = data.receiver;
    const showsItems = outFormat !== undefined || logFile !== undefined || data.sender.logFile !== undefined;
    const emit = (event: TransferEvent) => (showsItems || event.type !== 'item') && this.events.push(event);
    this.run = {
      emit,
      statistics: createStatistics(),
      outcome: new Outcome(),
      pace: new Pace(new AbortController().signal),
    };
    const paths = new Paths(openStorage(), data.receiver);
    const [sender, receiver] = [
      new Context('sender', data.sender, paths, this.run),
      new Context('receiver', data.receiver, paths, this.run),
    ];
    this.tree = new SourceTree(sender);
    this.destination = new Destination(receiver, {
      path: data.root,
      expected: { count: 1, firstIsDirectory: true },
      rules: new Rules([], NO_FILES, paths),
      compare: compareWithSource(this.tree, sender.pace),
      protocol,
      local: true,
    });
    const copier = new ListlessCopier(sender, receiver, this.tree, () => true);
    copier.destination = this.destination;
    this.requests = new RequestTracker(this.destination, copier, new PendingDirectories(this.destination, true));
    this.planner = new FilePlanner(this.destination, this.requests, true);
  }

  listen(): void {
    const { port } = this.data;
    let work = Promise.resolve();
    port.on('message', (batch: Batch) => {
      work = work.then(async () => port.postMessage(await this.answer(batch)));
    });
    port.on('close', () => {
      for (const part of [this.tree, this.destination, this.destination.context.paths]) part.close();
    });
    port.postMessage(undefined);
  }

  private async answer(batch: Batch): Promise<Answer> {
    const { statistics, outcome } = this.run;
    Object.assign(statistics, createStatistics());
    const result = await this.copy(batch).then(
      (done) => ({ done }),
      (error) => {
        const { exitCode, message } = asSyncError(error);
        this.isBroken = true;
        return { done: 0, fatal: { exitCode, message } };
      },
    );
    const { filesTransferred, transferredSize, literalBytes, created } = statistics;
    const counts = { filesTransferred, transferredSize, literalBytes, created: created.file };
    return { ...result, events: this.events.splice(0), counts, failed: outcome.failed, ioErrors: outcome.ioErrors };
  }

  /** Gives how many it has dealt with. */
  private async copy(batch: Batch): Promise<number> {
    const { tree, destination, requests, planner } = this;
    const { parent, isFresh } = batch;
    const origin = tree.originOf(batch.base);
    if (
      this.isBroken ||
      tolerating(() => identityOf(tree.directory(origin, parent), destination.tree.directory(parent))) !==
        batch.identity
    )
      return 0;
    const entries = unpackEntries(batch, origin);
    const openList = { list: { start: 0, before: 0, entries, directory: undefined }, holds: 0 };
    const directory: PendingDirectory = {
      path: parent,
      parent: undefined,
      state: isFresh ? 'fresh' : 'existing',
      item: undefined,
      closingMode: undefined,
      holds: 1,
    };
    let done = 0;
    for (const entry of entries) {
      if (Atomics.load(this.data.stop, 0) !== 0) break;
      const item = createItem(entry, openList, done, directory, entry.name);
      const isWanted = destination.inspector.survey(item);
      if (item.existing && isDirectory(item.existing.mode)) break;
      const work = isWanted && planner.planSurveyed(item);
      if (work) await work;
      if (requests.hasFollowUps) await requests.runFollowUps();
      done++;
    }
    return done;
  }
}

class ListlessCopier extends Copier {
  readonly exhausted = true;

  takeList(): undefined {}

  async wait(): Promise<void> {}
}
