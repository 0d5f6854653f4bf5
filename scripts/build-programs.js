// The programs are CommonJS in one bundle, since Node starts that in half the time of ES modules.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { build } from 'esbuild';

/** A script that V8 has cached cannot use `import()`, so this one stays a file of its own. */
const keepImporterApart = {
  name: 'importer',
  setup: ({ onResolve }) =>
    onResolve({ filter: /import-module\.ts$/ }, () => ({ path: './import-module.js', external: true })),
};

export async function buildPrograms(common) {
  const names = readdirSync('src/bin').map((file) => file.replace('.ts', ''));
  const table = names.map((name) => `'${name}': () => require('./src/bin/${name}.ts')`);
  await build({
    ...common,
    stdin: { contents: `programs = { ${table} };`, resolveDir: '.' },
    outfile: 'dist/programs.js',
    format: 'cjs',
    minify: !process.env.READABLE,
    banner: { js: '(function (require, bundleUrl) { "use strict"; let programs;' },
    footer: { js: 'return programs; })' },
    define: { 'import.meta.url': 'bundleUrl' },
    supported: { 'dynamic-import': false },
    plugins: [keepImporterApart],
  });
  await build({ ...common, entryPoints: ['src/engine/sys/import-module.ts'], outdir: 'dist', format: 'cjs' });
  writeFileSync('dist/package.json', '{ "type": "commonjs" }\n');
  copyFileSync('scripts/launcher.cjs', 'dist/launcher.js');
  for (const name of names) {
    writeFileSync(`dist/${name}.js`, `#!/usr/bin/env node\nrequire('./launcher.js').launch('${name}');\n`, {
      mode: 0o755,
    });
  }
  warmCache();
}

/** V8 saves only what it has had to compile, so the usual paths are run. */
function warmCache() {
  const cwd = mkdtempSync(`${tmpdir()}/kitesync-build-`);
  const launcher = JSON.stringify(resolve('dist/launcher.js'));
  writeFileSync(
    `${cwd}/warm.cjs`,
    `const it = require(${launcher}); process.on('exit', it.saveCache); it.launch('kitesync');`,
  );
  try {
    for (const words of [['-rtv'], ['-rtI', '--no-W']])
      execFileSync(process.execPath, ['warm.cjs', ...words, resolve('packaging'), 'copy'], { cwd });
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
