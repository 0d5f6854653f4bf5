import { setTimeout } from 'node:timers/promises';
import { asSyncError, Exit } from '../core/errors.ts';
import { createStatistics, type Statistics } from '../core/events.ts';
import type { Kind } from '../core/mode.ts';
import type { Run } from '../transfer/context.ts';
import { Outcome } from '../transfer/outcome.ts';
import { Pace } from '../transfer/pace.ts';
import type { Result } from './host.ts';

/** Long enough for the last receiver to notice that we have gone, and to put its partial file away. */
const FIRST_WAIT_MILLISECONDS = 1000;
const LONGEST_WAIT_MILLISECONDS = 60_000;
const SSH_FAILED = 255;
const PASSING: readonly number[] = [
  Exit.socket,
  Exit.stream,
  Exit.terminated,
  Exit.signal,
  Exit.timeout,
  Exit.connectTimeout,
  SSH_FAILED,
];
/** The other figures describe the file list, which each attempt has whole. */
const CUMULATIVE = [
  'filesTransferred',
  'transferredSize',
  'literalBytes',
  'matchedBytes',
  'matchedBlocks',
  'bytesSent',
  'bytesReceived',
] as const;

/** Tries again, up to `retries` times, after a failure of the connection. `attempt` gives the peer's exit code. */
export async function withRetries(
  retries: number,
  first: Run,
  attempt: (run: Run) => Promise<number>,
): Promise<Result> {
  const { signal } = first.pace;
  const earlier: Statistics[] = [];
  for (
    let run = first;
    ;
    run = { ...first, statistics: createStatistics(), outcome: new Outcome(), pace: new Pace(signal) }
  ) {
    try {
      const peerCode = await attempt(run);
      return { exitCode: run.outcome.exitCode || peerCode, statistics: earlier.reduce(addEarlier, run.statistics) };
    } catch (failure) {
      const { exitCode, message } = asSyncError(failure);
      if (signal.aborted || earlier.length >= retries || !PASSING.includes(exitCode)) throw failure;
      const wait =
        Math.min(FIRST_WAIT_MILLISECONDS * 2 ** earlier.length, LONGEST_WAIT_MILLISECONDS) * (1 + Math.random() / 4);
      earlier.push(run.statistics);
      const plan = `retry ${earlier.length} of ${retries} in ${Math.round(wait / 1000)} s`;
      run.emit({
        type: 'problem',
        severity: 'warning',
        side: 'sender',
        message: `rsync: ${message || 'the other end stopped'}; ${plan}`,
      });
      await setTimeout(wait, undefined, { signal }).catch(() => signal.throwIfAborted());
    }
  }
}

function addEarlier(total: Statistics, earlier: Statistics): Statistics {
  for (const key of CUMULATIVE) total[key] += earlier[key];
  for (const key of ['created', 'deleted'] as const) {
    for (const kind of Object.keys(total[key]) as Kind[]) total[key][kind] += earlier[key][kind];
  }
  return total;
}
