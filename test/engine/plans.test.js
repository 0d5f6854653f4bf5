import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runTransfer } from '../../src/client/run.ts';
import { Plan } from '../../src/engine/plan/plan.ts';
import { heldTo, makePlan } from '../../src/engine/session/planning.ts';
import { ENDS, withTransfer } from '../support/ends.js';
import { optionMixes, sample, trees } from '../support/random-trees.js';
import { RSYNC, run, sandbox } from '../support/run.js';
import { build, names, OLD, read, snapshot } from '../support/tree.js';

const quiet = () => {};
const MIXES = [
  ['--delete', '--delete-before', '--delete-after', '--delete-excluded'],
  ['--exclude=*.o'],
  ['-u', '-c', '--existing'],
  ['-m', '--no-inc-recursive'],
];
const ROLES = Object.keys(ENDS).flatMap((kind) =>
  ['destination', ...(kind === 'local' ? [] : ['source'])].map((role) => [kind, role]),
);

describe.each(ROLES)('with a %s %s', (kind, role) => {
  /** Gives a function that plans a copy of `s/` to `d/`, calls `meanwhile`, and makes the copy held to the plan. */
  async function open() {
    const root = sandbox();
    const { words = [], prefix = '', top, store } = await ENDS[kind](root, false);
    const paths = role === 'source' ? [`${prefix}${top}/s/`, `${root}/d/`] : [`${root}/s/`, `${prefix}${top}/d/`];
    const copy = (options, meanwhile = quiet) =>
      withTransfer(['-a', ...options, ...words, ...paths], { [role]: store }, async (transfer) => {
        const { plan } = await makePlan(transfer, quiet, runTransfer);
        meanwhile(plan);
        return { plan, ...(await runTransfer(heldTo(plan, transfer), quiet)) };
      });
    return { root, copy };
  }

  test('a held run does just what its plan said, whatever has appeared since', async () => {
    const { root, copy } = await open();
    // A directory's time follows from what is done in it.
    const stateOf = (top) =>
      Object.fromEntries(
        Object.entries(snapshot(top, { nanos: false })).map(([path, it]) => [path, it.replace(/^(40\d+) .*/, '$1')]),
      );
    for (const [spec, mix] of sample(5, trees('s', 'd'), optionMixes(MIXES))) {
      const options = ['--force', ...mix];
      for (const name of readdirSync(root)) rmSync(`${root}/${name}`, { recursive: true });
      // A daemon would shorten links that lead out.
      for (const it of Object.values(spec)) it.link &&= it.link.replace(/^[./]+/, '');
      build(root, spec);
      await run(RSYNC, ['-a', 'd/', 'expected/'], { cwd: root });
      // As when a protected file keeps a directory in a file's way.
      if ((await run(RSYNC, ['-a', ...options, 's/', 'expected/'], { cwd: root })).code !== 0) continue;
      const [before, expected] = [stateOf(`${root}/d`), stateOf(`${root}/expected`)];
      const { plan, exitCode } = await copy(options, (made) => {
        expect(stateOf(`${root}/d`)).toEqual(before);
        for (const [path, state] of Object.entries(stateOf(`${root}/s`))) {
          if (state.startsWith('40') && expected[path]) build(`${root}/s/${path}`, { 'late/file': '', later: '' });
          else if (state.startsWith('100') && !made.stepFor(path)) writeFileSync(`${root}/s/${path}`, 'edited');
        }
        for (const path of Object.keys(before).filter((it) => before[it][0] === '4' && expected[it]?.[0] === '4'))
          writeFileSync(`${root}/d/${path}/stray`, '');
      });
      const context = JSON.stringify({ options, paths: Object.keys(spec) });
      const after = stateOf(`${root}/d`);
      for (const path of Object.keys(before).filter((it) => before[it][0] === '4' && expected[it]?.[0] === '4')) {
        const stray = `${path}/stray`.replace('./', '');
        expect(after, context).toHaveProperty([stray]);
        delete after[stray];
      }
      expect({ exitCode, after }, context).toEqual({ exitCode: 0, after: expected });
      for (const path of Object.keys({ ...before, ...after })) {
        const actions = !after[path] ? ['remove'] : !before[path] ? ['create'] : ['create', 'update'];
        if (before[path] !== after[path]) expect(actions, `${path} ${context}`).toContain(plan.stepFor(path)?.action);
      }
      for (const { path, action } of plan) expect(path in after, `${path} ${context}`).toBe(action !== 'remove');
    }
  });

  test('a plan has sizes, newer files and rules; what takes a planned name or folder is spared', async () => {
    const { root, copy } = await open();
    const source = { 's/new': '12345', 's/taken': '1', 's/older': 'ab', 's/newer': 'abc', 's/x.o': '' };
    const newer = { data: 'mine', time: OLD + 60 };
    build(root, { ...source, 'd/older': { time: OLD - 60 }, 'd/newer': newer, 'd/gone/[x]': '1234567' });
    const { plan, exitCode } = await copy(['--delete', '--exclude=*.o', '--exclude=unused'], () => {
      writeFileSync(`${root}/d/taken`, 'theirs');
      mkdirSync(`${root}/d/gone/x`);
    });
    const isFar = !['local', 'store'].includes(kind);
    expect(['create', 'update', 'remove'].map((action) => plan.total(action))).toEqual([
      { count: 2, bytes: 6 },
      { count: 2, bytes: 5 },
      { count: 2, bytes: isFar && role === 'destination' ? undefined : 7 },
    ]);
    expect([...plan.newer]).toEqual(['newer']);
    expect([...plan.matchedRules].map(({ pattern }) => pattern)).toEqual(isFar && role === 'source' ? [] : ['*.o']);
    expect([exitCode, read(root, 'd/taken'), names(root, 'd/gone')]).toEqual([23, 'theirs', ['x']]);
    expect([read(root, 'd/new'), read(root, 'd/newer')]).toEqual(['12345', 'abc']);
  });

  test('a directory that a protected file keeps is not in the plan, and loses the rest', async () => {
    const { root, copy } = await open();
    build(root, { 's/': {}, 'd/gone/in/x.o': '', 'd/gone/file': '' });
    const { plan } = await copy(['--delete', '--exclude=*.o']);
    expect(Array.from(plan.stepsTo('remove'), ({ path }) => path)).toEqual(['gone/file']);
    expect(names(root, 'd/gone')).toEqual(['in']);
  });

  test.runIf(kind === 'local' || kind === 'shell')('a held run keeps hard links, also to a --link-dest', async () => {
    const { root, copy } = await open();
    const links = { 's/a/first': 'x', 's/b/second': { hardLink: 's/a/first' }, 'd/a/first': 'x' };
    build(root, { ...links, 's/same': 'y', 'old/same': 'y' });
    await copy(['-H']);
    expect(snapshot(root)['d/b/second']).toMatch(/= d\/a\/first$/);
    rmSync(`${root}/d`, { recursive: true });
    await copy([`--link-dest=${root}/old`]);
    expect(snapshot(root)['old/same']).toMatch(/= d\/same$/);
  });
});

test('a plan finds each of many steps, and gives them in order', () => {
  const paths = Array.from({ length: 20_000 }, (_, at) => `d${at % 70}/\xff${at % 3}/${'n'.repeat(at % 200)}${at}`);
  const plan = new Plan();
  for (const action of ['remove', 'create'])
    for (const [at, path] of paths.entries()) plan.add({ path, action, changes: 0, bytes: at * 2 ** 32 });
  expect(Array.from(plan, ({ path }) => path)).toEqual(paths);
  expect(paths.filter((path, at) => plan.stepFor(path).bytes !== at * 2 ** 32)).toEqual([]);
  expect([plan.total('remove').count, plan.stepFor('d1'), plan.goesInto('d1')]).toEqual([0, undefined, true]);
});
