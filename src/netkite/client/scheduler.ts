import { setTimeout } from 'node:timers/promises';
import { Exit } from '../../engine/core/errors.ts';
import { backOff, isWorthRetrying } from '../../engine/logins/retry-policy.ts';
import type { RoundContext } from './events.ts';
import { type Joining, join, warnOfNewName } from './join.ts';
import { explained, runAndReport } from './reported-round.ts';

const LONGEST_RETRY_MILLISECONDS = 300_000;
/** A single round gives up after about three seconds; a cycling client never does. */
const RETRIES_OF_ONE_ROUND = 2;

/** Runs a client's rounds, after `joining`, and gives the exit code of the last. */
export async function runRounds(context: RoundContext, task: 'upgrade' | 'rollback', joining?: Joining) {
  const { config, runtime, dryRun, emit } = context;
  const idle = task === 'upgrade' ? config.get('idle') * 1000 : 0;
  const longest = Math.min(idle || LONGEST_RETRY_MILLISECONDS, LONGEST_RETRY_MILLISECONDS);
  let alarm = new AbortController();
  // The next round starts at once, or as soon as this one ends.
  process.on('SIGALRM', () => alarm.abort());
  runtime.signal.addEventListener('abort', () => alarm.abort());
  const failureToJoin = async () => {
    try {
      if (joining) await join(context, joining);
      joining = undefined;
      warnOfNewName(context);
      return undefined;
    } catch (failure) {
      return { error: explained(failure, config.server), changes: 0, bytesReceived: undefined };
    }
  };
  for (let failures = 0; !runtime.signal.aborted; ) {
    alarm = new AbortController();
    const { error, changes, bytesReceived } =
      (task === 'upgrade' && (await failureToJoin())) || (await runAndReport(context, task));
    const exitCode = error?.exitCode ?? Exit.ok;
    if (!error) context.keepCompiledCode('netkite');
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
    await setTimeout(retries ? wait : idle, undefined, { signal: alarm.signal }).catch(() => {});
  }
  return idle > 0 ? Exit.ok : Exit.signal;
}
