import { once } from '../core/once.ts';
import { WEAK_SUM_WASM } from './weak-sum.generated.ts';

/** The functions of wasm/weak-sum.ts. Addresses are offsets into `memory`; sums come back as signed numbers. */
interface Exports {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  weakSum(start: number, length: number): number;
  slotOf(sum: number, table: number, bits: number, multiplier: number): number;
  roll(...args: [start: number, last: number, length: number, sum: number, ...index: number[]]): number;
  lastSum(): number;
}

declare const WebAssembly: {
  Module: new (bytes: Buffer) => object;
  Instance: new (module: object) => { exports: Exports };
};

const PAGE_BYTES = 64 * 1024;
const compiled = once(() => new WebAssembly.Module(Buffer.from(WEAK_SUM_WASM, 'base64')));

/** The SIMD loops, with a memory of their own that file data is read straight into. */
export class WeakSums {
  readonly calls = new WebAssembly.Instance(compiled()).exports;
  bytes = Buffer.alloc(0);
  words = new Int32Array(0);

  /** Replaces the two views if the memory has to grow. */
  reserve(length: number): void {
    if (length <= this.bytes.length) return;
    const { memory } = this.calls;
    memory.grow(Math.max(0, Math.ceil((length - memory.buffer.byteLength) / PAGE_BYTES)));
    this.bytes = Buffer.from(memory.buffer);
    this.words = new Int32Array(memory.buffer);
  }
}
