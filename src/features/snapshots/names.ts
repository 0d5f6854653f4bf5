// What the names in a store mean. docs/guides/backup.md describes them.

import type { ByteString } from '../../engine/core/bytes.ts';
import type { SnapshotEvent } from '../../engine/core/events.ts';

export interface Snapshot {
  readonly name: ByteString;
  /** Seconds since 1970. */
  readonly time: number;
  /** A `flag` says that the directory which has its time for a name is being made or removed. */
  readonly kind: 'whole' | 'partial' | 'flag';
}

export const LATEST = 'latest';
const NAME = /^(\d{4}-\d\d-\d\dT\d\d)(\d\d)(\d\d)Z((\.is|\.[1-9]\d*)?\.partial)?$/;

export const wholeName = (time: number): ByteString => new Date(time * 1000).toISOString().replace(/:|\.000/g, '');

/** Runs that have the same time take one number each. */
export const partialName = (time: number, number: number): ByteString =>
  `${wholeName(time)}${number > 1 ? `.${number}` : ''}.partial`;

export const flagName = (time: number): ByteString => `${wholeName(time)}.is.partial`;

/** The snapshots among a store's directories, the newest first. A directory that is flagged is none. */
export function snapshotsAmong(names: readonly ByteString[]): Snapshot[] {
  const all = new Set(names);
  const snapshots = names.flatMap((name): Snapshot | [] => {
    const [, hour, minute, second, suffix, middle] = NAME.exec(name) ?? [];
    const time = Date.parse(`${hour}:${minute}:${second}Z`) / 1000;
    if (!hour || Number.isNaN(time) || !name.startsWith(wholeName(time))) return [];
    if (suffix) return { name, time, kind: middle === '.is' ? 'flag' : 'partial' };
    return all.has(flagName(time)) ? [] : { name, time, kind: 'whole' };
  });
  return snapshots.sort((a, b) => b.time - a.time || (a.name < b.name ? -1 : 1));
}

export const isWhole = ({ kind }: Snapshot): boolean => kind === 'whole';

/** Of snapshots that are in order. */
export const newestWhole = (snapshots: readonly Snapshot[], until = Number.POSITIVE_INFINITY): Snapshot | undefined =>
  snapshots.find((snapshot) => isWhole(snapshot) && snapshot.time <= until);

export function eventOf(action: SnapshotEvent['action'], { name, time, kind }: Snapshot): SnapshotEvent {
  return { type: 'snapshot', action, name, time, state: kind === 'whole' ? kind : 'partial' };
}
