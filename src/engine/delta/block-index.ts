import type { BlockSum } from './hashers.ts';
import { type SignatureHead, WEAK_LENGTH } from './signature.ts';
import { WeakSums } from './weak-sum.ts';

const SLOT_BYTES = 8;
const TABLE_BITS = { fewest: 8, most: 26 } as const;
/** Of the blocks that share a weak sum, this many are tried. */
const MAX_CHAIN = 256;
export const NO_BLOCK = -1;

/** A signature's blocks by weak sum. It shares one memory with the window of the file that is searched. */
export class BlockIndex {
  readonly sums = new WeakSums();
  /** Bytes hashed for blocks that turned out to differ. */
  wastedBytes = 0;
  private head!: SignatureHead;
  private records!: Buffer;
  /** For each block, the nearest earlier one with the same weak sum. */
  private earlier = new Int32Array(0);
  private table = 0;
  private filter = 0;
  private bits = 0;
  /** Unknown to the peer, which therefore cannot choose sums that crowd one part of the table. */
  private readonly multiplier = (Math.random() * 2 ** 32) | 0x10001;

  constructor(private readonly strongSum: BlockSum) {}

  /** The window is the first `windowLength` bytes of `sums.bytes`. */
  load(head: SignatureHead, records: Buffer, windowLength: number): void {
    const { sums, multiplier } = this;
    this.head = head;
    this.records = records;
    this.wastedBytes = 0;
    this.bits = Math.min(TABLE_BITS.most, Math.max(TABLE_BITS.fewest, Math.ceil(Math.log2(head.count)) + 2));
    this.table = Math.ceil(windowLength / SLOT_BYTES) * SLOT_BYTES;
    this.filter = this.table + SLOT_BYTES * 2 ** this.bits;
    const end = this.filter + 2 ** this.bits;
    sums.reserve(end);
    sums.bytes.fill(0, this.table, end);

    // Past this many the table would fill; later blocks are still found when they follow a match.
    const indexed = Math.min(head.count - Math.sign(head.remainder), 2 ** (this.bits - 1));
    if (this.earlier.length < indexed) this.earlier = new Int32Array(indexed);
    for (let block = 0; block < indexed; block++) {
      const weak = this.weakOf(block);
      const slot = this.slotOf(weak);
      this.earlier[block] = (sums.words[slot + 1] as number) - 1;
      sums.words[slot] = weak;
      sums.words[slot + 1] = block + 1;
      const bit = Math.imul(weak, multiplier) >>> (29 - this.bits);
      (sums.bytes[this.filter + (bit >>> 3)] as number) |= 1 << (bit & 7);
    }
  }

  /** The next start after `start` at which some block has the window's weak sum, or `last + 1`. */
  roll(start: number, last: number, weak: number): number {
    const { table, filter, bits, multiplier } = this;
    return this.sums.calls.roll(start, last, this.head.blockLength, weak, table, filter, bits, multiplier);
  }

  /** A whole block from `lowest` up that equals the window at `start`; `preferred` if that is one. */
  find(start: number, weak: number, preferred: number, lowest: number): number {
    const { head, sums } = this;
    let strong: Buffer | undefined;
    if (preferred < head.count - Math.sign(head.remainder) && this.weakOf(preferred) === weak) {
      strong = this.strongSum(sums.bytes, start, start + head.blockLength);
      if (this.hasStrong(preferred, strong)) return preferred;
    }
    let block = (sums.words[this.slotOf(weak) + 1] as number) - 1;
    for (let tries = 0; block >= lowest && tries < MAX_CHAIN; tries++) {
      strong ??= this.strongSum(sums.bytes, start, start + head.blockLength);
      if (this.hasStrong(block, strong)) return block;
      block = this.earlier[block] as number;
    }
    if (strong) this.wastedBytes += head.blockLength;
    return NO_BLOCK;
  }

  /** Whether the short last block equals the window at `start`. */
  isRemainderAt(start: number): boolean {
    const { head, sums } = this;
    const last = head.count - 1;
    if (sums.calls.weakSum(start, head.remainder) !== this.weakOf(last)) return false;
    return this.hasStrong(last, this.strongSum(sums.bytes, start, start + head.remainder));
  }

  private slotOf(weak: number): number {
    return this.sums.calls.slotOf(weak, this.table, this.bits, this.multiplier) >>> 2;
  }

  private weakOf(block: number): number {
    return this.records.readInt32LE(block * (WEAK_LENGTH + this.head.strongLength));
  }

  private hasStrong(block: number, strong: Buffer): boolean {
    const { strongLength } = this.head;
    const start = block * (WEAK_LENGTH + strongLength) + WEAK_LENGTH;
    for (let at = 0; at < strongLength; at++) {
      if (this.records[start + at] !== strong[at]) return false;
    }
    return true;
  }
}
