// SFTP version 3, as in draft-ietf-secsh-filexfer-02: the requests that we send, and every reply. No I/O.
import type { ByteString } from '../../core/bytes.ts';
import { ProtocolError } from '../../core/errors.ts';
import { MAX_PATH } from '../../core/path.ts';

export const VERSION = 3;
/** Four times the most that we ask for, and that OpenSSH sends. */
export const MAX_PACKET = 1024 * 1024;
const MAX_HANDLE = 256;

export const Request = {
  init: 1,
  open: 3,
  close: 4,
  read: 5,
  write: 6,
  lstat: 7,
  fstat: 8,
  setstat: 9,
  opendir: 11,
  readdir: 12,
  remove: 13,
  mkdir: 14,
  rmdir: 15,
  realpath: 16,
  rename: 18,
  readlink: 19,
  symlink: 20,
  extended: 200,
} as const;

export const Status = { ok: 0, end: 1, missing: 2, denied: 3, failure: 4, badMessage: 5, unsupported: 8 } as const;

const Has = { size: 1, owner: 2, mode: 4, times: 8, extensions: 0x8000_0000 } as const;

/** Any may be left out. */
export interface Attributes {
  size?: number;
  owner?: { readonly uid: number; readonly gid: number };
  mode?: number;
  times?: { readonly atime: number; readonly mtime: number };
}

/** A number has 32 bits and a bigint 64. Text and a buffer go with their length. A buffer must be the last. */
export type Field = number | bigint | ByteString | Uint8Array | Attributes;

export interface Name {
  readonly name: ByteString;
  readonly attributes: Attributes;
}

export type Reply = { readonly id: number } & (
  | { readonly type: 'version'; readonly extensions: ReadonlyMap<ByteString, ByteString> }
  | { readonly type: 'status'; readonly code: number; readonly message: ByteString }
  | { readonly type: 'handle'; readonly handle: ByteString }
  | { readonly type: 'data'; readonly data: Buffer }
  | { readonly type: 'names'; readonly names: readonly Name[] }
  | { readonly type: 'attributes'; readonly attributes: Attributes }
  | { readonly type: 'extended'; readonly body: FieldReader }
);

export const unsound = (what: string) => new ProtocolError(`the SFTP server sent ${what}`);

/** Gives the packet in pieces, so that a file's data is not copied. `id` is the version in the first request. */
export function encodeRequest(type: number, id: number, fields: readonly Field[]): Uint8Array[] {
  const plain = [id, ...fields.flatMap((field) => (isAttributes(field) ? fieldsOf(field) : field))];
  const data = plain.find((field) => field instanceof Uint8Array);
  const room = (field: (typeof plain)[number]) =>
    typeof field === 'bigint' ? 8 : 4 + (typeof field === 'string' ? field.length : 0);
  const head = Buffer.allocUnsafe(plain.reduce<number>((sum, field) => sum + room(field), 5));
  let at = head.writeUInt8(type, head.writeUInt32BE(head.length - 4 + (data?.length ?? 0)));
  for (const field of plain) {
    if (typeof field === 'bigint') at = head.writeBigUInt64BE(field, at);
    else at = head.writeUInt32BE(typeof field === 'number' ? field : field.length, at);
    if (typeof field === 'string') at += head.write(field, at, 'latin1');
  }
  return data ? [head, data] : [head];
}

const isAttributes = (field: Field): field is Attributes => typeof field === 'object' && !(field instanceof Uint8Array);

function fieldsOf({ size, owner, mode, times }: Attributes): (number | bigint)[] {
  const present: [number, ...(number | bigint)[]][] = [];
  if (size !== undefined) present.push([Has.size, BigInt(size)]);
  if (owner) present.push([Has.owner, owner.uid, owner.gid]);
  if (mode !== undefined) present.push([Has.mode, mode]);
  if (times) present.push([Has.times, times.atime, times.mtime]);
  return [present.reduce((flags, [flag]) => flags | flag, 0), ...present.flatMap(([, ...values]) => values)];
}

