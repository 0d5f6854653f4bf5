import { randomBytes } from 'node:crypto';
import type { StoredRecord } from './record.ts';

const MAX_EARLIER = 100;

/**
 * Orders roll-outs without a clock. Each has a random name, and the records that it writes name the roll-outs that it
 * has seen on any host, which came before it.
 */
export class RolloutOrder {
  readonly runId = randomBytes(6).toString('hex');
  private readonly seen = new Set<string>();

  notice({ last }: StoredRecord): void {
    if (last?.run !== undefined && last.run !== this.runId) this.seen.add(last.run);
  }

  /** Call before a record is written. */
  stamp(stored: StoredRecord): void {
    if (stored.last?.run !== this.runId) return;
    const older = (stored.earlier ?? []).filter((run) => !this.seen.has(run));
    stored.earlier = [...older, ...this.seen].slice(-MAX_EARLIER);
  }
}

/** The records whose last roll-out is not known to have been followed by another. */
export function latestRecords(records: readonly StoredRecord[]): StoredRecord[] {
  const named = records.filter(({ last }) => last?.run !== undefined);
  const earlier = new Set(named.flatMap((stored) => stored.earlier ?? []));
  const latest = named.filter(({ last }) => !earlier.has(last?.run ?? ''));
  // Two runs that overlapped may each have seen the other.
  if (named.length > 0) return latest.length > 0 ? latest : named;
  // Records of format 1 have only the time.
  const time = records.reduce((most, { last }) => Math.max(most, last?.time ?? 0), 0);
  return records.filter(({ last }) => last?.time === time);
}

/** The IDs of the last roll-out; undefined if runs that knew nothing of each other have brought different ones. */
export function lastIds(latest: readonly StoredRecord[]): Set<string> | undefined {
  const lasts = latest.flatMap(({ last }) => last ?? []);
  const ids = new Set(lasts.map(({ id }) => id));
  const hasAll = (run?: string) =>
    new Set(lasts.flatMap((last) => (last.run === run ? last.id : []))).size === ids.size;
  return ids.size === 0 || lasts.some(({ run }) => hasAll(run)) ? ids : undefined;
}
