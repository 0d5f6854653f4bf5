// --plan and --confirm.

import { untilAborted } from '../../../core/abort.ts';
import type { ByteString } from '../../../core/bytes.ts';
import { Declined, UsageError } from '../../../core/errors.ts';
import type { CitedRule, EventSink } from '../../../core/events.ts';
import { previewOf } from '../../../plan/summary.ts';
import { heldTo, makePlan } from '../../planning.ts';
import { derived, type Extra, type RunTransfer, type Transfer } from '../../transfer.ts';
import { isRemark } from './remarks.ts';

/** How a server under -vv tells of a rule that has matched. */
const MATCH = /^\[\w+\] (?:(showing|risking)|hiding|protecting) .* because of pattern (.*)\n$/s;

const spelled = ({ include, pattern }: CitedRule): ByteString => `${include ? '+' : '-'} ${pattern}`;

export const withPlan: Extra = async (transfer, emit, next) => {
  const isItemized = transfer.end.settings.itemize > 0;
  const { preview, result } = await makePreview(transfer, next, (event) => {
    const isChange = event.type === 'item' || event.type === 'deleted';
    if (isChange ? isItemized : event.type === 'agreed' || isRemark(event)) emit(event);
  });
  emit({ type: 'preview', ...preview });
  return result;
};

export const withConfirmation: Extra = async (transfer, emit, next) => {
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
  const own = transfer.rules.filter(({ builtIn, dirMerge, xattr }) => !builtIn && !dirMerge && !xattr);
  const unused = new Set(own.map(spelled));
  const verbosity = transfer.route.remote && unused.size > 0 ? 2 : 0;
  const { plan, ...result } = await makePlan(
    derived(transfer, { verbosity, quiet: false }),
    (event) => {
      const match = event.type === 'peer-text' && MATCH.exec(event.text);
      if (match) unused.delete(spelled({ include: match[1] !== undefined, pattern: match[2] ?? '' }));
      else emit(event);
    },
    next,
  );
  for (const rule of plan.matchedRules) unused.delete(spelled(rule));
  return { plan, preview: previewOf(plan, [...unused]), result };
}
