import type { ByteString } from '../../engine/core/bytes.ts';
import type { SourceGroup } from '../selection.ts';
import { lastIds, latestRecords } from './order.ts';
import type { HostRelease, ReleaseRecord } from './record.ts';

const ADVICE = 'choose with -m or a label, or use --rollback=ID as --status shows it';

/** One atomic install on one host. `record` is undefined if it could not be read. */
export interface InstallState {
  readonly host: ByteString;
  readonly group: SourceGroup;
  readonly record: ReleaseRecord | undefined;
}

/** Where each record's host is to go, or why none may go anywhere. A host that is to stay is not listed. */
export type RollbackPlan = { moves: Map<ReleaseRecord, HostRelease | undefined> } | { refusal: ByteString };

/** Undoes the last roll-out where it is live. Doing so again changes nothing more, so a rollback can be repeated. */
export function planUndo(states: readonly InstallState[]): RollbackPlan {
  // A roll-out that stopped at its canary is recorded nowhere else.
  const silent = states.find((state) => !state.record && state === states.find(({ group }) => group === state.group));
  if (silent) return { refusal: `only ${silent.host} may know of the last roll-out; ${ADVICE}` };
  const records = states.flatMap(({ record }) => record ?? []);
  if (records.every(({ live, beforeLive }) => !live && !beforeLive))
    return { refusal: `no host has a release at ${states[0]?.group.directory}` };
  const ids = lastIds(latestRecords(records.map(({ stored }) => stored)));
  if (!ids) return { refusal: `separate runs went to these installs, and none shows which came last; ${ADVICE}` };
  const undone = records.filter(({ live, movedAside }) =>
    live ? ids.has(live.id) || (!live.isProven && live.from) : movedAside,
  );
  return { moves: new Map(undone.map((record) => [record, record.beforeLive])) };
}

/** Takes every host of the installs that know the ID to it, or else none. */
export function planReturn(states: readonly InstallState[], id: string): RollbackPlan {
  const groups = new Set(states.filter(({ record }) => record?.findById(id)).map(({ group }) => group));
  if (groups.size === 0) return { refusal: `no host has a release ${id} that has passed; --status lists those kept` };
  const concerned = states.filter(({ group }) => groups.has(group));
  const lacking = concerned.filter(({ record }) => record && !record.findById(id)).map(({ host }) => host);
  if (lacking.length > 0) return { refusal: `release ${id} is not on ${lacking.join(', ')}; choose hosts with -m` };
  const records = concerned.flatMap(({ record }) => record ?? []).filter((each) => each.findById(id) !== each.live);
  return { moves: new Map(records.map((record) => [record, record.findById(id)])) };
}
