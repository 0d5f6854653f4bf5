import type { Context } from './context.ts';
import { Turn } from './turn.ts';

/** How many jobs may have ended, for each that may run, while an earlier one holds back their output. */
const LEAD_PER_JOB = 32;
/** A store may take hundreds of jobs, and each holds its file, or a part of a large one, in memory. */
const HELD_BYTES = { perJob: 2 * 1024 * 1024, inAll: 96 * 1024 * 1024 } as const;

export type Work<T = void> = (job: Context) => Promise<T>;

/**
 * Runs pieces of work side by side, as many as the storage makes worthwhile. Each gets a context whose events come out
 * in the order in which the pieces were started. The first failure stops the others.
 */
export class Jobs {
  /** For whoever starts jobs: what it emits comes after the output of those so far. */
  readonly context: Context;
  private running = 0;
  private unreported = 0;
  private heldBytes = 0;
  private readonly failures: unknown[] = [];

  constructor(
    private readonly base: Context,
    private readonly onFailure?: (error: unknown) => void,
  ) {
    this.context = base.inTurn(new Turn());
  }

  get isBusy(): boolean {
    return this.running > 0;
  }

  get hasFailed(): boolean {
    return this.failures.length > 0;
  }

  /** Resolves when there is room for the next. With one job, that is when the work is done. It writes `bytes`. */
  async start(work: Work, bytes = 0): Promise<void> {
    // There may be fewer jobs than there were.
    while (!this.hasRoom) await this.base.io.changed.wait();
    this.throwIfFailed();
    void this.run(this.context, work, this.base.io.hasStore ? Math.min(bytes, HELD_BYTES.perJob) : 0).catch(() => {});
    while (!this.hasRoom) await this.base.io.changed.wait();
    this.throwIfFailed();
  }

  /** Does part of a job's work for each item: in other jobs while there is room, and otherwise in this one. */
  async share<Item, T>(job: Context, items: readonly Item[], work: (job: Context, item: Item) => Promise<T>) {
    const results: Promise<T>[] = [];
    for (const item of items) {
      const isShared = this.hasRoom;
      const result = isShared ? this.run(job, (other) => work(other, item)) : work(job, item);
      results.push(result);
      const watched = result.catch((error) => this.fail(error));
      if (!isShared) await watched;
      if (this.hasFailed) break;
    }
    await Promise.allSettled(results);
    this.throwIfFailed();
    return Promise.all(results);
  }

  /** Resolves when something may have changed. */
  async nextEnd(): Promise<void> {
    await this.base.io.changed.wait();
    this.throwIfFailed();
  }

  /** Waits for every job, so that each has cleaned up, and then throws the first failure. */
  async finish(): Promise<void> {
    while (this.isBusy) await this.base.io.changed.wait();
    this.throwIfFailed();
  }

  fail(error: unknown): void {
    this.failures.push(error);
    this.base.pace.fail(error);
    this.onFailure?.(error);
  }

  /** Takes work again after a failure, once `finish` has thrown it. */
  resume(): void {
    this.failures.length = 0;
    this.base.pace.resume();
  }

  private get hasRoom(): boolean {
    const { jobs } = this.base.io;
    return this.running < jobs && this.unreported < jobs * LEAD_PER_JOB && this.heldBytes < HELD_BYTES.inAll;
  }

  private async run<T>(parent: Context, work: Work<T>, heldBytes = 0): Promise<T> {
    const { io } = this.base;
    const turn = parent.turn.fork();
    this.running++;
    this.unreported++;
    this.heldBytes += heldBytes;
    io.countJobs(1);
    try {
      return await work(this.base.inTurn(turn));
    } catch (error) {
      this.fail(error);
      throw error;
    } finally {
      this.heldBytes -= heldBytes;
      this.end(turn);
    }
  }

  private end(turn: Turn): void {
    try {
      turn.run(() => this.unreported--);
      turn.end();
    } catch (error) {
      this.fail(error);
    }
    this.running--;
    this.base.io.countJobs(-1);
    this.base.io.changed.wake();
  }

  private throwIfFailed(): void {
    if (this.hasFailed) throw this.failures[0];
  }
}
