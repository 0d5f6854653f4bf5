// Bundles each program named in package.json's `bin` into dist/.
import { chmodSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';
import './build-wasm.js';

const { bin } = JSON.parse(readFileSync('package.json', 'utf8'));

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints: Object.keys(bin).map((program) => `src/bin/${program}.ts`),
  outdir: 'dist',
  bundle: true,
  splitting: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  format: 'esm',
  logLevel: 'warning',
});
for (const file of Object.values(bin)) chmodSync(file, 0o755);
