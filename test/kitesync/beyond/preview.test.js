// --plan, --confirm, --max-delete=N%, the question about an empty source, and --verify.
import { mkdirSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ENDS } from '../../support/ends.js';
import { optionMixes, sample, trees } from '../../support/random-trees.js';
import {
  KITESYNC,
  kitesync,
  LIBRARY,
  RSYNC,
  run,
  sandbox,
  start,
  unprivileged,
  until,
  via,
} from '../../support/run.js';
import { LOGIN, startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, names, OLD, read, snapshot } from '../../support/tree.js';

const { sync } = await import(LIBRARY);

const DRIFTED = {
  's/new': '12345',
  's/older': 'ab',
  's/newer': 'abc',
  's/same': 'same',
  's/x.o': '',
  's/cache/x': '',
  'd/older': { time: OLD - 60 },
  'd/newer': { data: 'mine', time: OLD + 60 },
  'd/same': 'same',
  'd/stray': '1',
  'd/kept': '',
  'd/gone/a': '1234',
  'd/gone/deep/b': '123',
};
const RULES = ['--exclude=*.o', '--exclude=/cache/', '--exclude=unused', '--filter=P kept'];
const ROLES = ['local', 'store', 'shell', 'rrsync', 'daemon'].flatMap((kind) =>
  ['destination', ...(kind === 'local' ? [] : ['source'])].map((role) => [kind, role]),
);

/** The library's options for an end's words. */
const flagsOf = (words) =>
  Object.fromEntries(
    [
      ...words
        .join('\0')
        .replace('-e\0', '--rsh=')
        .matchAll(/--([\w-]+)(?:=([^\0]*))?/g),
    ].map(([, name, value]) => [name.replace(/-(.)/g, (_, letter) => letter.toUpperCase()), value ?? true]),
  );

