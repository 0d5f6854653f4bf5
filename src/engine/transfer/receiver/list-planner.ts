import type { ByteString } from '../../core/bytes.ts';
import { type Entry, holderPath, Role } from '../../core/entry.ts';
import { isDirectory } from '../../core/mode.ts';
import { joinPath } from '../../core/path.ts';
import { MAX_LOOKS } from '../../storage/io.ts';
import type { Jobs } from '../jobs.ts';
import type { Destination } from './destination.ts';
import type { HardLinks } from './hard-links.ts';
import type { OpenList, PendingDirectory } from './item.ts';
import type { PendingDirectories } from './pending-directories.ts';
import { createRun, type Run, type RunPlanner, signal } from './run-planner.ts';

/** Where calls wait, and until it is known whether they do, short runs let a large directory keep many jobs busy. */
const RUN = { inStore: 4, shortest: 16, longest: MAX_LOOKS, bytes: 32 * 1024 * 1024, shortAtFirst: 4 } as const;

/** Cuts each list into runs of one directory's entries, and starts a job for each. */
export class ListPlanner {
  private runsStarted = 0;
  /** The run that is being filled, and the one before it. */
  private run: Run | undefined;
  private previous: Run | undefined;
  /** The ends of this list's runs so far. */
  private ends: Promise<void>[] = [];

  constructor(
    private readonly parts: Pick<Destination, 'context' | 'root'>,
    private readonly jobs: Jobs,
    private readonly directories: PendingDirectories,
    private readonly hardLinks: HardLinks,
    private readonly runs: RunPlanner,
    private readonly incremental: boolean,
  ) {}

  /** Resolves when all of its jobs have been started. */
  async plan(openList: OpenList): Promise<void> {
    const { directories } = this;
    const { list } = openList;
    this.hardLinks.beginList(openList);
    let own: PendingDirectory | undefined;
    if (list.directory && !(list.directory.role & Role.dropped)) {
      const parent = this.findParent(list.directory) ?? (await directories.imply(list.directory.parent));
      own = await this.enter(openList, list.directory, list.start - 1, parent);
      directories.release(parent);
    }
    for (let step = this.fill(openList, 0); step < list.entries.length; step = this.fill(openList, step)) {
      const position = list.order?.[step] ?? step;
      const entry = list.entries[position] as Entry;
      await this.startRun();
      const parent = this.findParent(entry) ?? (await directories.imply(entry.parent));
      if (!isDirectory(entry.mode)) this.run = createRun(openList, entry.parent, parent);
      else if (!this.hasOwnList(entry)) {
        await this.enter(openList, entry, list.start + position, parent);
        step++;
      }
    }
    this.run ??= createRun(openList, '', directories.top);
    this.run.closes = { earlier: this.ends, directory: own };
    this.ends = [];
    await this.startRun();
  }

  /** Adds entries to the run from `first` on, and gives the step of the one that cannot join it. */
  private fill({ list }: OpenList, first: number): number {
    const { run, hardLinks } = this;
    const { io } = this.parts.context;
    const isShort = io.isWaiting || this.runsStarted < RUN.shortAtFirst;
    const longest = io.hasStore ? RUN.inStore : isShort ? RUN.shortest : RUN.longest;
    for (let step = first; step < list.entries.length; step++) {
      const position = list.order?.[step] ?? step;
      const entry = list.entries[position] as Entry;
      if (entry.role & Role.dropped) continue;
      if (isDirectory(entry.mode)) {
        const parent = this.hasOwnList(entry) && this.findParent(entry);
        if (!parent) return step;
        parent.holds++;
        continue;
      }
      if (run?.path !== entry.parent || run.positions.length >= longest || run.bytes > RUN.bytes) return step;
      run.positions.push(position);
      run.bytes += entry.size;
      const earlier = entry.extras && hardLinks.claim(entry, run.end.promise);
      if (earlier) run.after.push(earlier);
    }
    return list.entries.length;
  }

  private hasOwnList(directory: Entry): boolean {
    return this.incremental && directory.name !== '.';
  }

  private findParent(entry: Entry): PendingDirectory | undefined {
    return this.parts.root.onlyName === undefined ? this.directories.find(entry.parent) : this.directories.top;
  }

  /** Begins the run that makes a directory. Until that has been done, nothing may land in it. */
  private async enter(openList: OpenList, entry: Entry, index: number, parent: PendingDirectory) {
    const { directories } = this;
    const name: ByteString = this.parts.root.onlyName ?? entry.name;
    const path = name === '.' ? '' : joinPath(parent.path, name);
    if (entry.role & Role.implied && !this.parts.context.settings.impliedDirs)
      return name === '.' ? directories.top : directories.imply(path);
    const directory = name === '.' ? directories.top : directories.add(path, parent, 'skipped');
    const own = { entry, index, name, parent, parentReady: parent.ready, ready: signal() };
    directory.ready = own.ready.promise;
    directory.isWhole = (entry.role & Role.withContents) !== 0;
    this.run = createRun(openList, holderPath(entry), directory, own);
    return directory;
  }

  private startRun(): Promise<void> | undefined {
    const { run, previous } = this;
    if (!run) return undefined;
    const { backup, fuzzy } = this.parts.context.settings;
    // With these, what happens to one file can depend on what has happened to its neighbour.
    if ((backup || fuzzy) && previous?.directory === run.directory) run.after.push(previous.end.promise);
    if (!run.closes) this.ends.push(run.end.promise);
    [this.run, this.previous] = [undefined, run];
    this.runsStarted++;
    return this.jobs.start((job) => this.runs.plan(job, run), run.bytes);
  }
}
