import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { Counts, EventSink } from '../../engine/core/events.ts';
import { mayDelete } from '../../engine/options/deletion.ts';
import { formatNumber } from '../../engine/report/numbers.ts';
import { makePlan } from '../../engine/session/planning.ts';
import { derived, type Feature } from '../../engine/session/transfer.ts';

/** So that each name which the destination lacks is reported as created, and no file is read. */
const COUNTING = {
  plan: false,
  confirm: false,
  existing: false,
  minSize: undefined,
  maxSize: undefined,
  alternates: undefined,
  checksum: false,
  maxDelete: undefined,
  verbosity: 0,
  quiet: false,
} as const;

const filesIn = ({ file, symlink, device, special }: Counts) => file + symlink + device + special;

/** --max-delete=N%: counts in a dry run. Directories do not count, nor do files that the transfer leaves out. */
export const withDeletionShare: Feature = async (transfer, emit, next) => {
  const { settings } = transfer.end;
  const { maxDeleteShare: share = 100, maxDelete = Number.POSITIVE_INFINITY } = settings;
  if (settings.verify || !(mayDelete(settings) || settings.remoteOptions.length > 0)) return next(transfer, emit);

  let skipped = 0;
  const complaints: Parameters<EventSink>[0][] = [];
  const listen: EventSink = (event) => {
    if (event.type === 'notice' && event.kind === 'skipped-non-regular') skipped++;
    else if (event.type === 'peer-text' && event.text.startsWith('skipping non-regular')) skipped++;
    else if (event.type === 'problem' || (event.type === 'peer-text' && event.stream === 'error'))
      complaints.push(event);
  };
  const counting = derived(transfer, { ...COUNTING, info: { ...settings.info, nonreg: 1 } });
  const { plan, statistics } = await makePlan(counting, listen, next, false).catch((failure) => {
    // Otherwise the transfer itself makes them again.
    complaints.forEach(emit);
    throw failure;
  });
  let [files, directories] = [0, 0];
  for (const { isDirectory } of plan.stepsTo('remove')) isDirectory ? directories++ : files++;
  const all = files + Math.max(0, filesIn(statistics.listed) - filesIn(statistics.created) - skipped);
  // The small addend makes up for binary fractions, as in 0.57% of 10,000.
  const allowed = Math.floor((all * share) / 100 + 1e-6);
  // The count holds even if the source is lost from now on.
  if (files <= allowed) return next(derived(transfer, { maxDelete: Math.min(maxDelete, allowed + directories) }), emit);

  if (settings.dryRun) await next(transfer, emit);
  const amount = `${formatNumber(files, 1)} of ${formatNumber(all, 1)} files (${Math.ceil((1000 * files) / all) / 10}%)`;
  const advice = 'nothing was changed. Check the source, and see them with --plan -v';
  throw new SyncError(Exit.deleteLimit, `${amount} would be deleted, which is over --max-delete=${share}%; ${advice}`);
};