describe.each(ROLES)('with a %s %s', (kind, role) => {
  const isFar = role === 'destination' && !['local', 'store'].includes(kind);

  /** `copy` runs from `s/` to `d/`, and gives the exit code and the events. */
  async function open(spec) {
    const root = build(sandbox(), spec);
    const { words = [], prefix = '', top, store } = await ENDS[kind](root, false);
    const paths = role === 'source' ? [`${prefix}${top}/s/`, `${root}/d/`] : [`${root}/s/`, `${prefix}${top}/d/`];
    const copy = async (more, options) => {
      const events = [];
      const all = { archive: true, ...flagsOf([...words, ...more]), [`${role}Storage`]: store, ...options };
      const failure = await sync(...paths, { ...all, onEvent: (event) => events.push(event) }).catch((error) => error);
      const of = (type) => events.filter((event) => event.type === type);
      return { code: failure.exitCode ?? 0, message: failure.message, of };
    };
    return { root, copy };
  }

  test('--plan sums up, and changes nothing', async () => {
    const { root, copy } = await open(DRIFTED);
    const before = snapshot(root);
    const filter = ['- *.o', '- /cache/', '- unused', 'P kept'];
    const { code, of } = await copy(['--delete', '--plan'], { filter });
    const sized = (count, bytes) => (isFar ? { count } : { count, bytes });
    expect(of('plan')).toEqual([
      {
        type: 'plan',
        create: { count: 1, bytes: 5 },
        update: { count: 2, bytes: 5 },
        remove: sized(5, 8),
        directoryTimes: 0,
        largestRemovals: [
          { path: 'gone', ...sized(4, 7) },
          { path: '.', ...sized(1, 1) },
        ],
        newer: ['newer'],
        unusedRules: ['- unused'],
      },
    ]);
    expect([code, snapshot(root)]).toEqual([0, before]);
  });

  test('a confirmed run does just what it has shown, and then verifies', async () => {
    const { root, copy } = await open({});
    const mixes = optionMixes([
      ['--delete', '--delete-after', '--delete-excluded'],
      ['--exclude=*.o'],
      ['--hard-links'],
    ]);
    // A directory's time follows from what is done in it.
    const state = () =>
      Object.fromEntries(
        Object.entries(snapshot(`${root}/d`, { nanos: false })).map(([path, it]) => [
          path,
          it.replace(/^(40\d+) .*| = .*$/, '$1'),
        ]),
      );
    for (const [spec, mix] of sample(2, trees('s', 'd'), mixes)) {
      for (const name of readdirSync(root)) rmSync(`${root}/${name}`, { recursive: true });
      // A daemon would shorten links that lead out.
      for (const it of Object.values(spec)) it.link &&= it.link.replace(/^[./]+/, '');
      build(root, spec);
      const words = ['--force', '--checksum', ...mix.filter((word) => kind !== 'store' || word !== '--hard-links')];
      const [before, shown] = [state(), new Map()];
      const context = JSON.stringify({ words, paths: Object.keys(spec) });
      const confirm = (plan, changes) => {
        for (const { path, action } of changes) shown.set(path, action);
        expect(plan.create.count + plan.update.count + plan.remove.count + plan.directoryTimes).toBe(shown.size);
        expect(state()).toEqual(before);
        build(root, { 'd/stray': '', 's/late': '' });
        return true;
      };
      expect(await copy(words, { confirm }), context).toMatchObject({ code: 0 });
      const { stray, ...after } = state();
      expect(stray !== undefined, context).toBe(shown.size > 0);
      for (const path of Object.keys({ ...before, ...after })) {
        const actions = !after[path] ? ['remove'] : !before[path] ? ['create'] : ['create', 'update'];
        if (before[path] !== after[path]) expect(actions, `${path} ${context}`).toContain(shown.get(path));
      }
      const left = (await copy([...words, '--verify', '--omit-dir-times'])).of('difference').map(({ path }) => path);
      const deletes = words.some((word) => word.startsWith('--delete'));
      expect(left.sort(), context).toEqual(shown.size === 0 ? [] : deletes ? ['late', 'stray'] : ['late']);
    }
  });

  test('--max-delete=N% is judged before anything changes', async () => {
    const files = (top, list) => Object.fromEntries([...list].map((name) => [`${top}/in/${name}`, name]));
    const { root, copy } = await open({ ...files('s', 'abcdefgUVWXYZ'), ...files('d', 'abcdefghij') });
    const before = snapshot(root);
    for (const more of [[], ['--existing']]) {
      const { code, message } = await copy(['--delete', '--max-delete=29.9%', ...more]);
      expect([code, message, snapshot(root)]).toEqual([25, expect.stringContaining('3 of 10 files (30%)'), before]);
    }
    expect((await copy(['--delete', '--max-delete=30%'])).code).toBe(0);
    expect(names(root, 'd/in')).toEqual(names(root, 's/in'));
  });

  test.skipIf(kind === 'store')('a confirmed run with --trash spares what has appeared', async () => {
    const { root, copy } = await open({ 's/new': '', 'd/gone': 'old' });
    const confirm = () => Boolean(build(root, { 'd/late': '' }));
    expect(await copy(['--delete', '--trash', '--max-delete=100%'], { confirm })).toMatchObject({ code: 0 });
    expect(names(root, 'd')).toEqual(['.kitesync-trash', 'late', 'new']);
    expect(Object.keys(snapshot(`${root}/d/.kitesync-trash`))).toContainEqual(expect.stringMatching(/gone$/));
  });

  test('--verify names each difference, whatever a transfer would skip', async () => {
    const { root, copy } = await open({
      ...{ 's/rot': 'good', 's/mode': 'x', 's/time': 'x', 's/missing': '', 's/link': { link: 'a' }, 's/same': 'x' },
      ...{ 'd/rot': 'gold', 'd/mode': { data: 'x', mode: 0o600 }, 'd/time': { data: 'x', time: OLD + 9 } },
      ...{ 'd/link': { link: 'b' }, 'd/same': 'x', 'd/extra': '' },
    });
    const before = snapshot(root);
    const found = async (...words) => {
      const { code, of } = await copy(['--verify', ...words]);
      return [code, Object.fromEntries(of('difference').map(({ path, what }) => [path, what.join()]))];
    };
    const all = { rot: 'content', mode: 'permissions', time: 'time', missing: 'missing', link: 'content' };
    expect(await found('--size-only', '--update', '--ignore-existing')).toEqual([26, all]);
    expect(await found('--delete', '--max-delete=0')).toEqual([26, { ...all, extra: 'extra' }]);
    expect(snapshot(root)).toEqual(before);
    await run(RSYNC, ['-ac', 's/', 'd/'], { cwd: root });
    expect(await found()).toEqual([0, {}]);
  });
});

