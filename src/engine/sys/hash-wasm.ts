import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { once } from '../core/once.ts';
import { WasmModule } from './webassembly.ts';

const require = createRequire(import.meta.url);

/** The part of WebAssembly that the package uses. */
const ENGINE = {
  compile: async (bytes: ArrayBuffer) => new WasmModule(bytes),
  instantiate: (module: WasmModule) => module.instantiate(),
};

/** Loads hash-wasm with a WebAssembly that is never absent, and leaves the global one alone. */
export const loadHashWasm = once(() => {
  const { compileFunction }: typeof import('node:vm') = require('node:vm');
  const filename = require.resolve('hash-wasm');
  const exports = {};
  const run = compileFunction(readFileSync(filename, 'utf8'), ['exports', 'module', 'WebAssembly'], { filename });
  run(exports, { exports }, ENGINE);
  return exports as typeof import('hash-wasm');
});
