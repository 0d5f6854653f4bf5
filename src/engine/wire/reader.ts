import type { ByteString } from '../core/bytes.ts';
import { ProtocolError, StreamError } from '../core/errors.ts';

/** Thrown when a value is not all there yet. Not an Error: it is routine, and a stack trace would be its main cost. */
export const STARVED = Symbol('starved');

const INITIAL_BYTES = 1024;

/** Decodes the protocol's primitive values from bytes that arrive in pieces. */
export class Reader {
  /** The unread bytes are `buffer[position..end]`; bulk decoders take them directly. Valid until the next `append`. */
  buffer: Buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  position = 0;
  end = 0;
  private discarded = 0;

  get available(): number {
    return this.end - this.position;
  }

  /** Bytes decoded since the start. */
  get consumed(): number {
    return this.discarded + this.position;
  }

  append(source: Buffer, start = 0, end = source.length): void {
    const unread = this.available;
    if (unread === 0 || this.end + end - start > this.buffer.length) {
      const needed = unread + end - start;
      const target = needed > this.buffer.length ? Buffer.allocUnsafeSlow(needed * 2) : this.buffer;
      this.buffer.copy(target, 0, this.position, this.end);
      this.buffer = target;
      this.discarded += this.position;
      this.position = 0;
      this.end = unread;
    }
    this.end += source.copy(this.buffer, this.end, start, end);
  }

  /** Runs `decode`, or consumes nothing and returns STARVED. It may run again, so it must change no state early. */
  attempt<T>(decode: (reader: Reader) => T): T | typeof STARVED {
    const start = this.position;
    try {
      return decode(this);
    } catch (thrown) {
      if (thrown !== STARVED) throw thrown;
      this.position = start;
      return STARVED;
    }
  }

  /** Consumes `count` bytes and returns where they start in `buffer`. */
  take(count: number): number {
    const start = this.position;
    if (start + count > this.end) throw STARVED;
    this.position = start + count;
    return start;
  }

  byte(): number {
    return this.buffer[this.take(1)] as number;
  }

  uint16(): number {
    return this.buffer.readUInt16LE(this.take(2));
  }

  int32(): number {
    return this.buffer.readInt32LE(this.take(4));
  }

  /** Four bytes, or a -1 marker and eight. */
  int64(): number {
    const short = this.int32();
    return short === -1 ? exact(Number(this.buffer.readBigInt64LE(this.take(8)))) : short;
  }

  /** A signed 32-bit value in one to five bytes. */
  varint(): number {
    const value = this.variable(1, 4);
    return value | 0;
  }

  /** A signed 64-bit value in at least `minimum` bytes. */
  varlong(minimum: number): number {
    return exact(this.variable(minimum, 8));
  }

  bytes(count: number): ByteString {
    const start = this.take(count);
    return this.buffer.toString('latin1', start, start + count);
  }

  /** Up to 32,767 bytes after a length of one or two. */
  shortString(): ByteString {
    const first = this.byte();
    return this.bytes(first < 0x80 ? first : (first & 0x7f) * 256 + this.byte());
  }

  /** Up to `limit` bytes before a NUL, or another byte that ends them. */
  terminated(limit: number, terminator = 0): ByteString {
    const length = this.buffer.subarray(this.position, this.end).indexOf(terminator);
    bounded(length < 0 ? this.available : length, limit, terminator ? 'line length' : 'name length');
    if (length < 0) throw STARVED;
    return this.bytes(length + 1).slice(0, -1);
  }

  /** The first byte's leading ones count the extra bytes; its remaining bits are the value's highest. */
  private variable(minimum: number, maximum: number): number {
    const first = this.byte();
    const extra = Math.min(Math.clz32(~first << 24), 6);
    const count = minimum - 1 + extra;
    if (count > maximum) throw new StreamError('a variable-length number is too long');
    const start = this.take(count);
    if (count === 8) return Number(this.buffer.readBigInt64LE(start));
    let value = count === maximum ? 0 : first & (0xff >> extra);
    for (let at = start + count - 1; at >= start; at--) value = value * 256 + (this.buffer[at] as number);
    return value;
  }
}

function exact(value: number): number {
  if (!Number.isSafeInteger(value)) throw new ProtocolError('the peer sent a size or time beyond 2^53');
  return value;
}

/** Returns a length or count from the peer, once it is known to be within `0..limit`. */
export function bounded(value: number, limit: number, what: string): number {
  if (value < 0 || value > limit) throw new ProtocolError(`invalid ${what} ${value} (the limit is ${limit})`);
  return value;
}
