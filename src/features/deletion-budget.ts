import { Exit } from '../engine/core/errors.ts';
import type { EventSink } from '../engine/core/events.ts';
import { deletesLate } from '../engine/options/deletion.ts';
import { derived, type RunTransfer } from '../engine/session/transfer.ts';

const FORFEITED =
  'rsync: a lost connection left it unknown how many files it had deleted, so later tries deleted none; run again';

/** Gives a `next` whose calls share one --max-delete. */
export function sharingMaxDelete(next: RunTransfer): RunTransfer {
  let spent = 0;
  return async (transfer, outer) => {
    const { maxDelete, delete: asked, remoteOptions } = transfer.end.settings;
    if (maxDelete === undefined) return next(transfer, outer);
    const isPush = !transfer.route.to.isHere;
    // A push that deletes first has, as a rule, nothing left to delete by the time that it is cut.
    const timing = isPush && asked === 'any' && remoteOptions.length === 0 ? 'before' : asked;
    const isForfeited = spent === Number.POSITIVE_INFINITY;
    let reportsAll = false;
    const emit: EventSink = (event) => {
      if (event.type === 'deleted') spent++;
      if (event.type === 'agreed') reportsAll = deletesLate(timing) && event.protocol >= 29;
      // Once a far receiver may be deleting, its reports of that can be lost with the connection.
      const mayBegin = reportsAll
        ? event.type === 'notice' && event.kind === 'delta-totals'
        : event.type === 'list-end';
      if (isPush && mayBegin) spent = Number.POSITIVE_INFINITY;
      outer(event);
    };
    const left = Math.max(0, maxDelete - spent);
    const result = await next(derived(transfer, { maxDelete: left, delete: timing }), emit);
    if (isForfeited && result.exitCode === Exit.deleteLimit)
      outer({ type: 'problem', severity: 'warning', side: 'sender', message: FORFEITED });
    return result;
  };
}
