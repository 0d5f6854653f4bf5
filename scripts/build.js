// Builds dist/: each program in package.json's `bin`, the workers, the library and its types, man pages and completions.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { build } from 'esbuild';
import './build-wasm.js';

const { bin } = JSON.parse(readFileSync('package.json', 'utf8'));
const common = { bundle: true, packages: 'external', platform: 'node', target: 'node20', format: 'esm' };

rmSync('dist', { recursive: true, force: true });
const programs = [...Object.keys(bin), 'daemon-worker', 'netkite-worker'].map((name) => [name, `src/bin/${name}.ts`]);
await build({
  ...common,
  entryPoints: { ...Object.fromEntries(programs), index: 'src/index.ts' },
  outdir: 'dist',
  splitting: true,
});
for (const file of Object.values(bin)) chmodSync(file, 0o755);

// What comes from the option tables needs them bundled too, run, and thrown away.
await build({ ...common, entryPoints: ['src/cli/manual/generated.ts'], outfile: 'dist/generated.js' });
for (const [path, text] of Object.entries((await import('../dist/generated.js')).GENERATED)) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}
rmSync('dist/generated.js');

const declarations = [
  '--noEmit',
  'false',
  '--declaration',
  '--emitDeclarationOnly',
  '--noCheck',
  '--rootDir',
  'src',
  '--outDir',
  'dist/types',
];
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', ...declarations], { stdio: 'inherit' });
