import { probing } from '../core/failures.ts';
import { once } from '../core/once.ts';
import { loadWasm, type WasmEngine } from '../sys/webassembly.ts';
import { WEAK_SUM_WASM } from './weak-sum.generated.ts';
import { PlainLoops, type WeakSumLoops } from './weak-sum-loops.ts';

interface Exports extends WeakSumLoops {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
}

const PAGE_BYTES = 64 * 1024;
const compile = once((engine: WasmEngine) => new engine.Module(Buffer.from(WEAK_SUM_WASM, 'base64')));

/** Undefined on a processor without SIMD, or with no address space left. */
function instantiate(): Exports | undefined {
  const engine = loadWasm();
  return engine && probing(() => new engine.Instance(compile(engine)).exports as Exports);
}

/** The loops, in SIMD where that can be had, with a memory of their own that file data is read straight into. */
export class WeakSums {
  private readonly simd = instantiate();
  calls: WeakSumLoops = this.simd ?? new PlainLoops(new ArrayBuffer(0));
  bytes = Buffer.alloc(0);
  words = new Int32Array(0);

  /** If the memory has to grow, the loops and both views are replaced, and what it held is lost. */
  reserve(length: number): void {
    if (length <= this.bytes.length) return;
    const pages = Math.ceil(length / PAGE_BYTES);
    const memory = this.simd?.memory;
    memory?.grow(Math.max(0, pages - memory.buffer.byteLength / PAGE_BYTES));
    const buffer = memory?.buffer ?? new ArrayBuffer(pages * PAGE_BYTES);
    this.calls = this.simd ?? new PlainLoops(buffer);
    this.bytes = Buffer.from(buffer);
    this.words = new Int32Array(buffer);
  }
}
