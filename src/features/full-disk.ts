import { asSyncError, Exit, saysDiskIsFull } from '../engine/core/errors.ts';
import { addStatistics, type EventSink, type Statistics } from '../engine/core/events.ts';
import { deletesLate, mayDeleteSooner } from '../engine/options/deletion.ts';
import { harmOfSecondPass } from '../engine/options/second-pass.ts';
import { derived, type Feature, type Transfer } from '../engine/session/transfer.ts';

/** Both passes list the same files, so these figures of the first are not added. */
const LISTING = { listed: undefined, totalSize: 0, listBytes: 0, listBuildMilliseconds: 0, listSendMilliseconds: 0 };

/** If the destination fills while deletions may be pending, makes one more pass, which deletes first. */
export const withRoomMade: Feature = async (transfer, outer, next) => {
  if (!canPassAgain(transfer)) return next(transfer, outer);
  const { settings } = transfer.end;
  const { to } = transfer.route;
  // Without the far receiver's words there is only its exit code, which is too little to overrule the user's timing.
  const capturesErrors = settings.capturesErrors || (!to.isHere && deletesLate(settings.delete));
  let first: Statistics | undefined;
  let [isFull, hasReadError] = [false, false];
  const emit: EventSink = (event) => {
    if (event.type === 'started' && first) return;
    if (event.type === 'started') first = event.statistics;
    else if (event.type === 'problem') hasReadError ||= event.severity === 'error' && event.side === 'sender';
    else if (event.type === 'peer-text' && !to.isHere) isFull ||= saysDiskIsFull(event.text);
    else if (event.type === 'peer-text') hasReadError ||= event.stream === 'error';
    outer(event);
  };
  try {
    return await next(derived(transfer, { capturesErrors }), emit);
  } catch (failure) {
    const { exitCode, message } = asSyncError(failure);
    const hasFailedToWrite = !to.isHere && !capturesErrors && exitCode === Exit.fileIo;
    isFull ||= saysDiskIsFull(message) || hasFailedToWrite;
    if (!isFull || !first?.filesTransferred || hasReadError || transfer.signal.aborted) throw failure;
    const cause = message || 'the other end could not write a file';
    emit({
      type: 'problem',
      severity: 'warning',
      side: 'sender',
      message: `rsync: ${cause}; trying again, deleting first`,
    });
  }
  const deleted = Object.values(first.deleted).reduce((sum, count) => sum + count);
  const maxDelete = settings.maxDelete === undefined ? undefined : settings.maxDelete - deleted;
  const result = await next(derived(transfer, { delete: 'before', detectRenames: false, maxDelete }), emit);
  addStatistics(result.statistics, { ...first, ...LISTING });
  return result;
};

/** Not where a second pass would do harm that the first did not, or where files come and go in a program's own way. */
function canPassAgain({ end: { settings }, route, rules, cvsRules, lists, exchange }: Transfer): boolean {
  const { maxDelete, remoteOptions } = settings;
  const hasDirMerge = cvsRules.length > 0 || rules.some(({ dirMerge }) => dirMerge);
  if (!mayDeleteSooner(settings, hasDirMerge) || settings.batch || settings.watch || lists || exchange) return false;
  const mayOverspend = maxDelete !== undefined && !route.to.isHere;
  const isTimedThere = remoteOptions.some((word) => /^--(del|detect-renames|max-delete)/.test(word));
  return !(harmOfSecondPass(settings) || mayOverspend || isTimedThere);
}
