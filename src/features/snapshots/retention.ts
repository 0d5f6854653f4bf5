import type { Keep } from '../../engine/options/settings.ts';
import { isWhole, type Snapshot } from './names.ts';

const DAY = 24 * 3600;
const dateOf = (time: number) => new Date(time * 1000);

/** Which period a time is in, by UTC. 1970 began on a Thursday, and weeks begin on Monday. */
const PERIODS: Record<keyof Keep, (time: number) => number> = {
  last: (time) => time,
  h: (time) => Math.floor(time / 3600),
  d: (time) => Math.floor(time / DAY),
  w: (time) => Math.floor((time / DAY + 3) / 7),
  m: (time) => dateOf(time).getUTCFullYear() * 12 + dateOf(time).getUTCMonth(),
  y: (time) => dateOf(time).getUTCFullYear(),
};

/** What may go once the snapshot of the time `made` is whole. `snapshots` has the newest first. */
export function prunable(snapshots: readonly Snapshot[], made: number, keep: Keep | undefined): Snapshot[] {
  const times = snapshots.filter(isWhole).map(({ time }) => time);
  // A snapshot from a clock that once ran ahead must not push out each new one.
  const kept = new Set(keep ? [made] : times);
  for (const [unit, periodOf] of Object.entries(PERIODS)) {
    const newestOfEach = times.filter((time, at) => at === 0 || periodOf(time) !== periodOf(times[at - 1] as number));
    for (const time of newestOfEach.slice(0, keep?.[unit as keyof Keep] ?? 0)) kept.add(time);
  }
  return snapshots.filter(({ kind, time }) => (kind === 'whole' ? !kept.has(time) : kind === 'flag' || time <= made));
}
