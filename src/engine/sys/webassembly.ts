import { once } from '../core/once.ts';
import { importModule } from './import-module.ts';

export interface WasmInstance {
  readonly exports: unknown;
}

interface Engine {
  Module: new (bytes: ArrayBuffer | Uint8Array) => object;
  Instance: new (module: object, imports: object) => WasmInstance;
  Memory: new (size: { initial: number }) => object;
  validate(bytes: Uint8Array): boolean;
}

/** About as many as one transfer has. Each takes some 10 GB of address space, which `ulimit -v` may deny. */
const MEMORIES_NEEDED = 5;
/** A module whose one function counts the bits of a vector. */
const SIMD_PROBE = Buffer.from('0061736d0100000001050160017b00030201000a090107002000fd621a0b', 'hex');

/** Undefined under `--jitless`, or where there is too little address space. */
const nativeEngine = once((): Engine | undefined => {
  const { WebAssembly: engine } = globalThis as { WebAssembly?: Engine };
  try {
    if (engine) Array.from({ length: MEMORIES_NEEDED }, () => new engine.Memory({ initial: 1 }));
    return engine;
  } catch {
    return undefined;
  }
});

export const hasWasm = (): boolean => nativeEngine() !== undefined;
export const hasWasmSimd = (): boolean => nativeEngine()?.validate(SIMD_PROBE) === true;

/** Translates WebAssembly without SIMD into JavaScript. It is slow, above all with 64-bit numbers. */
export const loadWasmTranslator = once(
  async () => ((await importModule('polywasm')) as { WebAssembly: Engine }).WebAssembly,
);

/** A module that imports nothing. It is compiled on first use. */
export class WasmModule {
  private readonly compiled = new Map<Engine, object>();

  constructor(private readonly bytes: ArrayBuffer | Uint8Array) {}

  /** Undefined if this process cannot run it. */
  instantiateNatively(): WasmInstance | undefined {
    const engine = nativeEngine();
    try {
      return engine && this.instantiateWith(engine);
    } catch {
      return undefined;
    }
  }

  async instantiate(): Promise<WasmInstance> {
    return this.instantiateNatively() ?? this.instantiateWith(await loadWasmTranslator());
  }

  private instantiateWith(engine: Engine): WasmInstance {
    const module = this.compiled.get(engine) ?? new engine.Module(this.bytes);
    this.compiled.set(engine, module);
    return new engine.Instance(module, {});
  }
}
