import type { ByteString } from '../core/bytes.ts';
import { Change } from '../core/changes.ts';
import { MAX_PATH } from '../core/path.ts';
import { bounded, type Reader } from './reader.ts';
import type { Writer } from './writer.ts';

/** Which file a delta is made against. Values below `destination` number the alternate directories. */
export const Basis = {
  destination: 0x80,
  partial: 0x81,
  backup: 0x82,
  /** A similar name in the destination; one more for each alternate directory. */
  fuzzy: 0x83,
} as const;

/** What follows a file's index, in a request and in the sender's echo of it. */
export interface ItemHeader {
  /** Bits of `Change`. */
  readonly changes: number;
  readonly basis: number;
  /** Present exactly when `changes` has `nameFollows`. */
  readonly otherName: ByteString | undefined;
}

export function writeItemHeader(writer: Writer, protocol: number, item: ItemHeader): void {
  if (protocol < 29) return;
  writer.uint16(item.changes);
  if (item.changes & Change.basisFollows) writer.byte(item.basis);
  if (item.changes & Change.nameFollows) writer.shortString(item.otherName ?? '');
}

export function readItemHeader(reader: Reader, protocol: number): ItemHeader {
  const changes = protocol < 29 ? Change.transfer | Change.unknown : reader.uint16();
  const basis = changes & Change.basisFollows ? reader.byte() : Basis.destination;
  const otherName = changes & Change.nameFollows ? reader.shortString() : undefined;
  bounded(otherName?.length ?? 0, MAX_PATH, 'name length');
  return { changes, basis, otherName };
}
