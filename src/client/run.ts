import { ownSide, type Route } from '../engine/ends/route.ts';
import { withSharedLogins } from '../engine/logins/pool.ts';
import type { Settings } from '../engine/options/settings.ts';
import { runPlainTransfer } from '../engine/session/plain.ts';
import { untilStopTime } from '../engine/session/setup.ts';
import type { Feature, RunTransfer } from '../engine/session/transfer.ts';
import { withRoomMade } from '../features/full-disk.ts';
import { withBlankHints } from '../features/missing-names.ts';
import { withSourceGuarded } from '../features/own-source/own-source.ts';

function makesSeveralPasses(it: Settings): unknown {
  const looksFirst = it.plan || it.confirm || it.maxDeleteShare !== undefined || it.gitignore || it.markers.length;
  const hasHistory = it.snapshot !== undefined || it.listsSnapshots || it.asOf || it.undo || it.trash !== undefined;
  return looksFirst || hasHistory || it.watch || it.retries || it.streams > 1 || it.removeSourceFiles;
}

const sharingLogins: Feature = (transfer, emit, next) =>
  withSharedLogins(transfer.end.runtime, () => next(transfer, emit));

const reading = () => import('../features/snapshots/read.ts');

/** What may stand around a plain transfer, the outermost first. */
const FEATURES: [isUsed: (settings: Settings, route: Route) => unknown, load: () => Promise<Feature>][] = [
  [makesSeveralPasses, async () => sharingLogins],
  [
    (_, { from, to }) => from.store?.reach ?? to.store?.reach,
    async () => (await import('../features/store-login.ts')).withHosts,
  ],
  [(it) => it.undo, async () => (await import('../features/trash/undo.ts')).withUndo],
  [(it) => it.listsSnapshots, async () => (await reading()).listSnapshots],
  [(it) => it.asOf, async () => (await reading()).withPast],
  [(it) => it.snapshot !== undefined && it.dryRun, async () => (await reading()).withNewest],
  [(it) => it.watch, async () => (await import('../features/watch/watch.ts')).withWatch],
  [
    (it) => it.maxDeleteShare !== undefined,
    async () => (await import('../features/preview/share.ts')).withDeletionShare,
  ],
  [(it) => it.plan, async () => (await import('../features/preview/plan.ts')).withPlan],
  [(it) => it.confirm, async () => (await import('../features/preview/plan.ts')).withConfirmation],
  [(it) => it.verify, async () => (await import('../features/preview/verify.ts')).withVerification],
  [(it) => it.gitignore, async () => (await import('../features/gitignore/gitignore.ts')).withGitignore],
  [(it) => it.markers.length, async () => (await import('../features/markers.ts')).withMarkers],
  [(it) => it.why !== undefined, async () => (await import('../features/why.ts')).withVerdict],
  [
    (it) => it.database !== undefined || it.remoteOptions.length,
    async () => (await import('../engine/session/sums.ts')).withDatabase,
  ],
  [(it) => it.filesFrom, async () => withBlankHints],
  [(it) => it.retries, async () => (await import('../features/retry.ts')).withRetries],
  [(it) => it.snapshot !== undefined, async () => (await import('../features/snapshots/take.ts')).withSnapshot],
  [(it) => it.delete && it.trash === undefined, async () => withRoomMade],
  [(it) => it.shard, async () => (await import('../features/shard.ts')).withShard],
  [(it) => it.trash !== undefined, async () => (await import('../features/trash/trash.ts')).withTrash],
  [() => true, async () => withSourceGuarded],
  [(it) => it.streams > 1, async () => (await import('../features/streams/streams.ts')).withStreams],
];

const runWithFeatures = FEATURES.reduceRight<RunTransfer>(
  (next, [isUsed, load]) =>
    async (transfer, emit) =>
      isUsed(transfer.end.settings, transfer.route) ? (await load())(transfer, emit, next) : next(transfer, emit),
  runPlainTransfer,
);

export const runTransfer: RunTransfer = (transfer, emit) => {
  const { end, route } = transfer;
  // A local copy warns at its receiving end, which has the topics of -M as well.
  if (route.remote || end.settings.batch?.mode === 'read') end.warnOfForeignTopics(ownSide(route), emit);
  return untilStopTime(end, (signal) => runWithFeatures({ ...transfer, signal }, emit));
};
