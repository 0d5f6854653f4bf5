import { setTimeout } from 'node:timers/promises';
import { Exit } from '../../engine/core/errors.ts';
import { backOff, isWorthRetrying } from '../../engine/logins/retry-policy.ts';
import type { RoundContext } from './events.ts';
import { type Joining, join, warnOfNewName } from './join.ts';
import { explained, type RoundResult, runAndReport } from './reported-round.ts';

const LONGEST_RETRY_MILLISECONDS = 300_000;
/** A single round gives up after about three seconds; a cycling client never does. */
const RETRIES_OF_ONE_ROUND = 2;

/** Runs a client's rounds. */
export class RoundScheduler {
  private alarm = new AbortController();

  /** `joining` is done before the first round. */
  constructor(
    private readonly context: RoundContext,
    private joining?: Joining,
  ) {}

  /** Starts the next round at once, or as soon as this one ends. */
  wake(): void {
    this.alarm.abort();
  }

  /** Gives the exit code of the last round. */
  async run(task: 'upgrade' | 'rollback'): Promise<number> {
    const { config, effects, emit } = this.context;
    const { runtime, dryRun } = effects;
    const idle = task === 'upgrade' ? config.get('idle') * 1000 : 0;
    const longest = Math.min(idle || LONGEST_RETRY_MILLISECONDS, LONGEST_RETRY_MILLISECONDS);
    runtime.signal.addEventListener('abort', () => this.wake());
    for (let failures = 0; !runtime.signal.aborted; ) {
      this.alarm = new AbortController();
      const { error, changes, bytesReceived } =
        (task === 'upgrade' && (await this.failureToJoin())) || (await runAndReport(this.context, task));
      const exitCode = error?.exitCode ?? Exit.ok;
      if (!error) effects.keepCompiledCode('netkite');
      failures = error && !runtime.signal.aborted && isWorthRetrying(error, false) ? failures + 1 : 0;
      const retries = failures > 0 && (idle > 0 || failures <= RETRIES_OF_ONE_ROUND);
      const wait = backOff(failures, longest);
      if (error && retries)
        emit({ type: 'warning', message: `${error.message}; trying again in ${(wait / 1000).toFixed(1)} seconds` });
      else {
        if (error?.message) emit({ type: 'error', message: error.message });
        emit({ type: 'finish', exitCode, changes, bytesReceived, dryRun });
      }
      if (!retries && idle === 0) return exitCode;
      await setTimeout(retries ? wait : idle, undefined, { signal: this.alarm.signal }).catch(() => {});
    }
    return idle > 0 ? Exit.ok : Exit.signal;
  }

  private async failureToJoin(): Promise<RoundResult | undefined> {
    const { context, joining } = this;
    try {
      if (joining) await join(context, joining);
      this.joining = undefined;
      warnOfNewName(context);
      return undefined;
    } catch (failure) {
      const server = { address: context.config.get('address'), port: context.config.get('port') };
      return { error: explained(failure, server), changes: 0, bytesReceived: undefined };
    }
  }
}
