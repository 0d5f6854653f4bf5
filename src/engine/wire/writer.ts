import type { ByteString } from '../core/bytes.ts';

const INITIAL_BYTES = 1024;
/** Below this a loop beats the call into Buffer's native code. */
const SHORT_COPY = 48;

/** Encodes the protocol's primitive values into one growing buffer. */
export class Writer {
  /** The pending bytes are `buffer[0..length]`. */
  buffer: Buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  length = 0;
  private cleared = 0;

  /** Bytes encoded since the start. */
  get produced(): number {
    return this.cleared + this.length;
  }

  /** Forgets the pending bytes, once they have been passed on. */
  clear(): void {
    this.cleared += this.length;
    this.length = 0;
  }

  /** Leaves the buffer to whoever is still sending it. */
  replaceBuffer(): void {
    this.buffer = Buffer.allocUnsafeSlow(this.buffer.length);
  }

  /** Adds `count` bytes for the caller to fill and returns where they start. It may replace `buffer`. */
  reserve(count: number): number {
    const start = this.length;
    if (start + count > this.buffer.length) {
      const larger = Buffer.allocUnsafeSlow((start + count) * 2);
      this.buffer.copy(larger, 0, 0, start);
      this.buffer = larger;
    }
    this.length = start + count;
    return start;
  }

  byte(value: number): void {
    const at = this.reserve(1);
    this.buffer[at] = value;
  }

  uint16(value: number): void {
    const at = this.reserve(2);
    this.buffer.writeUInt16LE(value & 0xffff, at);
  }

  int32(value: number): void {
    const at = this.reserve(4);
    this.buffer.writeInt32LE(value | 0, at);
  }

  int64(value: number): void {
    if (value >= 0 && value <= 0x7fffffff) {
      this.int32(value);
      return;
    }
    this.int32(-1);
    this.eightBytes(value);
  }

  varint(value: number): void {
    this.varlong(value >>> 0, 1);
  }

  varlong(value: number, minimum: number): void {
    if (value < 0) {
      this.byte(0xff00 >> (9 - minimum));
      this.eightBytes(value);
      return;
    }
    let extra = 0;
    for (let limit = (1 << (8 * minimum - 2)) * 2; value >= limit; limit *= 128) extra++;
    const count = minimum - 1 + extra;
    const at = this.reserve(count + 1);
    let rest = value;
    for (let index = 1; index <= count; index++) {
      this.buffer[at + index] = rest % 256;
      rest = Math.floor(rest / 256);
    }
    this.buffer[at] = (0xff00 >> extra) | rest;
  }

  bytes(value: ByteString): void {
    const at = this.reserve(value.length);
    if (value.length > SHORT_COPY) this.buffer.write(value, at, 'latin1');
    else for (let index = 0; index < value.length; index++) this.buffer[at + index] = value.charCodeAt(index);
  }

  shortString(value: ByteString): void {
    if (value.length >= 0x80) this.byte(0x80 | (value.length >> 8));
    this.byte(value.length);
    this.bytes(value);
  }

  data(source: Buffer, start = 0, end = source.length): void {
    const at = this.reserve(end - start);
    if (end - start > SHORT_COPY) source.copy(this.buffer, at, start, end);
    else for (let index = start; index < end; index++) this.buffer[at + index - start] = source[index] as number;
  }

  private eightBytes(value: number): void {
    const at = this.reserve(8);
    this.buffer.writeBigInt64LE(BigInt(value), at);
  }
}
