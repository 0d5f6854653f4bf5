// What only reads a store: --snapshots, --as-of, and --snapshot in a run that changes nothing.

import type { ByteString } from '../../engine/core/bytes.ts';
import type { Entry } from '../../engine/core/entry.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { createStatistics, type EventSink } from '../../engine/core/events.ts';
import { joinPath, partsOf, splitPath } from '../../engine/core/path.ts';
import { shownPath } from '../../engine/core/windows.ts';
import { here } from '../../engine/ends/place.ts';
import { routeBetween } from '../../engine/ends/route.ts';
import type { Rule } from '../../engine/filter/rule.ts';
import { runPlainTransfer } from '../../engine/session/plain.ts';
import { derived, type Feature, type Transfer } from '../../engine/session/transfer.ts';
import { eventOf, newestWhole, snapshotsAmong, wholeName } from './names.ts';
import { prunable } from './retention.ts';
import { into, refusalOfEmptied } from './sources.ts';
import { SnapshotStore } from './store.ts';
import { timeOf } from './take.ts';

/** --snapshots: gives an event for each, the oldest first. */
export const listSnapshots: Feature = async ({ route, end }, emit) => {
  const store = new SnapshotStore(route.from, route.sources[0] ?? '', end.paths);
  const { exists, snapshots, notes } = await store.read();
  if (!exists) throw new SyncError(Exit.fileSelection, `--snapshots: there is no directory ${store.quote()}`);
  for (const snapshot of snapshots.toReversed()) {
    const isRunning = snapshot.kind !== 'whole' && notes.some(({ time, isLive }) => isLive && time === snapshot.time);
    emit({ ...eventOf('list', snapshot), ...(isRunning && { state: 'running' }) });
  }
  return { exitCode: Exit.ok, statistics: createStatistics() };
};

/** --as-of: each source is a store, or a store followed by a path in its snapshots. */
export const withPast: Feature = async (transfer, emit, next) => {
  const sources: ByteString[] = [];
  for (const source of transfer.route.sources)
    sources.push(await pastOf(source, transfer, emit).catch((failure) => explain(failure, source, transfer)));
  return next({ ...transfer, route: { ...transfer.route, sources } }, emit);
};

/** A shell completes a file's name only by way of a snapshot, so people leave that in the path. */
async function explain(failure: unknown, source: ByteString, { route, end }: Transfer): Promise<never> {
  const [, path, name] = /^(.+?)\/(latest|[\d-]+T\d+Z)(\/|$)/.exec(source) ?? [];
  if (!path || (await new SnapshotStore(route.from, path, end.paths).read()).snapshots.length === 0) throw failure;
  throw new SyncError(Exit.fileSelection, `--as-of chooses the snapshot, so leave "/${name}" out of the path`);
}

async function pastOf(source: ByteString, { route, end }: Transfer, emit: EventSink): Promise<ByteString> {
  const { asOf, relative } = end.settings;
  for (let path = source.replace(/(?<=.)\/+$/, ''); ; path = splitPath(path)[0]) {
    const store = new SnapshotStore(route.from, path, end.paths);
    const { exists, snapshots } = await store.read();
    if (snapshots.length > 0) {
      const chosen = asOf?.name ? snapshots.find(({ name }) => name === asOf.name) : newestWhole(snapshots, asOf?.time);
      if (!chosen) {
        const wanted = asOf?.name ?? `whole snapshot${asOf?.time === undefined ? '' : ` by ${wholeName(asOf.time)}`}`;
        throw new SyncError(Exit.fileSelection, `--as-of: ${store.quote()} has no ${wanted}; --snapshots lists them`);
      }
      emit(eventOf('read', chosen));
      const inside = source.slice(path.length).replace(/^\/+/, '');
      return joinPath(`${store.pathOf(chosen.name)}/${relative ? './' : ''}`, inside);
    }
    // A path in a snapshot is not in the store itself, so the nearest directory that is there must be the store.
    if (exists || partsOf(path).length === 0)
      throw new SyncError(
        Exit.fileSelection,
        `--as-of: "${shownPath(source)}" is not in a store of snapshots; start it with the destination of --snapshot`,
      );
  }
}

/** For --plan, --verify and any other dry run: compares with the newest snapshot, and says what would be pruned. */
export const withNewest: Feature = async (transfer, emit, next) => {
  const { route, end } = transfer;
  const store = new SnapshotStore(route.to, route.destination ?? '', end.paths);
  const { snapshots } = await store.read();
  const [newest, time] = [newestWhole(snapshots), timeOf(transfer)];
  if (newest) emit(eventOf('read', newest));
  const result = await next(into(transfer, store, newest?.name ?? wholeName(time)), emit);
  if (end.settings.verify || end.settings.why !== undefined) return result;
  const listSources = (_: unknown, rules: Rule[]) => listThrough(into(transfer, store, ''), rules);
  const refusal = newest && (await refusalOfEmptied(transfer, store, newest.name, listSources));
  if (refusal) throw refusal;
  const after = snapshotsAmong([...new Set([...snapshots.map(({ name }) => name), wholeName(time)])]);
  if (result.exitCode === Exit.ok || result.exitCode === Exit.vanished)
    for (const snapshot of prunable(after, time, end.settings.keep)) emit(eventOf('prune', snapshot));
  return result;
};

/** What the transfer would send, less what these rules exclude. */
async function listThrough(transfer: Transfer, rules: Rule[]): Promise<Entry[]> {
  const { from, sources, to } = transfer.route;
  const entries: Entry[] = [];
  // Between two hosts, -M is for the destination.
  const remoteOptions = from.server && !to.server ? transfer.end.settings.remoteOptions : [];
  const route = routeBetween(from, sources, from.at(here()), undefined);
  const listing = {
    ...derived(transfer, { remoteOptions, checksum: false }),
    route,
    rules: [...rules, ...transfer.rules],
  };
  await runPlainTransfer(listing, (event) => event.type === 'listed' && entries.push(event.entry));
  return entries;
}
