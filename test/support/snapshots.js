import { writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { AS_OURSELVES, startDaemon } from './daemons.js';
import { KITESYNC, kitesync, RSYNC, sandbox, via } from './run.js';
import { build, names } from './tree.js';

async function daemon(program, cwd) {
  const { url, stop } = await startDaemon(program, `${AS_OURSELVES}[m]\npath = ${cwd}\nread only = no\n`);
  onTestFinished(stop);
  return { store: `${url}/m/store` };
}

function rrsync(cwd) {
  const script = `#!/bin/sh\nshift\nSSH_ORIGINAL_COMMAND="$*" exec rrsync -no-lock ${cwd}\n`;
  writeFileSync(`${cwd}/restricted`, script, { mode: 0o755 });
  return { words: ['-e', `${cwd}/restricted`], store: 'host:store' };
}

/** Each way from `src` to `store`. `reads` are the words for a command that has only the store. */
export const WAYS = {
  'on one machine': () => ({}),
  'pulled from rsync': () => ({ words: via(RSYNC), source: 'host:src/', reads: [] }),
  'pushed to rsync': () => ({ words: via(RSYNC), store: 'host:store' }),
  'pushed to rrsync': rrsync,
  "pushed to rsync's daemon": (cwd) => daemon(RSYNC, cwd),
  'pushed to our daemon': (cwd) => daemon(KITESYNC, cwd),
};

export const day = (number) => `2026-01-${`${number}`.padStart(2, '0')}T030000Z`;

export async function scene(way, tree, options = {}) {
  const cwd = build(sandbox(), tree);
  const { words = [], source = 'src/', store = 'store', reads = words } = await WAYS[way](cwd);
  const wordsFor = (...more) => ['-a', ...words, ...more, source, store];
  return {
    cwd,
    store,
    wordsFor,
    take: (number, ...more) => kitesync(wordsFor(`--snapshot=${day(number)}`, ...more), { cwd, ...options }),
    look: (...more) => kitesync([...reads, ...more], { cwd, ...options }),
    stored: () => names(cwd, 'store'),
  };
}
