import { setTimeout } from 'node:timers/promises';
import type { ByteString } from '../engine/core/bytes.ts';
import { Change } from '../engine/core/changes.ts';
import { pathOf } from '../engine/core/entry.ts';
import { asSyncError } from '../engine/core/errors.ts';
import { createStatistics, type EventSink, type ItemEvent, type Statistics } from '../engine/core/events.ts';
import { type Kind, kindOf } from '../engine/core/mode.ts';
import { backOff, isRefusal, isWorthRetrying, leaveSilentLogins } from '../engine/logins/retry-policy.ts';
import { harmOfSecondPass } from '../engine/options/second-pass.ts';
import type { Settings } from '../engine/options/settings.ts';
import { derived, type Feature } from '../engine/session/transfer.ts';
import { sharingMaxDelete } from './deletion-budget.ts';

/** What each try adds to. The other figures describe files, which several tries may meet. */
const TRAFFIC = ['literalBytes', 'matchedBytes', 'matchedBlocks', 'bytesSent', 'bytesReceived'] as const;

/** --retry: tries again after a failure of the connection. */
export const withRetries: Feature = async (first, outer, next) => {
  let transfer = first;
  const { end, signal } = transfer;
  const { settings } = end;
  const { retries } = settings;
  let statistics: Statistics | undefined;
  const history = new History(settings);
  let isRefused = false;
  let hasConnected = false;
  const warn = (text: ByteString) =>
    outer({ type: 'problem', severity: 'warning', side: 'sender', message: `rsync: ${text}` });
  const emit: EventSink = (event) => {
    if (event.type === 'started') {
      if (!statistics) outer(event);
      statistics = event.statistics;
      return;
    }
    hasConnected ||= event.type === 'agreed';
    if (event.type === 'peer-text' && event.stream === 'error') isRefused ||= isRefusal(event.text);
    if (event.type !== 'item' || history.isNews(event)) outer(event);
  };
  const tryOnce = sharingMaxDelete(next);
  for (let tries = 1; ; tries++) {
    try {
      const result = await tryOnce(transfer, emit);
      return { ...result, statistics: history.total(result.statistics) };
    } catch (failure) {
      const error = asSyncError(failure);
      if (signal.aborted || tries > retries || isRefused || !isWorthRetrying(error, history.firstTries.size > 0))
        throw failure;
      const harm = history.transferred.size > 0 && harmOfSecondPass(settings, 'moved');
      if (harm) {
        warn(`not trying again: with these options ${harm.reason}`);
        throw failure;
      }
      history.earlier.push(statistics ?? createStatistics());
      await leaveSilentLogins(error, end.runtime);
      const wait = backOff(tries);
      const plan = `retry ${tries} of ${retries} in ${Math.round(wait / 1000)} s`;
      warn(`${error.message || 'the other end stopped'}; ${plan}`);
      await setTimeout(wait, undefined, { signal }).catch(() => signal.throwIfAborted());
    }
    // Only a delta can take up an unfinished file.
    if (settings.wholeFile) transfer = derived(transfer, { wholeFile: undefined });
    const { delete: deletes, missingArgs } = transfer.end.settings;
    if (hasConnected && settings.removeSourceFiles && (deletes || missingArgs === 'delete')) {
      warn('deleting nothing more: the files that have been moved would pass for extra ones');
      const missing = missingArgs === 'delete' ? 'ignore' : missingArgs;
      transfer = derived(transfer, { delete: undefined, deleteExcluded: false, missingArgs: missing });
    }
  }
};

/** What the tries have done between them, so that each file is shown and counted once. */
class History {
  readonly earlier: Statistics[] = [];
  /** The try that first gave each stage of each path. */
  readonly firstTries = new Map<string, number>();
  private readonly created = new Map<ByteString, Kind>();
  readonly transferred = new Map<ByteString, number>();

  constructor(private readonly settings: Settings) {}

  isNews({ entry, stage, changes }: ItemEvent): boolean {
    const path = pathOf(entry);
    if (changes & Change.created) this.created.set(path, kindOf(entry.mode) ?? 'special');
    if (changes & Change.transfer) this.transferred.set(path, entry.size);
    const key = `${stage} ${path}`;
    const firstTry = this.firstTries.get(key) ?? this.earlier.length;
    this.firstTries.set(key, firstTry);
    // Progress lines need the file's name above them.
    return firstTry === this.earlier.length || (stage === 'starting' && this.settings.info.progress > 0);
  }

  total(last: Statistics): Statistics {
    if (this.earlier.length === 0) return last;
    const total = {
      ...last,
      created: createStatistics().created,
      filesTransferred: this.transferred.size,
      transferredSize: 0,
    };
    for (const kind of this.created.values()) total.created[kind]++;
    for (const size of this.transferred.values()) total.transferredSize += size;
    for (const earlier of this.earlier) {
      for (const key of TRAFFIC) total[key] += earlier[key];
      for (const kind of Object.keys(total.deleted) as Kind[]) total.deleted[kind] += earlier.deleted[kind];
    }
    return total;
  }
}
