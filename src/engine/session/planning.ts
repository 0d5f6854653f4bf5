import { Change } from '../core/changes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import type { EventSink } from '../core/events.ts';
import { mayDelete } from '../options/deletion.ts';
import { boundsOf, removalRules } from '../plan/bounds.ts';
import { Plan } from '../plan/plan.ts';
import { isChange, recordInto } from '../plan/record.ts';
import type { Result } from './runtime.ts';
import { derived, type RunTransfer, type Transfer } from './transfer.ts';

/** Before it, a receiver does not tell its sender what it changes or deletes. */
const ITEMIZING_PROTOCOL = 29;

/** Finds what the transfer would do, by a dry run. `emit` hears that run. After an error the plan may lack steps. */
export async function makePlan(
  transfer: Transfer,
  emit: EventSink,
  next: RunTransfer,
  findsNewer = true,
): Promise<Result & { plan: Plan }> {
  const { isHere } = transfer.route.to;
  const hasAlternates = transfer.end.settings.alternates !== undefined;
  const dryRun = async (some: Transfer, listen: EventSink) => {
    const plan = new Plan();
    const record = recordInto(plan, isChange, hasAlternates);
    const asked = { dryRun: true, outFormat: '%i', itemize: hasAlternates ? 2 : 1, citesRules: true } as const;
    const result = await next(derived(some, { ...asked, streams: 1 }), (event) => {
      if (event.type === 'agreed' && !isHere && event.protocol < ITEMIZING_PROTOCOL)
        throw new SyncError(Exit.protocol, 'a plan needs rsync 2.6.4 or later at the destination');
      record(event);
      listen(event);
    });
    return { ...result, plan };
  };
  const made = await dryRun(transfer, emit);
  if (isHere || !findsNewer || transfer.end.settings.update) return made;

  // A receiver on another machine shows which of its files are newer only by leaving them out under --update.
  const replaced = new Plan();
  for (const step of made.plan.stepsTo('update')) if (step.changes & Change.transfer) replaced.add(step);
  if (!replaced.goesInto('.')) return made;
  const { plan: older } = await dryRun(derived(heldTo(replaced, transfer), { update: true }), () => {});
  for (const { path } of replaced) if (!older.stepFor(path)) made.plan.newer.add(path);
  return made;
}

/** The same transfer, but one that does nothing outside the plan. */
export function heldTo(plan: Plan, transfer: Transfer): Transfer {
  const { settings } = transfer.end;
  if (transfer.route.to.isHere) return derived(transfer, { bounds: boundsOf(plan, 'receiver') });
  // What the list leaves out would be pruned. Only a receiver that deletes is given rules.
  const deletion = mayDelete(settings) && { delete: settings.delete ?? 'during', dirs: true };
  const held = derived(transfer, { bounds: boundsOf(plan, 'sender'), pruneEmptyDirs: false, ...deletion });
  return { ...held, rules: [...removalRules(plan), ...transfer.rules] };
}
