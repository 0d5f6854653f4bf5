// Runs and their prunes are killed at random points: after so many changes of the store's names, and a little more.
import { existsSync, readlinkSync, watch } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sample } from '../../support/random-trees.js';
import { KITESYNC, start } from '../../support/run.js';
import { scene } from '../../support/snapshots.js';
import { build, snapshot } from '../../support/tree.js';

const TREE = Object.fromEntries(Array.from({ length: 150 }, (_, at) => [`src/d${at % 30}/f${at}`, `${at}`]));
const nameOf = (night) => new Date(Date.UTC(2026, 0, night + 1)).toISOString().replace(/:|\.000/g, '');

test.each([
  ['on one machine', 10],
  ['pushed to rsync', 18],
])('what passes for whole is whole, and the next run tidies up: %s', { timeout: 600_000 }, async (way, mostChanges) => {
  const { cwd, wordsFor, stored } = await scene(way, { ...TREE, 'store/': {} });
  const sources = new Map();
  const night = async (kill) => {
    const name = nameOf(sources.size);
    build(cwd, { 'src/d0/f0': 'x'.repeat(sources.size), 'src/d1/f1': { data: '1', mode: 0o600 + (sources.size % 8) } });
    sources.set(name, snapshot(`${cwd}/src`));
    const { child, finished } = start(KITESYNC, wordsFor(`--snapshot=${name}`, '--keep=2'), { cwd });
    const changed = [];
    const watcher = watch(`${cwd}/store`, async (type) => {
      if (type !== 'rename' || changed.push(type) !== kill?.changes) return;
      await setTimeout(kill.milliseconds);
      child.kill('SIGKILL');
    });
    // The far rsync shares our standard error, so this waits for it too.
    return (await finished.finally(() => watcher.close())).code;
  };
  await night();
  await night();
  const codes = [];
  for (const [changes, milliseconds] of sample(
    8,
    fc.noBias(fc.integer({ min: 1, max: mostChanges })),
    fc.noBias(fc.nat(30)),
  )) {
    codes.push(await night({ changes, milliseconds }));
    const whole = stored().filter((name) => name.endsWith('Z') && !existsSync(`${cwd}/store/${name}.is.partial`));
    for (const name of whole) expect(snapshot(`${cwd}/store/${name}`)).toEqual(sources.get(name));
    expect(whole.length).toBeGreaterThan(1);
    expect(whole).toContain(readlinkSync(`${cwd}/store/latest`));
  }
  expect(new Set([...codes, 0])).toEqual(new Set(['SIGKILL', 0]));
  build(cwd, { 'store/.latest.k1LLed': { link: nameOf(0) } });
  expect(await night()).toBe(0);
  expect(stored()).toEqual([expect.stringMatching(/Z$/), nameOf(sources.size - 1), 'latest']);
});