test('--plan prints a summary, and -v all of it', async () => {
  const cwd = build(sandbox(), DRIFTED);
  const summary = `Plan:
  create         1        5 bytes
  update         2        5 bytes
  remove         5        8 bytes
Largest removals:
                 4        7 bytes  gone/
                 1        1 bytes  ./
Newer at the destination, and would be overwritten:
  newer
Rules that matched nothing:
  - unused
`;
  const plan = (...words) => kitesync([...words, '--delete', '--plan', ...RULES, 's/', 'd/'], { cwd });
  expect(await plan('-a')).toEqual({ code: 0, stdout: summary, stderr: '' });
  expect((await plan('-av')).stdout).toMatch(/^remove gone\/deep\/b\n.*^create new\n.*^Plan:/ms);
  expect(await plan('-a', '--max-delete=5%')).toMatchObject({ code: 25, stdout: summary });
  const events = (await plan('-a', '--json')).stdout.trim().split('\n').map(JSON.parse);
  expect(events.slice(-2)).toMatchObject([{ type: 'plan', newer: ['newer'] }, { dryRun: true }]);
});

test('a summary fits a screen', async () => {
  const spec = Array.from({ length: 30 }, (_, n) => [
    [`s/${n}`, 'a'],
    [`d/${n}`, { time: OLD + 9 }],
    [`d/gone${n}/x`, ''],
  ]);
  const cwd = build(sandbox(), Object.fromEntries(spec.flat()));
  const rules = spec.map((_, n) => `--exclude=none${n}`);
  const { stdout } = await kitesync(['-a', '--delete', '--plan', ...rules, 's/', 'd/'], { cwd });
  expect(stdout).toContain('and 27 more');
  expect(stdout.split('\n').length).toBeLessThan(24);
});

test('--verify prints each difference, and how many', async () => {
  const cwd = build(sandbox(), { 's/a': 'x', 's/b': { hardLink: 's/a' }, 's/c': 'y', 'd/a': 'x', 'd/b': 'x' });
  expect(await kitesync(['-aH', '--verify', 's/', 'd/'], { cwd })).toEqual({
    code: 26,
    stdout: expect.stringMatching(/^hard link: [ab]\nmissing: c\n2 differences in 4 names.\n$/),
    stderr: 'rsync error: the destination differs from the source (code 26)\n',
  });
  expect(await kitesync(['-a', '--verify', 's/none', 'd/'], { cwd })).toMatchObject({
    code: 23,
    stdout: expect.stringContaining('some could not be compared'),
  });
});

test('--verify does not take two unreadable files for equal', async () => {
  const cwd = build(sandbox(), { 's/a': { data: 'x', mode: 0 }, 'd/a': { data: 'y', mode: 0 } });
  const words = ['-r', '--verify', ...via(RSYNC), 's/', `host:${cwd}/d/`];
  expect(await kitesync(words, { cwd, ...unprivileged })).toMatchObject({
    code: 23,
    stdout: expect.stringContaining('some could not be compared'),
  });
});

test.each([
  ['--confirm', '--confirm needs a terminal'],
  ['--plan --verify', '--plan cannot be used with --verify'],
  ['--confirm --remove-source-files', '--confirm cannot be used with --remove-source-files'],
  ['--confirm -M--delete', '--confirm cannot be used with -M--delete'],
  ['--max-delete=5% --watch', '--max-delete=N% cannot be used with --watch'],
  ['--max-delete=101%', 'a share from 0% to 100%'],
  ['-M--verify', '--verify is not for a server'],
])('%s is refused', async (words, message) => {
  const cwd = build(sandbox(), { 's/a': '' });
  const { code, stderr } = await kitesync(['-a', ...words.split(' '), 's/', 'd/'], { cwd, input: 'y\n' });
  expect([code, stderr, names(cwd)]).toEqual([1, expect.stringContaining(message), ['s']]);
});

