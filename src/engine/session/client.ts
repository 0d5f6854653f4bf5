import { ownSide, type Route } from '../ends/route.ts';
import { withSharedLogins } from '../logins/pool.ts';
import type { Settings } from '../options/settings.ts';
import { withRoomMade } from './full-disk.ts';
import { withBlankHints } from './missing-names.ts';
import { runPlainTransfer } from './plain.ts';
import { untilStopTime } from './setup.ts';
import type { Extra, RunTransfer } from './transfer.ts';

const sharingLogins: Extra = (transfer, emit, next) =>
  withSharedLogins(transfer.end.runtime, () => next(transfer, emit));

const reading = () => import('./extras/snapshots/read.ts');

/** What may stand around a plain transfer, the outermost first. */
const EXTRAS: [isUsed: (settings: Settings, route: Route) => unknown, load: () => Promise<Extra>][] = [
  [(it) => it.watch || it.gitignore || it.retries || it.streams > 1, async () => sharingLogins],
  [(it) => it.plan || it.confirm || it.maxDeleteShare !== undefined, async () => sharingLogins],
  [(_, { from, to }) => from.store?.reach ?? to.store?.reach, async () => (await import('./hosts.ts')).withHosts],
  [(it) => it.snapshot !== undefined || it.listsSnapshots || it.asOf || it.markers.length, async () => sharingLogins],
  [(it) => it.undo || it.trash !== undefined, async () => sharingLogins],
  [(it) => it.undo, async () => (await import('./extras/trash/undo.ts')).withUndo],
  [(it) => it.listsSnapshots, async () => (await reading()).listSnapshots],
  [(it) => it.asOf, async () => (await reading()).withPast],
  [(it) => it.snapshot !== undefined && it.dryRun, async () => (await reading()).withNewest],
  [(it) => it.watch, async () => (await import('./extras/watch/watch.ts')).withWatch],
  [(it) => it.maxDeleteShare !== undefined, async () => (await import('./extras/preview/share.ts')).withDeletionShare],
  [(it) => it.plan, async () => (await import('./extras/preview/plan.ts')).withPlan],
  [(it) => it.confirm, async () => (await import('./extras/preview/plan.ts')).withConfirmation],
  [(it) => it.verify, async () => (await import('./extras/preview/verify.ts')).withVerification],
  [(it) => it.gitignore, async () => (await import('./extras/gitignore.ts')).withGitignore],
  [(it) => it.markers.length, async () => (await import('./extras/markers.ts')).withMarkers],
  [(it) => it.why !== undefined, async () => (await import('./extras/why.ts')).withVerdict],
  [(it) => it.database !== undefined || it.remoteOptions.length, async () => (await import('./sums.ts')).withDatabase],
  [(it) => it.filesFrom, async () => withBlankHints],
  [(it) => it.retries, async () => (await import('./extras/retry.ts')).withRetries],
  [(it) => it.snapshot !== undefined, async () => (await import('./extras/snapshots/take.ts')).withSnapshot],
  [(it) => it.delete && it.trash === undefined, async () => withRoomMade],
  [(it) => it.shard, async () => (await import('./extras/shard.ts')).withShard],
  [(it) => it.trash !== undefined, async () => (await import('./extras/trash/trash.ts')).withTrash],
  [(it) => it.streams > 1, async () => (await import('./extras/streams/streams.ts')).withStreams],
];

const runWithExtras = EXTRAS.reduceRight<RunTransfer>(
  (next, [isUsed, load]) =>
    async (transfer, emit) =>
      isUsed(transfer.end.settings, transfer.route) ? (await load())(transfer, emit, next) : next(transfer, emit),
  runPlainTransfer,
);

export const runTransfer: RunTransfer = (transfer, emit) => {
  const { end, route } = transfer;
  // A local copy warns at its receiving end, which has the topics of -M as well.
  if (route.remote || end.settings.batch?.mode === 'read') end.warnOfForeignTopics(ownSide(route), emit);
  return untilStopTime(end, (signal) => runWithExtras({ ...transfer, signal }, emit));
};
