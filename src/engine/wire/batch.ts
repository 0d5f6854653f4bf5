import type { Reader } from './reader.ts';
import type { Writer } from './writer.ts';

/** The options that shape the recorded stream, by their bit in a batch file's first word, and since which protocol. */
export const BATCH_OPTIONS = [
  ['recursive', 0],
  ['owner', 0],
  ['group', 0],
  ['links', 0],
  ['devices', 0],
  ['hardLinks', 0],
  ['checksum', 0],
  ['dirs', 29],
  ['compress', 29],
  ['iconv', 30],
  ['acls', 30],
  ['xattrs', 30],
  ['inplace', 30],
  ['append', 30],
  ['appendVerify', 30],
] as const;

export type BatchOptions = Record<(typeof BATCH_OPTIONS)[number][0], boolean>;

/** A batch file is this header, then the data that the sender wrote, without frames. */
export interface BatchHeader {
  /** Only those that its protocol records. */
  readonly options: Partial<BatchOptions>;
  readonly protocol: number;
  readonly compatFlags: number;
  readonly seed: number;
}

export function writeBatchHeader(writer: Writer, { options, protocol, compatFlags, seed }: BatchHeader): void {
  writer.int32(BATCH_OPTIONS.reduce((bits, [name], bit) => (options[name] ? bits | (1 << bit) : bits), 0));
  writer.int32(protocol);
  if (protocol >= 30) writer.varint(compatFlags);
  writer.int32(seed);
}

export function readBatchHeader(reader: Reader): BatchHeader {
  const bits = reader.int32();
  const protocol = reader.int32();
  const options: Partial<BatchOptions> = {};
  for (const [bit, [name, since]] of BATCH_OPTIONS.entries()) {
    if (protocol >= since) options[name] = (bits & (1 << bit)) !== 0;
  }
  return { options, protocol, compatFlags: protocol >= 30 ? reader.varint() : 0, seed: reader.int32() };
}
