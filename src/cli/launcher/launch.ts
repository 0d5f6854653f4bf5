// Becomes each program's file in dist. It is compiled anew at every start, so it does as little as it can.

import { closeSync, fstatSync, openSync } from 'node:fs';
import { Script } from 'node:vm';
import type { Launcher } from '../../engine/sys/launcher.ts';
import { CodeCache } from './code-cache.ts';
import { readBriefly } from './read.ts';

/** Filled in by the build: the parts of the code, and the module that is this program. */
declare const BUILD: { id: string; parts: string[]; part: string; entry: string };

/**
 * V8 drops code that has not run for a while, and in a longer run that is the code for starting. The build's own runs
 * do little, and are long only on a slow machine.
 */
const LONGEST_SECONDS = 20;

interface Part {
  readonly script: Script;
  readonly cache: CodeCache | undefined;
  exportsOf(path: string): unknown;
}

const loaded = new Map<string, Part>();

function loadPart(name: string): Part {
  const base = `part-${name}-${BUILD.id}`;
  const filename = `${__dirname}/${base}.js`;
  const fd = openSync(filename, 'r');
  const stats = fstatSync(fd);
  const source = readBriefly(fd, stats.size).toString('latin1');
  closeSync(fd);
  const cache = process.env.KITESYNC_NO_CODE_CACHE ? undefined : new CodeCache(__dirname, base, stats);
  const script = new Script(source, { filename, cachedData: cache?.read() });
  const part = { script, cache, exportsOf: script.runInThisContext()(require, launcher) };
  loaded.set(name, part);
  return part;
}

const partOf = (name: string) => loaded.get(name) ?? loadPart(name);

const launcher: Launcher = {
  directory: __dirname,
  load: (part, path) => partOf(part).exportsOf(path),
  loadAll: () => BUILD.parts.filter((part) => part !== 'windows' || process.platform === 'win32').forEach(partOf),
  importModule: (url) => import(url),
  keepCompiledCode(kind, trees = []) {
    if (process.uptime() < LONGEST_SECONDS || process.env.KITESYNC_WARMING_UP)
      for (const { cache, script } of loaded.values()) cache?.keep(script, kind, trees);
  },
};
// The other programs and their workers may enter a chroot, change their user, or replace these very files.
if (BUILD.part !== BUILD.parts[0]) launcher.loadAll();
launcher.load(BUILD.part, BUILD.entry);
