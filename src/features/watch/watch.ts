// --watch: one full pass, and then a transfer of just that part of the sources for each batch of changes.
import { clock } from '../../engine/core/clock.ts';
import { asSyncError, Exit, type SyncError, UsageError } from '../../engine/core/errors.ts';
import { addStatistics, createStatistics, type EventSink } from '../../engine/core/events.ts';
import { backOff, isWorthRetrying, leaveSilentLogins } from '../../engine/logins/retry-policy.ts';
import type { Result } from '../../engine/session/runtime.ts';
import type { Feature, Transfer } from '../../engine/session/transfer.ts';
import { Outdated } from './batch.ts';
import type { Changes } from './changes.ts';
import { Exec } from './exec.ts';
import { Monitor } from './monitor.ts';
import { Passes } from './passes.ts';
import { SpareServers } from './spare-server.ts';

/** Files that fail are seldom put right as soon as a link is. */
const LONGEST_FILE_WAIT_MILLISECONDS = 600_000;

export const withWatch: Feature = async (transfer, emit, next) => {
  const { route, end } = transfer;
  const { watchExec, dryRun } = end.settings;
  if (!route.from.isHere)
    throw new UsageError('--watch needs a source on this machine; run it on the host that has the source, and push');
  if (!route.from.isOnDisk) throw new UsageError('--watch cannot be used with --fs or --source-fs');
  const spares = await SpareServers.for(transfer, emit);
  const monitor = new Monitor(transfer, emit);
  const exec = watchExec === undefined || dryRun ? undefined : new Exec(watchExec, transfer, emit);
  end.runtime.hangups?.addEventListener('hangup', monitor.rescan);
  try {
    return await new Watch(transfer, emit, monitor, new Passes(emit, next, monitor, spares), exec).run();
  } finally {
    await monitor.close();
    await spares?.drop();
    await exec?.close();
  }
};

/** Sends each batch as it comes due, and tries again whatever fails. */
class Watch {
  private readonly totals = createStatistics();
  private hasFinishedPass = false;
  private failures = 0;
  /** Batches in which some files failed. They are sent apart, so that new changes are not held up. */
  private unfinished: { changes: Changes; tries: number; retryAt: number } | undefined;

  constructor(
    private readonly transfer: Transfer,
    private readonly emit: EventSink,
    private readonly monitor: Monitor,
    private readonly passes: Passes,
    private readonly exec: Exec | undefined,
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
        const isFull = changes.scope.isWhole;
        if (isFull && this.unfinished) changes.addAll(this.unfinished.changes);
        let exitCode = changes.isEmpty ? Exit.ok : await this.send(changes, isFull);
        changes = undefined;
        const { unfinished } = this;
        if (unfinished && clock() >= unfinished.retryAt && exitCode !== Exit.deleteLimit)
          exitCode = await this.send(unfinished.changes, true);
        // Going on would delete the rest, an hour's share at a time.
        if (exitCode === Exit.deleteLimit) return { exitCode, statistics: this.totals };
      } catch (failure) {
        if (changes) monitor.putBack(changes);
        const isStopped = signal.aborted && asSyncError(signal.reason).exitCode === Exit.signal;
        if (isStopped && monitor.isIdle && !this.unfinished) return { exitCode: Exit.ok, statistics: this.totals };
        signal.throwIfAborted();
        if (!(failure instanceof Outdated)) await this.recover(asSyncError(failure));
      }
    }
  }

  /** With `isRetry`, the changes include all that is unfinished. Gives the exit code. */
  private async send(changes: Changes, isRetry: boolean): Promise<number> {
    const { unfinished, passes } = this;
    const startedAt = clock();
    const batch = await this.monitor.prepare(changes, passes.findDeletions);
    const result = batch && (await passes.send(batch));
    if (isRetry) this.unfinished = undefined;
    if (!result) return Exit.ok;
    const { exitCode, statistics } = result;
    if (!this.hasFinishedPass && passes.spares) await this.monitor.followFarMounts();
    [this.hasFinishedPass, this.failures] = [true, 0];
    addStatistics(this.totals, statistics);
    const milliseconds = Math.round(clock() - startedAt);
    this.emit({ type: 'batch', isFull: changes.scope.isWhole, exitCode, milliseconds, statistics });
    this.exec?.run(passes.changed);
    passes.changed.clear();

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