/** Reads one packet's fields, and never past its end. */
export class FieldReader {
  private at = 0;

  constructor(private readonly packet: Buffer) {}

  get isAtEnd(): boolean {
    return this.at === this.packet.length;
  }

  uint8(): number {
    return this.packet.readUInt8(this.take(1));
  }

  uint32(): number {
    return this.packet.readUInt32BE(this.take(4));
  }

  /** Rounded above 2 ** 53. */
  uint64(): number {
    return this.uint32() * 2 ** 32 + this.uint32();
  }

  bytes(): Buffer {
    return this.packet.subarray(this.take(this.uint32()), this.at);
  }

  text(limit = MAX_PACKET): ByteString {
    const length = this.uint32();
    if (length > limit) throw unsound(`a string of ${length} bytes, where the limit is ${limit}`);
    return this.packet.toString('latin1', this.take(length), this.at);
  }

  attributes(): Attributes {
    const flags = this.uint32();
    const attributes: Attributes = {};
    if (flags & ~(Has.size | Has.owner | Has.mode | Has.times | Has.extensions))
      throw unsound('attributes that are not of version 3');
    if (flags & Has.size) attributes.size = this.uint64();
    if (flags & Has.owner) attributes.owner = { uid: this.uint32(), gid: this.uint32() };
    if (flags & Has.mode) attributes.mode = this.uint32();
    if (flags & Has.times) attributes.times = { atime: this.uint32(), mtime: this.uint32() };
    if (flags & Has.extensions) for (let left = 2 * this.uint32(); left > 0; left--) this.bytes();
    return attributes;
  }

  private take(length: number): number {
    if (length > this.packet.length - this.at) throw unsound('a packet that is cut short');
    this.at += length;
    return this.at - length;
  }
}

/** Takes a packet without its length. `id` is the version in the first reply. */
export function decodeReply(packet: Buffer): Reply {
  const reader = new FieldReader(packet);
  const [type, id] = [reader.uint8(), reader.uint32()];
  switch (type) {
    case 2: {
      const extensions = new Map<ByteString, ByteString>();
      while (!reader.isAtEnd) extensions.set(reader.text(), reader.text());
      return { id, type: 'version', extensions };
    }
    case 101:
      // Some servers leave out the message, as version 2 did.
      return { id, type: 'status', code: reader.uint32(), message: reader.isAtEnd ? '' : reader.text() };
    case 102:
      return { id, type: 'handle', handle: reader.text(MAX_HANDLE) };
    case 103:
      return { id, type: 'data', data: reader.bytes() };
    case 104:
      return { id, type: 'names', names: readNames(reader) };
    case 105:
      return { id, type: 'attributes', attributes: reader.attributes() };
    case 201:
      return { id, type: 'extended', body: reader };
    default:
      throw unsound(`a packet of the unknown type ${type}`);
  }
}

function readNames(reader: FieldReader): Name[] {
  const names: Name[] = [];
  for (let left = reader.uint32(); left > 0; left--) {
    const name = reader.text(MAX_PATH);
    // The line as `ls -l` would show it.
    reader.bytes();
    names.push({ name, attributes: reader.attributes() });
  }
  return names;
}

/** Cuts a stream into packets. */
export class PacketSplitter {
  private chunks: Buffer[] = [];
  private buffered = 0;
  /** Of the next packet with its length, or of the length alone until that is known. */
  private needed = 4;

  *split(chunk: Buffer): Generator<Buffer> {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
    if (this.buffered < this.needed) return;
    let rest = this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks);
    for (;;) {
      const length = rest.length < 4 ? 0 : rest.readUInt32BE();
      if (length > MAX_PACKET) throw unsound(`a packet of ${length} bytes, where the limit is ${MAX_PACKET}`);
      this.needed = 4 + length;
      if (rest.length < this.needed) break;
      yield rest.subarray(4, this.needed);
      rest = rest.subarray(this.needed);
    }
    this.chunks = rest.length > 0 ? [rest] : [];
    this.buffered = rest.length;
  }
}
