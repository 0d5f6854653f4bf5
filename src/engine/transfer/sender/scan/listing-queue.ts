import type { Entry } from '../../../core/entry.ts';
import type { EventSink, TransferEvent } from '../../../core/events.ts';
import type { Context } from '../../context.ts';
import { Outcome } from '../../outcome.ts';
import type { Branch } from './branch.ts';
import type { Listing } from './lister.ts';

/** Directories are read ahead only among the next this many for each job, and while fewer entries than this wait. */
const AHEAD = { perJob: 3, entries: 20_000 } as const;

/** A directory, in a chain that has them in the order of a depth-first walk as far as they are known. */
interface Link {
  readonly directory: Entry | undefined;
  readonly branch: Branch;
  next: Link | undefined;
  reading: Promise<Reading> | undefined;
  size: number;
}

type Listed = Pick<Listing, 'entries' | 'unchanged' | 'summary'>;

/** What was found, and what a serial scan would have reported on the way. Without a listing, it has failed. */
interface Reading {
  readonly listing?: Listed;
  readonly events: readonly TransferEvent[];
  readonly outcome: Outcome;
  readonly error?: unknown;
}

/** Gives a tree's listings in depth-first order, and reads those that come next in the meantime. */
export class ListingQueue {
  private first: Link | undefined;
  private running = 0;
  private isStopped = false;

  constructor(
    private readonly context: Context,
    top: Branch,
    private readonly list: (job: Context, branch: Branch) => Promise<Listing>,
  ) {
    this.first = { directory: undefined, branch: top, next: undefined, reading: undefined, size: 0 };
  }

  get isEmpty(): boolean {
    return this.first === undefined;
  }

  /** The directory whose listing comes next; undefined for the top. */
  get nextDirectory(): Entry | undefined {
    return this.first?.directory;
  }

  async take(): Promise<Listed> {
    const { emit, outcome } = this.context;
    const link = this.first as Link;
    link.reading ??= this.read(link, emit);
    const reading = await link.reading;
    this.first = link.next;
    // Garbage that has grown old would keep every later link from being collected young.
    link.next = link.reading = undefined;
    for (const event of reading.events) emit(event);
    outcome.failed ||= reading.outcome.failed;
    outcome.ioErrors |= reading.outcome.ioErrors;
    if (!reading.listing) throw reading.error;
    this.readAhead();
    return reading.listing;
  }

  /** Reads the whole tree now. What it finds is still reported as each listing is taken. */
  async readAll(): Promise<void> {
    for (let link = this.first; link && !this.isStopped; link = link.next) {
      link.reading ??= this.read(link);
      this.readAhead(link);
      await link.reading;
    }
  }

  /** Resolves when nothing is being read any more. */
  async stop(): Promise<void> {
    this.isStopped = true;
    for (let link = this.first; link && this.running > 0; link = link.next) await link.reading;
  }

  private readAhead(from = this.first): void {
    const { jobs } = this.context.io;
    if (jobs === 1 || this.isStopped) return;
    let [left, entries] = [jobs * AHEAD.perJob, 0];
    for (let link = from; link && left > 0 && this.running < jobs; link = link.next, left--) {
      entries += link.size;
      if (entries > AHEAD.entries) return;
      link.reading ??= this.read(link);
    }
  }

  /** Events are held, unless it is their turn already and there is an `emit`. */
  private async read(link: Link, emit?: EventSink): Promise<Reading> {
    const { context } = this;
    const events: TransferEvent[] = [];
    const outcome = new Outcome();
    this.running++;
    context.io.countJobs(1);
    try {
      const { entries, branches, unchanged, summary } = await this.list(
        context.with({ emit: emit ?? ((event) => events.push(event)), outcome }),
        link.branch,
      );
      link.size = entries.length + (unchanged?.names.length ?? summary?.size ?? 0);
      let last = link;
      for (const directory of branches.size > 0 ? entries : []) {
        const branch = branches.get(directory);
        if (branch) last = last.next = { directory, branch, next: last.next, reading: undefined, size: 0 };
      }
      return { listing: { entries, unchanged, summary }, events, outcome };
    } catch (error) {
      this.isStopped = true;
      return { events, outcome, error };
    } finally {
      this.running--;
      context.io.countJobs(-1);
      this.readAhead();
    }
  }
}