test("the library's confirm may decline, or throw", async () => {
  const root = build(sandbox(), { 's/a': '' });
  const cause = new Error('no');
  const copy = (confirm) => sync(`${root}/s/`, `${root}/d/`, { archive: true, confirm });
  await expect(copy(async () => false)).rejects.toMatchObject({ exitCode: 1 });
  await expect(copy(() => Promise.reject(cause))).rejects.toMatchObject({ exitCode: 1, cause });
  expect(names(root)).toEqual(['s']);
});

describe('on a terminal', () => {
  /** Types the answer once there is a question. */
  async function converse(cwd, command, answer, meanwhile = () => {}) {
    const { child, output, finished } = start('script', ['-qec', command, '/dev/null'], { cwd, input: null });
    await until(() => output.stdout.includes('[y/N] ') || child.exitCode !== null);
    meanwhile();
    child.stdin.write(answer);
    return finished;
  }

  test('--confirm goes ahead only after a yes, and spares what has appeared', async () => {
    const cwd = build(sandbox(), { 's/new': 'new', 'd/old': '' });
    const command = `exec ${KITESYNC} -a --delete --confirm s/ d/`;
    for (const [answer, code] of Object.entries({ '\n': 1, 'yesterday\n': 1, '\x04': 1, '\x03': 20 })) {
      expect(await converse(cwd, command, answer)).toMatchObject({ code, stdout: expect.stringMatching(/remove +1/) });
      expect(names(cwd, 'd')).toEqual(['old']);
    }
    const appear = () => build(cwd, { 'd/late': '' });
    const { code, stdout } = await converse(cwd, `${command} --json >events`, 'y\n', appear);
    expect([code, stdout, names(cwd, 'd')]).toEqual([0, expect.stringMatching(/remove +1/), ['late', 'new']]);
    expect(JSON.parse(read(cwd, 'events').split('\n')[0])).toMatchObject({ type: 'plan', remove: { count: 1 } });
  });

  test.each(['s/ d/', 's/ host:$PWD/d/', 'host:$PWD/s/ d/'])('an empty source is asked about: %s', async (paths) => {
    const cwd = build(sandbox(), { 's/': {}, 'd/only': '' });
    const before = snapshot(cwd);
    const command = `${KITESYNC} -a --delete ${via(RSYNC).join(' ')} ${paths}`;
    expect(await converse(cwd, command, 'n\n')).toMatchObject({ code: 1, stdout: expect.stringContaining('is empty') });
    expect(snapshot(cwd)).toEqual(before);
    expect([(await converse(cwd, command, 'y\n')).code, names(cwd, 'd')]).toEqual([0, []]);
  });

  test('nothing is asked under the name rsync, without a terminal, or if the source has a file', async () => {
    const cwd = build(sandbox(), { 'empty/': {}, 'full/a': '' });
    mkdirSync(`${cwd}/bin`);
    symlinkSync(KITESYNC, `${cwd}/bin/rsync`);
    const pull = `${KITESYNC} ${via(RSYNC).join(' ')} host:$PWD/full/ :$PWD/full/a`;
    for (const command of ['bin/rsync empty/', `</dev/null ${KITESYNC} empty/`, `${KITESYNC} full/`, pull]) {
      build(cwd, { 'd/only': '' });
      expect(await converse(cwd, `${command} d/ -a --delete`, ''), command).toMatchObject({ code: 0, stdout: '' });
      expect(names(cwd, 'd')).not.toContain('only');
    }
  });

  test.skipIf(WITHOUT_LOGIN)('all passes share one login', async () => {
    const cwd = build(sandbox(), DRIFTED);
    const { command, logins } = await startSshd(cwd);
    const words = `-a --delete --confirm --max-delete=90% -e '${command}' s/ ${LOGIN}@host:$PWD/d/`;
    expect((await converse(cwd, `${KITESYNC} ${words}`, 'y\n')).code).toBe(0);
    expect([logins(), read(cwd, 'd/new')]).toEqual([1, '12345']);
  });
});
