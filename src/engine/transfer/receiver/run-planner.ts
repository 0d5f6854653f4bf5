import type { ByteString } from '../../core/bytes.ts';
import { type Entry, Role } from '../../core/entry.ts';
import { isRegular } from '../../core/mode.ts';
import { mayDelete } from '../../options/deletion.ts';
import type { Settings } from '../../options/settings.ts';
import type { Look } from '../../storage/io.ts';
import type { Context } from '../context.ts';
import type { Jobs } from '../jobs.ts';
import { Turn } from '../turn.ts';
import type { Destination } from './destination.ts';
import type { DirectoryPlanner } from './directory-planner.ts';
import type { FilePlanner } from './file-planner.ts';
import { Item, type OpenList, type PendingDirectory, type Supplier } from './item.ts';
import { isLinked, LinkedFiles } from './linked-files.ts';
import type { PendingDirectories } from './pending-directories.ts';
import { skipsUpToDate } from './up-to-date.ts';

export function signal() {
  let give = () => {};
  const promise = new Promise<void>((resolve) => {
    give = resolve;
  });
  return { promise, give };
}

type Signal = ReturnType<typeof signal>;

/** A directory's own entry. */
interface Own {
  readonly entry: Entry;
  readonly index: number;
  readonly name: ByteString;
  readonly parent: PendingDirectory;
  readonly parentReady: Promise<void> | undefined;
  readonly ready: Signal;
}

/** One job's part of a list: files that follow one another in a directory, and before the first of them its making. */
export interface Run {
  readonly openList: OpenList;
  /** What its entries have as their parent. */
  readonly path: ByteString;
  readonly directory: PendingDirectory;
  readonly own: Own | undefined;
  readonly positions: number[];
  bytes: number;
  /** The ends of earlier runs that its files depend on. */
  readonly after: Promise<void>[];
  readonly end: Signal;
  /** For a list's last run: the ends of the others, and the directory that the list fills. */
  closes: { readonly earlier: Promise<void>[]; readonly directory: PendingDirectory | undefined } | undefined;
}

export function createRun(openList: OpenList, path: ByteString, directory: PendingDirectory, own?: Own): Run {
  return { openList, path, directory, own, positions: [], bytes: 0, after: [], end: signal(), closes: undefined };
}

const entriesOf = ({ openList, positions }: Run) => positions.map((at) => openList.list.entries[at] as Entry);

interface Parts extends Pick<Destination, 'context' | 'root' | 'inspector' | 'deleter' | 'partials'> {
  readonly jobs: Jobs;
  readonly supplier: Supplier;
  readonly directories: PendingDirectories;
  readonly directoryPlanner: DirectoryPlanner;
  readonly planner: FilePlanner;
  readonly deletion: Settings['delete'];
}

/** Does the work of one run. */
export class RunPlanner {
  /** Where the source is read here and files may be deleted: the order of the runs that may yet fail to read it. */
  private readonly reads: Turn | undefined;
  private readonly readers = new Map<Context, { readonly run: Run; readonly turn: Turn }>();
  private readonly skipsUpToDate: boolean;
  private readonly linkedFiles = new LinkedFiles();

  constructor(private readonly parts: Parts) {
    if (parts.supplier.canRead && mayDelete(parts.context.settings)) this.reads = new Turn();
    this.skipsUpToDate = skipsUpToDate(parts.context);
    parts.deleter.catchUp = (job) => this.catchUp(job);
  }

  async plan(job: Context, run: Run): Promise<void> {
    const { own, directory, closes } = run;
    const turn = this.reads?.fork();
    if (turn) this.readers.set(job, { run, turn });
    const linked = this.linkedFiles.begin(run.end.promise);
    try {
      if (job.pace.due) await job.pace.rest();
      if (own) await this.planDirectory(job, run, own);
      else if (directory.ready) await directory.ready;
      if (run.after.length > 0) await Promise.all(run.after);
      if (run.positions.length > 0) await this.planFiles(job, run, await linked.look(job, () => this.lookAll(run)));
    } finally {
      own?.ready.give();
      turn?.end();
      this.readers.delete(job);
      linked.end();
      run.end.give();
    }
    if (closes) await this.closeList(job, run.openList, closes);
  }

