import type { StatusColumn } from '../../cli/status-table.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { groupBy } from '../../engine/core/group-by.ts';
import type { HostResult } from '../host-report.ts';
import type { SourceGroup } from '../selection.ts';
import { latestRecords } from './order.ts';
import type { ReleaseRecord } from './record.ts';
import type { InstallState } from './rollback.ts';

export type ReleaseStatus = ReturnType<typeof statusRows>[number];

export const STATUS_COLUMNS: readonly StatusColumn<ReleaseStatus>[] = [
  { name: 'host', kind: 'key' },
  { name: 'path', kind: 'key' },
  { name: 'state', kind: 'label' },
  { name: 'release', kind: 'label' },
  { name: 'switched', kind: 'time', help: 'When the live release went live.' },
  { name: 'health', kind: 'label' },
  { name: 'detail', kind: 'note' },
];

/** Entries that send one source to different hosts make one fleet. */
const fleetOf = ({ directory, placements }: SourceGroup) => `${placements[0]?.local}\0${directory}`;

export function statusRows(states: readonly InstallState[], results: readonly HostResult[]) {
  const reasons = new Map(results.map(({ host, reason }) => [host, reason]));
  const fleets = groupBy(states, ({ group }) => fleetOf(group));
  const usual = new Map([...fleets].map(([key, own]) => [key, commonestId(own)]));
  const rows = states.map(({ host, group, record }) => {
    const live = record?.live;
    const agreement = live?.id === usual.get(fleetOf(group)) ? 'current' : 'differs';
    const state = !record ? 'unreachable' : live ? agreement : 'missing';
    return {
      host,
      path: group.directory,
      state,
      release: live?.id,
      switched: live?.time && Math.floor(live.time / 1000),
      health: live?.health,
      detail: record ? detailOf(record) : (reasons.get(host) ?? ''),
      ok: state === 'current' && (live?.health === 'passed' || live?.health === 'unknown'),
    };
  });
  return [...new Map(rows.map((row) => [`${row.host}\0${row.path}`, row])).values()];
}

/** In a tie, one that has passed wins, and then the one of the last roll-out. */
function commonestId(states: readonly InstallState[]): string | undefined {
  const releases = states.flatMap(({ record }) => record?.live ?? []);
  const latest = new Set(
    latestRecords(states.flatMap(({ record }) => record?.stored ?? [])).map(({ last }) => last?.id),
  );
  const byId = groupBy(releases, ({ id }) => id);
  const countOf = (id: string) => byId.get(id)?.length ?? 0;
  return releases.sort(
    (a, b) => countOf(b.id) - countOf(a.id) || +b.isProven - +a.isProven || +latest.has(b.id) - +latest.has(a.id),
  )[0]?.id;
}

function detailOf({ live, isPlainDirectory, stored: { last, rejected, releases } }: ReleaseRecord): ByteString {
  const kept = new Set(releases.filter(({ id, isProven }) => isProven && id !== live?.id).map(({ id }) => id));
  const notes = [
    isPlainDirectory && 'a plain directory',
    last && last.id !== live?.id && rejected.includes(last.id) && `${last.id} failed here`,
    kept.size > 0 && `keeps ${[...kept].reverse().join(' ')}`,
  ];
  return notes.filter(Boolean).join('; ');
}
