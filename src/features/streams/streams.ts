// --streams. The first connection makes the whole transfer except for the data of files, and stays open until others
// have carried that. So deletion, directories and the exit code are those of one transfer by construction.
import { pathOf } from '../../engine/core/entry.ts';
import { asSyncError, UsageError } from '../../engine/core/errors.ts';
import { addStatistics, type EventSink } from '../../engine/core/events.ts';
import { isWorthRetrying, leaveSilentLogins } from '../../engine/logins/retry-policy.ts';
import { deletesLate } from '../../engine/options/deletion.ts';
import { harmOfSecondPass } from '../../engine/options/second-pass.ts';
import type { Result } from '../../engine/session/runtime.ts';
import { derived, type Feature, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';
import type { Delegate } from '../../engine/transfer/connection/delegation.ts';
import { Dispatcher } from './dispatcher.ts';

export const withStreams: Feature = async (first, emit, next) => {
  const { settings, paths } = first.end;
  const { to, remote } = first.route;
  if (!remote || settings.dryRun || settings.listOnly) return next(first, emit);
  if (to.isHere && (paths.storage.isVolatile || paths.storage.store))
    throw new UsageError("--streams cannot be used with this destination's storage");
  let dispatcher: Dispatcher | undefined;
  const exchange: Transfer['exchange'] = (channel, usual) => {
    if (channel.protocol < 30) throw new UsageError('--streams needs rsync 3.0 or later at the other end');
    channel.delegate = dispatcher = new Dispatcher(first, channel, next);
    return usual();
  };
  // A receiver signs each old file that it asks for, which is wasted on one that goes by another connection.
  const keepsFiles = settings.hardLinks || settings.inplace || settings.remoteOptions.length > 0;
  const wholeFile = (!to.isHere && !keepsFiles) || settings.wholeFile;
  const listen: EventSink = (event) => {
    if (event.type === 'item') dispatcher?.report.passOver(event);
    emit(event);
  };
  try {
    const result = await next({ ...derived(first, { wholeFile }), exchange }, listen).catch(async (failure) => {
      if (!dispatcher?.outcome || !canReplaceFirst(first, failure)) throw failure;
      dispatcher.channel.context.warn('rsync: --streams: the first connection was lost; going on with another');
      await leaveSilentLogins(asSyncError(failure), first.end.runtime);
      return undefined;
    });
    if (!dispatcher || (result && !dispatcher.outcome?.left.size)) return result as Result;
    return await finishAlone(first, dispatcher, result, next);
  } finally {
    dispatcher?.report.close();
  }
};

/** Not where a second pass would do harm, or start --max-delete's count again. */
function canReplaceFirst({ end: { settings }, signal }: Transfer, failure: unknown): boolean {
  const isUnsafe = harmOfSecondPass(settings) || (deletesLate(settings.delete) && settings.maxDelete !== undefined);
  return !signal.aborted && !isUnsafe && isWorthRetrying(asSyncError(failure), true);
}

/** One more pass on one connection, for the files that are left, and for the end of a first that has no `result`. */
async function finishAlone(
  first: Transfer,
  dispatcher: Dispatcher,
  result: Result | undefined,
  next: RunTransfer,
): Promise<Result> {
  const { outcome: shared, report, channel } = dispatcher;
  const { statistics, outcome } = channel.context;
  const { settings } = first.end;
  const delegate: Delegate = {
    take: ({ entry }) => Boolean(result ? !shared?.left.has(pathOf(entry)) : shared?.carried.has(pathOf(entry))),
    finish: async () => {},
  };
  const deletion = !result && deletesLate(settings.delete) ? {} : { delete: undefined, deleteExcluded: false };
  const transfer: Transfer = {
    ...derived(first, { ...deletion, force: false, missingArgs: 'ignore', motd: false }),
    exchange(last, usual) {
      last.context.outcome.addPeerErrors(outcome.ioErrors);
      last.delegate = delegate;
      return usual();
    },
  };
  const last = await next(transfer, report.handle);
  dispatcher.reportVanished();
  report.addTraffic(last.statistics);
  addStatistics(statistics, { deleted: last.statistics.deleted });
  for (const { exitCode } of [result ?? last, last]) if (exitCode !== 0) outcome.addPeerExit(exitCode);
  return { exitCode: outcome.exitCode, statistics };
}
