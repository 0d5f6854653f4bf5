import type { Checksums } from './checksums.ts';
import { WeakSums } from './weak-sum.ts';

/** How a basis file is cut into blocks. Each block's record is a weak sum and `strongLength` bytes of a strong one. */
export interface SignatureHead {
  readonly count: number;
  readonly blockLength: number;
  readonly strongLength: number;
  /** The length of the last block, if that is shorter. */
  readonly remainder: number;
}

export const EMPTY_HEAD: SignatureHead = { count: 0, blockLength: 0, strongLength: 0, remainder: 0 };
export const WEAK_LENGTH = 4;
/** How much of a file is read at a time; it should stay in the processor's cache. */
export const READ_BYTES = 256 * 1024;

const SMALLEST_BLOCK = 700;
export const LARGEST_BLOCK = 128 * 1024;
const STRONG_LENGTHS = { shortest: 2, longest: 16 } as const;
/** The sums are long enough that about one file in 2^10 needs a second try. */
const SAFETY_BITS = 10;

/** Returns the bytes read, which may be fewer than asked, and 0 at the end. */
export type ReadAt = (buffer: Buffer, offset: number, length: number, position: number) => number;

export function planSignature(size: number, blockSize: number | undefined, sumLength: number, secondTry: boolean) {
  const root = Math.floor(Math.sqrt(size) / 8) * 8;
  const blockLength = blockSize ?? Math.min(LARGEST_BLOCK, Math.max(SMALLEST_BLOCK, root));
  // Every offset is tried against every block, and the weak sum supplies 32 of the bits.
  const bits = SAFETY_BITS + 2 * Math.floor(Math.log2(size)) - Math.floor(Math.log2(blockLength)) + 1 - 32;
  const wanted = secondTry ? STRONG_LENGTHS.longest : Math.max(STRONG_LENGTHS.shortest, Math.ceil(bits / 8));
  const strongLength = Math.min(wanted, STRONG_LENGTHS.longest, sumLength);
  return { count: Math.ceil(size / blockLength), blockLength, strongLength, remainder: size % blockLength };
}

export function blockSpan({ count, blockLength, remainder }: SignatureHead, index: number): number {
  return index === count - 1 && remainder > 0 ? remainder : blockLength;
}

export function signedSize(head: SignatureHead): number {
  return head.count === 0 ? 0 : (head.count - 1) * head.blockLength + blockSpan(head, head.count - 1);
}

/** Fills the range, with zeros past a premature end. */
export function readFully(read: ReadAt, buffer: Buffer, offset: number, length: number, position: number): void {
  for (let done = 0; done < length; ) {
    const count = read(buffer, offset + done, length - done, position + done);
    if (count === 0) buffer.fill(0, offset + done, offset + length);
    done += count || length;
  }
}

/** Makes the records of basis files, one file at a time. */
export class SignatureMaker {
  private readonly sums = new WeakSums();
  private records = Buffer.alloc(0);

  constructor(private readonly checksums: Checksums) {}

  /** Yields the records in batches, each valid until the next. */
  *sign(head: SignatureHead, read: ReadAt): Generator<Buffer> {
    const { sums } = this;
    const { count, blockLength, strongLength } = head;
    const batch = Math.ceil(READ_BYTES / blockLength);
    const recordLength = WEAK_LENGTH + strongLength;
    sums.reserve(batch * blockLength);
    if (this.records.length < batch * recordLength) this.records = Buffer.allocUnsafeSlow(batch * recordLength);
    const { records } = this;

    for (let first = 0; first < count; first += batch) {
      const length = Math.min(batch * blockLength, signedSize(head) - first * blockLength);
      readFully(read, sums.bytes, 0, length, first * blockLength);
      let written = 0;
      for (let start = 0; start < length; start += blockLength) {
        const end = Math.min(length, start + blockLength);
        written = records.writeInt32LE(sums.calls.weakSum(start, end - start), written);
        const strong = this.checksums.block(sums.bytes, start, end);
        for (let at = 0; at < strongLength; at++) records[written++] = strong[at] as number;
      }
      yield records.subarray(0, written);
    }
  }
}
