// A server, a store or a network mount may lead back to the files of the other end, and no path need show it. So a step
// that could harm the source is held back, until a marker has shown whether the two directories are one.
import { withSharedLogins } from '../../engine/logins/pool.ts';
import { isDryRun } from '../../engine/options/settings.ts';
import type { Feature, Transfer } from '../../engine/session/transfer.ts';
import { patiently } from '../../engine/storage/pending.ts';
import { Guard } from './guard.ts';
import { basesOf, mayBeAnywhere, placesOf } from './places.ts';

export const withSourceGuarded: Feature = async (transfer, emit, next) => {
  if (!mayLeadBack(transfer)) return next(transfer, emit);
  const { landings, extras } = await patiently(() => placesOf(transfer));
  const looksFirst = landings.length > 0 || mayBeAnywhere(transfer);
  const run = async () => {
    if (looksFirst) await (await import('./settle.ts')).refuseOverlap(transfer, landings, next);
    const guard = new Guard(extras, next);
    const result = await guard.pass(transfer, emit);
    return guard.held.size === 0 ? result : (await import('./settle.ts')).settle(guard, transfer, emit, result);
  };
  return looksFirst ? withSharedLogins(transfer.end.runtime, run) : run();
};

/** On this machine's own disks, paths and inodes show all. */
function mayLeadBack(transfer: Transfer): boolean {
  const { end, route, lists, exchange } = transfer;
  const { settings, paths } = end;
  const { from, to, destination } = route;
  if (destination === undefined || settings.listOnly || isDryRun(settings, 'receiver') || lists || exchange)
    return false;
  if ([from, to].some(({ store }) => store && !store.reach) || settings.batch?.mode === 'read') return false;
  if (!from.isOnDisk || !to.isOnDisk) return true;
  return paths.overlaps.mayHideOne([destination, ...basesOf(transfer)].map((path) => paths.real(path)));
}
