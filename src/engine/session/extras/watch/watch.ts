// --watch: one full pass, and then a transfer of just that part of the sources for each batch of changes.
import { clock } from '../../../core/clock.ts';
import { asSyncError, Exit, type SyncError, UsageError } from '../../../core/errors.ts';
import { addStatistics, createStatistics, type EventSink } from '../../../core/events.ts';
import { backOff, isWorthRetrying, leaveSilentLogins } from '../../../logins/retry-policy.ts';
import type { Result } from '../../runtime.ts';
import type { Extra, Transfer } from '../../transfer.ts';
import type { Changes } from './changes.ts';
import { Monitor } from './monitor.ts';
import { Passes } from './passes.ts';
import { SpareServers } from './spare-server.ts';

/** Files that fail are seldom put right as soon as a link is. */
const LONGEST_FILE_WAIT_MILLISECONDS = 600_000;

export const withWatch: Extra = async (transfer, emit, next) => {
  const { route } = transfer;
  if (!route.from.isHere) throw new UsageError('--watch needs a source on this machine');
  if (!route.from.isOnDisk) throw new UsageError('--watch cannot be used with --fs or --source-fs');
  const spares = await SpareServers.for(transfer, emit);
  const monitor = new Monitor(transfer, emit, next);
  try {
    return await new Watch(transfer, emit, monitor, new Passes(transfer, emit, next, monitor, spares)).run();
  } finally {
    monitor.close();
    await spares?.drop();
  }
};

/** Sends each batch as it comes due, and tries again whatever fails. */
class Watch {
  private readonly totals = createStatistics();
  private hasFinishedPass = false;
  private failures = 0;
  /** Batches in which some files failed. They wait apart, so that new changes are not held up. */
  private unfinished: { changes: Changes; tries: number; retryAt: number } | undefined;

  constructor(
    private readonly transfer: Transfer,
    private readonly emit: EventSink,
    private readonly monitor: Monitor,
    private readonly passes: Passes,
  ) {}

  /** Being stopped with nothing left to send is a success. */
  async run(): Promise<Result> {
    const { monitor } = this;
    const { signal } = this.transfer;
    monitor.start();
    for (;;) {
      let changes: Changes | undefined;
      try {
        changes = await monitor.take(this.unfinished?.retryAt);
        const exitCode = await this.send(changes);
        // Going on would delete the rest, a batch at a time.
        if (exitCode === Exit.deleteLimit) return { exitCode, statistics: this.totals };
      } catch (failure) {
        if (changes) monitor.putBack(changes);
        const isStopped = signal.aborted && asSyncError(signal.reason).exitCode === Exit.signal;
        if (isStopped && monitor.isIdle && !this.unfinished) return { exitCode: Exit.ok, statistics: this.totals };
        signal.throwIfAborted();
        await this.recover(asSyncError(failure));
      }
    }
  }

  private async send(changes: Changes): Promise<number> {
    const { unfinished } = this;
    const startedAt = clock();
    const isRetry = unfinished !== undefined && (startedAt >= unfinished.retryAt || changes.scope.isWhole);
    if (isRetry) changes.addAll(unfinished.changes);
    const batch = await this.monitor.prepare(changes);
    if (!batch) return Exit.ok;
    const { exitCode, statistics } = await this.passes.send(batch);
    [this.hasFinishedPass, this.failures] = [true, 0];
    addStatistics(this.totals, statistics);
    const milliseconds = Math.round(clock() - startedAt);
    this.emit({ type: 'batch', isFull: batch.scope.isWhole, exitCode, milliseconds, statistics });

    if (isRetry) this.unfinished = undefined;
    if (exitCode === Exit.ok || exitCode === Exit.vanished || exitCode === Exit.deleteLimit) return exitCode;
    if (this.unfinished) this.unfinished.changes.addAll(changes);
    else {
      const tries = unfinished ? unfinished.tries + 1 : 1;
      const wait = backOff(tries, LONGEST_FILE_WAIT_MILLISECONDS);
      this.unfinished = { changes, tries, retryAt: clock() + wait };
      this.monitor.warn(`some files were not transferred; trying them again in ${Math.round(wait / 1000)} s`);
    }
    return exitCode;
  }

  /** Until one pass has run to its end, only a busy daemon, or a link that is lost on the way, is worth waiting for. */
  private async recover(error: SyncError): Promise<void> {
    const hasAnswered = this.passes.hasConnected || error.exitCode === Exit.startClient;
    if (!this.hasFinishedPass && !(hasAnswered && isWorthRetrying(error, true))) throw error;
    await leaveSilentLogins(error, this.transfer.end.runtime);
    const wait = backOff(++this.failures);
    this.monitor.warn(`${error.message || 'the other end stopped'}; trying again in ${Math.round(wait / 1000)} s`);
    await this.monitor.sleep(wait);
  }
}
