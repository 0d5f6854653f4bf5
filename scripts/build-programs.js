// The programs are CommonJS scripts, since Node starts those in half the time of ES modules. Each is a small launcher,
// which loads the parts that all of them share.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { build } from 'esbuild';
import { buildParts } from './build-parts.js';
import { warmCaches } from './warm-caches.js';

const ENTRIES = readdirSync('src/bin').map((file) => `src/bin/${file}`);
/** A thread's code that is smaller than this starts sooner from a file of its own. */
const SMALL_BYTES = 48 * 1024;

/** The code is in the folder of its launcher, whose `require` is thus the one to use, and is there already. */
const reuseRequire = {
  name: 'require',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node:module$/ }, ({ path }) => ({ path, namespace: 'require' }));
    onLoad({ filter: /./, namespace: 'require' }, () => ({
      contents: 'export const createRequire = () => ownRequire;',
    }));
  },
};

export async function buildPrograms(common) {
  const script = { ...common, format: 'cjs', minify: !process.env.READABLE, write: false };
  const url = 'require("node:url").pathToFileURL(givenLauncher.directory + "/").href';
  const bundle = (start = '') => ({
    ...script,
    banner: { js: `"use strict"; ${start} const ownRequire = require, bundleUrl = ${url};` },
    define: { 'import.meta.url': 'bundleUrl' },
    supported: { 'dynamic-import': false },
    plugins: [reuseRequire],
  });
  const textOf = async (options, entry) => (await build({ ...options, entryPoints: [entry] })).outputFiles[0].text;
  const install = (entry, text) => writeFileSync(`dist/${basename(entry, '.ts')}.js`, text, { mode: 0o755 });
  mkdirSync('dist', { recursive: true });
  writeFileSync('dist/package.json', '{ "type": "commonjs" }\n');

  const launched = [];
  for (const entry of ENTRIES) {
    const alone = isThread(entry) && (await textOf(bundle('const givenLauncher = { directory: __dirname };'), entry));
    if (alone && alone.length < SMALL_BYTES) install(entry, alone);
    else launched.push(entry);
  }
  const { code, owners } = await buildParts(bundle(), launched, {
    local: ['src/bin/kitesync.ts', ...launched.filter(isThread)],
    windows: ['src/engine/storage/backends/windows.ts'],
    shell: ['src/engine/session/server-command.ts'],
    wire: ['src/engine/session/remote.ts', 'src/engine/session/loopback.ts', 'src/kitesync/server.ts'],
    rest: [],
  });
  // A program that is upgraded while it runs must not load a part of the new release.
  const id = createHash('sha256').update(JSON.stringify(code)).digest('hex').slice(0, 12);
  for (const [part, text] of Object.entries(code)) writeFileSync(`dist/part-${part}-${id}.js`, text);
  for (const entry of launched) {
    const facts = { id, parts: Object.keys(code), part: owners.get(entry), entry };
    const options = { ...script, banner: { js: '#!/usr/bin/env node' }, define: { BUILD: JSON.stringify(facts) } };
    install(entry, await textOf(options, 'src/cli/launcher/launch.ts'));
  }
  warmCaches([process.execPath, resolve('dist/kitesync.js')]);
}

const isThread = (entry) => entry.endsWith('-thread.ts');
