// --plan and --confirm.

import { untilAborted } from '../../engine/core/abort.ts';
import { Declined, UsageError } from '../../engine/core/errors.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { previewOf } from '../../engine/plan/summary.ts';
import { heldTo, makePlan } from '../../engine/session/planning.ts';
import { derived, type Feature, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';
import { isRemark } from './remarks.ts';
import { unusedRules } from './unused-rules.ts';

export const withPlan: Feature = async (transfer, emit, next) => {
  const { itemize, info } = transfer.end.settings;
  const { preview, result } = await makePreview(transfer, next, (event) => {
    const isChange = event.type === 'item' || event.type === 'deleted';
    // Without `agreed` there are neither items nor closing figures, which -v alone would put below the summary.
    const isReported = event.type === 'agreed' && (itemize > 0 || info.stats > 1);
    if (isChange ? itemize > 0 : isReported || isRemark(event)) emit(event);
  });
  emit({ type: 'preview', ...preview });
  return result;
};

export const withConfirmation: Feature = async (transfer, emit, next) => {
  const { confirm, signal } = transfer;
  if (!confirm) throw new UsageError('--confirm needs a terminal to ask on; in a script, use --plan or --max-delete');
  const { plan, preview, result } = await makePreview(transfer, next, (event) => isRemark(event) && emit(event));
  emit({ type: 'preview', ...preview });
  const [first] = plan;
  if (!first) return result;
  if (!(await untilAborted(confirm(preview), signal))) throw new Declined();
  const done = await next(heldTo(plan, transfer), emit);
  return { ...done, exitCode: done.exitCode || result.exitCode };
};

export async function makePreview(transfer: Transfer, next: RunTransfer, emit: EventSink) {
  const { plan, ...result } = await makePlan(derived(transfer, { verbosity: 0, quiet: false }), emit, next);
  return { plan, preview: previewOf(plan, await unusedRules(transfer, plan, next)), result };
}
