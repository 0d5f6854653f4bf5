/** Where a table of weak sums lies, and how it is hashed. */
type Index = [table: number, filter: number, bits: number, multiplier: number];

/** The functions of wasm/weak-sum.ts, which explains them. Addresses are offsets into one memory; sums are signed. */
export interface WeakSumLoops {
  weakSum(start: number, length: number): number;
  slotOf(sum: number, table: number, bits: number, multiplier: number): number;
  roll(start: number, last: number, length: number, sum: number, ...index: Index): number;
  lastSum(): number;
}

/** For a process without WebAssembly, or without its SIMD. */
export class PlainLoops implements WeakSumLoops {
  private readonly bytes: Int8Array;
  private readonly words: Int32Array;
  private rolledSum = 0;

  constructor(memory: ArrayBuffer) {
    this.bytes = new Int8Array(memory);
    this.words = new Int32Array(memory);
  }

  weakSum(start: number, length: number): number {
    const { bytes } = this;
    let a = 0;
    let b = 0;
    for (let at = start; at < start + length; at++) {
      a = (a + (bytes[at] as number)) | 0;
      b = (b + a) | 0;
    }
    return (a & 0xffff) | (b << 16);
  }

  slotOf(sum: number, table: number, bits: number, multiplier: number): number {
    const { words } = this;
    for (let slot = Math.imul(sum, multiplier) >>> (32 - bits); ; slot = (slot + 1) & ((1 << bits) - 1)) {
      const word = (table >>> 2) + 2 * slot;
      if (words[word + 1] === 0 || words[word] === sum) return 4 * word;
    }
  }

  roll(start: number, last: number, length: number, sum: number, ...[table, filter, bits, multiplier]: Index): number {
    const { bytes, words } = this;
    let a = sum;
    let b = sum >>> 16;
    for (let at = start; at < last; at++) {
      const leaving = bytes[at] as number;
      a = (a + (bytes[at + length] as number) - leaving) | 0;
      b = (b + a - Math.imul(length, leaving)) | 0;
      const candidate = (a & 0xffff) | (b << 16);
      const bit = Math.imul(candidate, multiplier) >>> (29 - bits);
      const mayBeThere = (bytes[filter + (bit >>> 3)] as number) & (1 << (bit & 7));
      if (!mayBeThere || words[(this.slotOf(candidate, table, bits, multiplier) >>> 2) + 1] === 0) continue;
      this.rolledSum = candidate;
      return at + 1;
    }
    return last + 1;
  }

  lastSum(): number {
    return this.rolledSum;
  }
}
