import type { ByteString } from '../../core/bytes.ts';
import type { Dialect } from '../dialect.ts';
import { bounded, type Reader } from '../reader.ts';
import type { Writer } from '../writer.ts';

/** The names of one kind of id, users or groups, as the sender knows them. */
export type IdNames = Map<number, ByteString>;

const MAX_NAME = 255;

export function writeName(writer: Writer, name: ByteString): void {
  writer.byte(Math.min(name.length, MAX_NAME));
  writer.bytes(name.slice(0, MAX_NAME));
}

export function readName(reader: Reader): ByteString {
  return reader.bytes(reader.byte());
}

/** A count, length or id: four bytes before protocol 30, then a varint. */
export function writeNumber(writer: Writer, protocol: number, value: number): void {
  if (protocol < 30) writer.int32(value);
  else writer.varint(value);
}

export function readNumber(reader: Reader, protocol: number): number {
  return (protocol < 30 ? reader.int32() : reader.varint()) >>> 0;
}

/** Tells the receiver each id's name once: beside its first use if the list is incremental, else after the list. */
export class IdAnnouncer {
  private readonly seen = new Map<number, ByteString | undefined>();

  constructor(
    private readonly dialect: Dialect,
    private readonly nameOf: (id: number) => ByteString | undefined,
  ) {}

  /** Notes a use of `id`, and returns the name to send beside it, if any. */
  mention(id: number): ByteString | undefined {
    if (this.seen.has(id)) return undefined;
    const name = id !== 0 || this.dialect.idZeroNames ? this.nameOf(id) : undefined;
    this.seen.set(id, name);
    return this.dialect.incremental ? name : undefined;
  }

  writeList(writer: Writer): void {
    for (const [id, name] of this.seen) {
      if (id === 0 || name === undefined) continue;
      writeNumber(writer, this.dialect.protocol, id);
      writeName(writer, name);
    }
    writeNumber(writer, this.dialect.protocol, 0);
    if (this.dialect.idZeroNames) writeName(writer, this.nameOf(0) ?? '');
  }
}

/** Reads one line of an id list into `names`; false once the list has ended. */
export function readIdListLine(reader: Reader, dialect: Dialect, names: IdNames, limit: number): boolean {
  bounded(names.size, limit, 'count of ids');
  const id = readNumber(reader, dialect.protocol);
  if (id !== 0 || dialect.idZeroNames) names.set(id, readName(reader));
  return id !== 0;
}