  private async planDirectory(job: Context, { openList, directory }: Run, own: Own): Promise<void> {
    const { deletion, deleter, directoryPlanner } = this.parts;
    const { entry } = own;
    const isSwept = entry.role & Role.withContents && (deletion === 'during' || deletion === 'delay');
    if (own.parentReady) await own.parentReady;
    await directoryPlanner.plan(new Item(job, entry, openList, own.index, own.parent, own.name), directory, () =>
      isSwept ? deleter.sweep(job, directory.path, openList.namesIn(entry), deletion === 'delay') : undefined,
    );
    if (directory.ready === own.ready.promise) directory.ready = undefined;
    own.ready.give();
  }

  private async lookAll({ openList, directory, positions }: Run): Promise<Look[]> {
    const { context, root, inspector, partials } = this.parts;
    const { entries } = openList.list;
    if (context.io.isWaiting) await inspector.prepare(directory);
    if (context.storage.store && directory.state !== 'imagined') await partials?.prepare(directory);
    const names = positions.map((position) => root.onlyName ?? (entries[position] as Entry).name);
    return inspector.lookAll(directory, names);
  }

  private async planFiles(job: Context, run: Run, looks: readonly Look[]): Promise<void> {
    const { inspector, planner, supplier, root } = this.parts;
    const { openList, directory, positions } = run;
    const { entries, start } = openList.list;
    const comparesMany = job.settings.checksum && root.onlyName === undefined && !job.paths.module;
    if (comparesMany) await inspector.compareMany(directory, entriesOf(run), looks);
    let hasChanged = false;
    for (let at = this.nextToPlan(run, looks, 0, false); at < positions.length; ) {
      if (job.pace.due) await job.pace.rest();
      const position = positions[at] as number;
      const entry = entries[position] as Entry;
      const item = new Item(job, entry, openList, start + position, directory, root.onlyName ?? entry.name);
      await planner.plan(item, hasChanged && this.mayBeStale(looks[at]) ? await inspector.look(item) : looks[at]);
      hasChanged ||= item.changes !== 0;
      if (item.changes !== 0 && isLinked(looks[at])) this.linkedFiles.noteChange();
      const pressure = supplier.backPressure();
      if (pressure) await pressure;
      at = this.nextToPlan(run, looks, at + 1, hasChanged);
    }
  }

  /** Passes over the files that are up to date, which is all that most runs need. */
  private nextToPlan({ openList, positions }: Run, looks: readonly Look[], first: number, hasChanged: boolean): number {
    const { entries } = openList.list;
    let at = first;
    while (this.skipsUpToDate && at < positions.length) {
      const entry = entries[positions[at] as number] as Entry;
      if (entry.extras?.linkGroup !== undefined || !this.isUpToDate(entry, looks[at])) break;
      if (hasChanged && this.mayBeStale(looks[at])) break;
      at++;
    }
    return at;
  }

  private isUpToDate(entry: Entry, look: Look): boolean {
    return look !== undefined && !(look instanceof Error) && this.parts.inspector.isUpToDate(entry, look);
  }

  /** A change to one file reaches another through a hard link, or by making a backup of its name. */
  private mayBeStale(look: Look): boolean {
    return isLinked(look) || this.parts.context.settings.backup !== undefined;
  }

  private async closeList(job: Context, openList: OpenList, closes: NonNullable<Run['closes']>): Promise<void> {
    const { planner, jobs, directories } = this.parts;
    if (closes.earlier.length > 0) await Promise.all(closes.earlier);
    planner.hardLinks.endList(openList);
    while (openList.followUps?.length) {
      const followUps = openList.followUps.splice(0).sort((a, b) => a.cause - b.cause);
      await jobs.share(job, followUps, (own, { work }) => work(own));
    }
    openList.followUps = undefined;
    job.turn.run(() => {
      openList.holds--;
      if (closes.directory) directories.release(closes.directory);
    });
  }

  /** Where calls wait, a run first shows that it can read its own files, so that later deletions need not wait for it. */
  private async catchUp(job: Context): Promise<void> {
    const reader = this.readers.get(job);
    if (!reader) return;
    const { run, turn } = reader;
    this.readers.delete(job);
    if (job.io.isWaiting && (await this.canReadAll(run))) turn.end();
    await turn.reached();
  }

  private async canReadAll(run: Run): Promise<boolean> {
    const looks = await this.lookAll(run);
    for (const [at, entry] of entriesOf(run).entries()) {
      const isRead = isRegular(entry.mode) && !this.isUpToDate(entry, looks[at]);
      if (isRead && !(await this.parts.supplier.canRead?.(entry))) return false;
    }
    return true;
  }
}
