import type { Reader } from './reader.ts';
import type { Writer } from './writer.ts';

/** The options that shape the recorded stream, by their bit in a batch file's first word. Later protocols added more. */
const FIRST_OPTIONS = ['recursive', 'owner', 'group', 'links', 'devices', 'hardLinks', 'checksum'] as const;
const OPTIONS_29 = [...FIRST_OPTIONS, 'dirs', 'compress'] as const;
const OPTIONS = [...OPTIONS_29, 'iconv', 'acls', 'xattrs', 'inplace', 'append', 'appendVerify'] as const;

export type BatchOptions = Record<(typeof OPTIONS)[number], boolean>;

/** A batch file is this header, then the data that the sender wrote, without frames. */
export interface BatchHeader {
  /** Only those that its protocol records. */
  readonly options: Partial<BatchOptions>;
  readonly protocol: number;
  readonly compatFlags: number;
  readonly seed: number;
}

export function writeBatchHeader(writer: Writer, { options, protocol, compatFlags, seed }: BatchHeader): void {
  writer.int32(OPTIONS.reduce((bits, name, bit) => (options[name] ? bits | (1 << bit) : bits), 0));
  writer.int32(protocol);
  if (protocol >= 30) writer.varint(compatFlags);
  writer.int32(seed);
}

export function readBatchHeader(reader: Reader): BatchHeader {
  const bits = reader.int32();
  const protocol = reader.int32();
  const recorded = protocol < 29 ? FIRST_OPTIONS : protocol < 30 ? OPTIONS_29 : OPTIONS;
  const options = Object.fromEntries(recorded.map((name, bit) => [name, (bits & (1 << bit)) !== 0]));
  return { options, protocol, compatFlags: protocol >= 30 ? reader.varint() : 0, seed: reader.int32() };
}
