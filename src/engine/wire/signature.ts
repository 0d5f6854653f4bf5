import { ProtocolError } from '../core/errors.ts';
import { type SignatureHead, WEAK_LENGTH } from '../delta/signature.ts';
import { bounded, type Reader } from './reader.ts';
import type { Writer } from './writer.ts';

/** Enough for 16 TiB in the longest blocks of today's protocol. */
const MAX_BLOCKS = 2 ** 27;
const MAX_STRONG_LENGTH = 16;
export const HEAD_BYTES = 16;

/** Old protocols allow 512 MiB, but no rsync chooses more than this for a file under 256 TiB. */
function maxBlockLength(protocol: number): number {
  return protocol < 30 ? 16 * 1024 * 1024 : 128 * 1024;
}

export function writeHead(writer: Writer, { count, blockLength, strongLength, remainder }: SignatureHead): void {
  writer.int32(count);
  writer.int32(blockLength);
  writer.int32(strongLength);
  writer.int32(remainder);
}

export function readHead(reader: Reader, protocol: number): SignatureHead {
  const count = bounded(reader.int32(), MAX_BLOCKS, 'checksum count');
  const blockLength = bounded(reader.int32(), maxBlockLength(protocol), 'block length');
  const strongLength = bounded(reader.int32(), MAX_STRONG_LENGTH, 'checksum length');
  const remainder = bounded(reader.int32(), blockLength, 'remainder length');
  if (count > 0 && blockLength === 0) throw new ProtocolError('invalid block length 0');
  return { count, blockLength, strongLength, remainder };
}

/** Gathers a signature's records. It grows with the bytes that arrive, never with the count that was announced. */
export class RecordCollector {
  private buffer = Buffer.alloc(0);
  private length = 0;
  private readonly expected: number;

  constructor({ count, strongLength }: SignatureHead, limit: number) {
    this.expected = bounded(count * (WEAK_LENGTH + strongLength), limit, 'signature size');
  }

  get records(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  /** Takes what is buffered; true once the signature is whole. */
  collect(reader: Reader): boolean {
    const count = Math.min(reader.available, this.expected - this.length);
    if (this.length + count > this.buffer.length) {
      this.buffer = Buffer.concat([this.records], Math.min(this.expected, (this.length + count) * 2));
    }
    const start = reader.take(count);
    this.length += reader.buffer.copy(this.buffer, this.length, start, start + count);
    return this.length === this.expected;
  }
}
