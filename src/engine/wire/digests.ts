// What two kitesyncs say to each other before the file list. docs/protocol.md describes the exchange.
import type { ByteString } from '../core/bytes.ts';
import { ProtocolError } from '../core/errors.ts';
import { MAX_PATH } from '../core/path.ts';
import { bounded, type Reader } from './reader.ts';
import type { Writer } from './writer.ts';

/** Each end that would use digests names this among its checksums. Any other program passes over an unknown name. */
export const DIGESTS_OFFER = 'kitesync-digests';
export const SALT_BYTES = 16;
export const DIGEST_BYTES = 16;
export const MAX_OWNERS = { inDirectory: 256, inAll: 1_000_000 } as const;

const TERMS = [
  'isWanted',
  'permissions',
  'owner',
  'group',
  'nanoseconds',
  'directoryTimes',
  'linkTimes',
  'listsEveryDirectory',
] as const;

/** What a digest must cover, which only the receiver knows. */
export type Terms = Readonly<Partial<Record<(typeof TERMS)[number], boolean>>>;

/** An id that the terms leave out is 0. A name is empty where the sender has none. */
export interface Owner {
  readonly uid: number;
  readonly gid: number;
  readonly user: ByteString;
  readonly group: ByteString;
}

/** One directory of a depth-first walk. The top has depth 0 and no name. */
export interface DirectoryRecord {
  readonly depth: number;
  readonly name: ByteString;
  /** Undefined for a directory that will be listed in any case. */
  readonly digest: ByteString | undefined;
  /** How many names the digest covers. */
  readonly size: number;
  /** In the order in which the digest numbers them. */
  readonly owners: readonly Owner[];
}

export function writeTerms(writer: Writer, terms: Terms): void {
  writer.varint(TERMS.reduce((bits, term, at) => bits | (Number(terms[term] ?? false) << at), 0));
}

export function readTerms(reader: Reader): Terms {
  const bits = reader.varint();
  return Object.fromEntries(TERMS.map((term, at) => [term, (bits & (1 << at)) !== 0]));
}

/** One direction of records. An owner is spelled out once, and is known by its number from then on. */
export class RecordCodec {
  private readonly numbers = new Map<Owner, number>();
  private readonly owners: Owner[] = [];

  write(writer: Writer, { depth, name, digest, size, owners }: DirectoryRecord): void {
    writer.varint(depth + 1);
    writer.shortString(name);
    writer.varint(digest ? owners.length + 1 : 0);
    if (!digest) return;
    writer.bytes(digest);
    writer.varint(size);
    for (const owner of owners) {
      writer.varint(this.numbers.get(owner) ?? this.numbers.size);
      if (this.numbers.has(owner)) continue;
      this.numbers.set(owner, this.numbers.size);
      for (const id of [owner.uid, owner.gid]) writer.varint(id);
      for (const account of [owner.user, owner.group]) writer.shortString(account);
    }
  }

  writeEnd(writer: Writer): void {
    writer.varint(0);
  }

  /** False at the end. */
  readonly read = (reader: Reader): DirectoryRecord | false => {
    const depth = bounded(reader.varint(), MAX_PATH, 'directory depth') - 1;
    if (depth < 0) return false;
    const name = reader.shortString();
    if (depth === 0 ? name !== '' : /^\.{0,2}$|[/\0]/.test(name))
      throw new ProtocolError(`ABORTING due to unsafe pathname from sender: ${name}`);
    const count = bounded(reader.varint(), MAX_OWNERS.inDirectory + 1, 'count of owners') - 1;
    const digest = count < 0 ? undefined : reader.bytes(DIGEST_BYTES);
    const size = digest ? reader.varint() : 0;
    const [owners, added]: [Owner[], Owner[]] = [[], []];
    while (owners.length < count) {
      const next = this.owners.length + added.length;
      const number = bounded(reader.varint(), Math.min(next, MAX_OWNERS.inAll), 'owner');
      if (number === next) added.push(readOwner(reader));
      owners.push(this.owners[number] ?? (added[number - this.owners.length] as Owner));
    }
    for (const owner of added) this.owners.push(owner);
    return { depth, name, digest, size, owners };
  };
}

const readOwner = (reader: Reader): Owner => ({
  uid: reader.varint() >>> 0,
  gid: reader.varint() >>> 0,
  user: reader.shortString(),
  group: reader.shortString(),
});
