import { probing } from '../core/failures.ts';
import { once } from '../core/once.ts';

export interface WasmEngine {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { readonly exports: unknown };
  Memory: new (size: { initial: number }) => object;
  validate(bytes: Uint8Array): boolean;
}

/** About as many as one transfer has. Each takes some 10 GB of address space, which `ulimit -v` may deny. */
const MEMORIES_NEEDED = 5;
/** A module whose one function counts the bits of a vector. */
const SIMD_PROBE = Buffer.from('0061736d0100000001050160017b00030201000a090107002000fd621a0b', 'hex');

/** Undefined under `--jitless`, or where there is too little address space. */
export const loadWasm = once((): WasmEngine | undefined => {
  const { WebAssembly: engine } = globalThis as { WebAssembly?: WasmEngine };
  const hasRoom =
    engine && probing(() => Array.from({ length: MEMORIES_NEEDED }, () => new engine.Memory({ initial: 1 })));
  return hasRoom && engine;
});

export const hasWasm = (): boolean => loadWasm() !== undefined;
export const hasWasmSimd = (): boolean => loadWasm()?.validate(SIMD_PROBE) === true;
