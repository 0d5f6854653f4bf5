import type { Reader } from './reader.ts';
import type { Writer } from './writer.ts';

/** Values that stand where a file's index would. */
export const Marker = {
  done: -1,
  listsEnd: -2,
  deletionCounts: -3,
  /** The list of directory N begins with this minus N. */
  firstDirectory: -101,
} as const;

/** The phases, each ended by `done`, are first tries, second tries and, from protocol 29, delayed updates. */
export function phaseCount(protocol: number): number {
  return protocol < 29 ? 2 : 3;
}

const NEGATIVE = 0xff;
const WIDE = 0xfe;

/** One direction of a stream's indexes. From protocol 30 each is a step from the last one of its sign. */
export class IndexCodec {
  private lastPositive = -1;
  private lastNegative = 1;

  constructor(private readonly protocol: number) {}

  write(writer: Writer, index: number): void {
    if (this.protocol < 30) writer.int32(index);
    else if (index === Marker.done) writer.byte(0);
    else this.writeStep(writer, index);
  }

  read(reader: Reader): number {
    if (this.protocol < 30) return reader.int32();
    const first = reader.byte();
    if (first === 0) return Marker.done;
    if (first !== NEGATIVE) {
      this.lastPositive = readStep(reader, first, this.lastPositive);
      return this.lastPositive;
    }
    this.lastNegative = readStep(reader, reader.byte(), this.lastNegative);
    return -this.lastNegative;
  }

  private writeStep(writer: Writer, index: number): void {
    const magnitude = Math.abs(index);
    const step = magnitude - (index < 0 ? this.lastNegative : this.lastPositive);
    if (index < 0) {
      writer.byte(NEGATIVE);
      this.lastNegative = magnitude;
    } else this.lastPositive = magnitude;

    if (step > 0 && step < WIDE) {
      writer.byte(step);
      return;
    }
    writer.byte(WIDE);
    if (step >= 0 && step <= 0x7fff) {
      writer.byte(step >> 8);
      writer.byte(step);
    } else {
      writer.byte(0x80 | (magnitude >> 24));
      writer.uint16(magnitude);
      writer.byte(magnitude >> 16);
    }
  }
}

function readStep(reader: Reader, first: number, last: number): number {
  if (first !== WIDE) return last + first;
  const high = reader.byte();
  if (high < 0x80) return last + high * 256 + reader.byte();
  return ((high & 0x7f) << 24) | reader.uint16() | (reader.byte() << 16);
}
