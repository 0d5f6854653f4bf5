import type { Counts, Statistics } from '../core/events.ts';
import { bounded, type Reader } from './reader.ts';
import type { Writer } from './writer.ts';

const KINDS = ['file', 'directory', 'symlink', 'device', 'special'] as const;
const MAX_DELETIONS = 2 ** 31 - 1;

export function writeDeletionCounts(writer: Writer, counts: Counts): void {
  for (const kind of KINDS) writer.varint(counts[kind]);
}

export function readDeletionCounts(reader: Reader): Counts {
  const counts = KINDS.map((kind) => [kind, bounded(reader.varint(), MAX_DELETIONS, 'count of deletions')]);
  return Object.fromEntries(counts);
}

/** The figures with which a sending server closes, from its own point of view. */
export function writeTotals(writer: Writer, protocol: number, totals: Statistics): void {
  const values = [totals.bytesReceived, totals.bytesSent, totals.totalSize];
  if (protocol >= 29) values.push(totals.listBuildMilliseconds, totals.listSendMilliseconds);
  for (const value of values) {
    if (protocol < 30) writer.int64(value);
    else writer.varlong(value, 3);
  }
}

/** The same figures, turned to the receiver's point of view. */
export function readTotals(reader: Reader, protocol: number): Partial<Statistics> {
  const next = () => (protocol < 30 ? reader.int64() : reader.varlong(3));
  const totals = { bytesSent: next(), bytesReceived: next(), totalSize: next() };
  return protocol < 29 ? totals : { ...totals, listBuildMilliseconds: next(), listSendMilliseconds: next() };
}
