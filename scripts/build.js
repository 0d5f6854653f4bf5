// Bundles each program named in package.json's `bin`, and the daemons' workers, into dist/.
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import './build-wasm.js';

const { bin } = JSON.parse(readFileSync('package.json', 'utf8'));
const common = { bundle: true, packages: 'external', platform: 'node', target: 'node20', format: 'esm' };

rmSync('dist', { recursive: true, force: true });
const entryPoints = [...Object.keys(bin), 'daemon-worker', 'netkite-worker'].map((program) => `src/bin/${program}.ts`);
await build({ ...common, entryPoints, outdir: 'dist', splitting: true });

// The manual page comes from the option table, so its renderer is bundled too, run, and thrown away.
const [{ text }] = (await build({ ...common, entryPoints: ['src/cli/manual.ts'], write: false })).outputFiles;
writeFileSync('dist/manual.js', text);
writeFileSync('dist/kitesync.1', (await import('../dist/manual.js')).manualPage());
rmSync('dist/manual.js');

for (const file of Object.values(bin)) chmodSync(file, 0o755);
