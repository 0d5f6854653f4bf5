// What deletion must spare, and when it must not wait.
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { describeAsRoot } from '../../support/needs.js';
import { KITESYNC, RSYNC, run, SHELL, sandbox, via } from '../../support/run.js';
import { build, names, noise, read, snapshot } from '../../support/tree.js';

const ROUTES = {
  'local copy': (source, destination) => [KITESYNC, source, destination],
  'local copy by deltas': (source, destination) => [KITESYNC, '--no-W', source, destination],
  push: (source, destination) => [KITESYNC, ...via(RSYNC), source, `host:${destination}`],
  'push to kitesync': (source, destination) => [KITESYNC, ...via(KITESYNC), source, `host:${destination}`],
  pull: (source, destination) => [KITESYNC, ...via(RSYNC), `host:${source}`, destination],
};

async function copy(tree, [program, ...words], options) {
  const cwd = build(sandbox(), tree);
  return { cwd, ...(await run(program, ['-a', ...options.split(' '), ...words], { cwd })) };
}

describe('a source in the destination is not deleted', () => {
  const TREE = { 'd/in/photos/one': 'one', 'd/in/photos/deep/two.o': 'two', 'd/in/stale': '', 'd/extra': '' };
  const SOURCE = ['.', 'deep', 'deep/two.o', 'one'];
  const pathsIn = (cwd, directory) => Object.keys(snapshot(`${cwd}/${directory}`));

  test.each(Object.keys(ROUTES))('in a %s, though all else that is extra is', async (route) => {
    const { cwd, code, stderr } = await copy(TREE, ROUTES[route]('d/in/photos/', 'd'), '--delete');
    expect([code, names(cwd, 'd'), names(cwd, 'd/in')]).toEqual([0, ['deep', 'in', 'one'], ['photos']]);
    expect(pathsIn(cwd, 'd/in/photos')).toEqual(SOURCE);
    expect(stderr).toMatch(/deleting nothing in ".*d\/in\/photos"/);
  });

  test.each([
    ['--delete-before', 'link/', 'd'],
    ['--delete-after', 'd/in/photos/deep/../', 'up/'],
    ['--delete-excluded --exclude=*.o', 'd/', 'd'],
    ['--delete-excluded --exclude=*.o', 'd/in/photos', 'd/in'],
    ['--delete', 'd/', 'd/in/photos'],
    ['--delete -L', 'links/', 'd'],
    ['--delete -L --no-W', 'links/', 'd'],
    ['--delete -R', 'links/sub/./photos/', 'd/in/photos/deep'],
  ])('by %s %s %s', async (options, source, destination) => {
    const links = {
      link: { link: 'd/in/photos' },
      up: { link: 'd' },
      'links/sub/photos': { link: '../../d/in/photos' },
    };
    const { cwd, code } = await copy({ ...TREE, ...links }, [KITESYNC, source, destination], options);
    expect([code, pathsIn(cwd, 'd/in/photos')]).toEqual([0, expect.arrayContaining(SOURCE)]);
  });

  test.each([
    ['local copy', '--force', 23],
    ['pull', '--force', 23],
    ['push', '--delete', 1],
    ['push', '--force', 1],
  ])('for a file of its name, in a %s with %s', async (route, option, exitCode) => {
    const { cwd, code } = await copy({ 'd/n/n': 'file', 'd/n/z': 'z' }, ROUTES[route]('d/n/', 'd'), option);
    expect([code, names(cwd, 'd/n')]).toEqual([exitCode, ['n', 'z']]);
  });

  test.each(['a*b', 'a\\b', '[a]\\'])('when it is called %s', async (name) => {
    const { cwd } = await copy({ [`d/${name}/one`]: 'one', 'd/ab': '' }, [KITESYNC, `d/${name}/`, 'd'], '--delete');
    expect([names(cwd, 'd'), names(cwd, `d/${name}`)]).toEqual([[name, 'one'], ['one']]);
  });

  describeAsRoot('through a bind mount', () => {
    test.each([
      ['d/in/photos view', 'view/ d'],
      ['d view', 'd/in/photos/ view'],
      ['d/in/photos/deep view/part', 'd/in/photos/ view'],
    ])('%s', async (mount, paths) => {
      const cwd = build(sandbox(), { ...TREE, 'view/part/': {} });
      const { code } = await run(
        'unshare',
        ['-m', 'sh', '-ec', `mount --bind ${mount}; ${KITESYNC} -a --delete ${paths}`],
        { cwd },
      );
      expect([code, pathsIn(cwd, 'd/in/photos')]).toEqual([0, SOURCE]);
    });

    test('nor if the list of mounts cannot be read', async () => {
      const cwd = build(sandbox(), { ...TREE, 'view/': {} });
      const hook = fileURLToPath(new URL('../../support/failing-call.cjs', import.meta.url));
      const fault = JSON.stringify({ call: 'readFileSync', turn: 0, lasts: true, error: 'EIO', log: 'calls' });
      const script = `mount --bind d/in/photos view; ${KITESYNC} -a --delete view/ d`;
      const env = { NODE_OPTIONS: `--require=${hook}`, FAULT: fault };
      const { code } = await run('unshare', ['-m', 'sh', '-ec', script], { cwd, env });
      expect([code, pathsIn(cwd, 'd/in/photos')]).toEqual([11, SOURCE]);
    });
  });

  test.each([
    ['--delete --exclude=/in', 'd/in/photos/', 'd', 'd/extra'],
    ['--delete --exclude=/in', 'd/', 'd/in', 'd/in/stale'],
    ['--delete --exclude=/in/*', 'd/', 'd/in', 'd/in/stale'],
    ['--delete -F', 'd/', 'd/in', 'd/in/stale'],
    ['--delete', 'd/in/photos', 'd', 'd/photos/stale'],
  ])('and %s %s %s, which spares it anyway, deletes %s without a word', async (options, source, destination, extra) => {
    const tree = { ...TREE, 'd/.rsync-filter': '- /in\n', [extra]: '' };
    const { cwd, code, stderr } = await copy(tree, [KITESYNC, source, destination], options);
    expect([code, stderr, pathsIn(cwd, '.').includes(extra)]).toEqual([0, '', false]);
  });

  test.each(['push', 'pull'])('by --remove-source-files, in a %s onto itself', async (route) => {
    const { cwd, code } = await copy(TREE, ROUTES[route]('d/in/photos', 'd/in'), '--remove-source-files');
    expect([code, pathsIn(cwd, 'd/in/photos')]).toEqual([23, SOURCE]);
  });

  test('but a directory of the same path on another machine is', async () => {
    const shell = { data: `#!/bin/sh\ncd far && exec ${SHELL} "$@"`, mode: 0o755 };
    const tree = { ...TREE, 'far/d/in/photos/old': '', shell };
    const { cwd, code, stderr } = await copy(tree, [KITESYNC, '-e', './shell', 'd/in/photos/', 'host:d'], '--delete');
    expect([code, stderr, names(cwd, 'far/d')]).toEqual([0, '', ['deep', 'one']]);
  });
});

test('a push goes by the source as it is after the login', async () => {
  const login = `#!/bin/sh\nsleep 0.5; echo new >src/deep/late; echo edited >src/deep/old\nexec ${SHELL} "$@"`;
  const tree = {
    'src/deep/old': 'old',
    'dst/deep/old': 'old',
    'dst/deep/late': '',
    login: { data: login, mode: 0o755 },
  };
  const { cwd, code } = await copy(tree, [KITESYNC, '-e', './login', 'src/', 'host:dst'], '--delete');
  expect([code, snapshot(`${cwd}/dst`)]).toEqual([0, snapshot(`${cwd}/src`)]);
});

describe.concurrent('--max-delete holds for all tries together', () => {
  /** The first connection ends after 20 kB of what goes one way. */
  const cutting = (pipeline) => ({
    data: `#!/bin/sh\nshift; [ -e cut ] && exec sh -c "$*"; touch cut; ${pipeline}; exit 255`,
    mode: 0o755,
  });
  const CUT = 'dd bs=1 count=20000 status=none';
  const WAYS = { push: [`${CUT} | sh -c "$*"`, 'src/', 'host:dst'], pull: [`sh -c "$*" | ${CUT}`, 'host:src/', 'dst'] };

  test.for([
    ['push', '--delete --max-delete=3', 25, 2],
    ['push', '--delete-during --max-delete=3', 25, 2],
    ['pull', '--delete --max-delete=3', 25, 2],
    ['push', '--delete --max-delete=5', 0, 0],
    ['push', '--delete-after --max-delete=5', 0, 0],
  ])('in a %s with %s', async ([way, options, exitCode, left], { expect }) => {
    const [pipeline, ...paths] = WAYS[way];
    const extras = Object.fromEntries([1, 2, 3, 4, 5].map((n) => [`dst/old${n}`, '']));
    const tree = { 'src/big': noise(3_000_000), ...extras, shell: cutting(pipeline) };
    const { cwd, code, stderr } = await copy(tree, [KITESYNC, '--retry=1', '-e', './shell', ...paths], options);
    expect(stderr).toContain('retry 1 of 1');
    expect([code, names(cwd, 'dst').filter((name) => name.startsWith('old')).length]).toEqual([exitCode, left]);
  });
});

describeAsRoot('a disk that has room for a moved file only once', () => {
  async function move([program, ...words], options) {
    const cwd = build(sandbox(), { 'src/a/film': noise(700_000), 'src/z/': {}, 'dst/': {} });
    const script = `mount -t tmpfs -o size=1m none dst; mkdir dst/z; cp src/a/film dst/z
      ${program} -a ${options} ${words.join(' ')} >log 2>&1; echo $?; find dst -type f`;
    const { stdout } = await run('unshare', ['-m', 'sh', '-c', script], { cwd });
    return [stdout, read(cwd, 'log')];
  }

  test.each([
    ['local copy', '--delete'],
    ['local copy', '--delete-delay --max-delete=1'],
    ['local copy by deltas', '--delete-after'],
    ['pull', '--delete-after'],
    ['push', '--delete-delay'],
    ['push to kitesync', '--delete-after'],
  ])('gets it in a %s with %s', async (route, options) => {
    const [found, log] = await move(ROUTES[route]('src/', 'dst'), options);
    expect(found, log).toBe('0\ndst/a/film\n');
  });

  test.each(['--delete-delay', '--delete-after'])("is cleared for rsync's next push with %s", async (option) => {
    const [found, log] = await move([RSYNC, ...via(KITESYNC), 'src/', 'host:dst'], option);
    expect(found, log).toMatch(/^1[0-2]\n$/);
  });

  test.each(['--delete-after -F', '--delete-delay --delay-updates'])('keeps the old one under %s', async (options) => {
    expect((await move(ROUTES['local copy']('src/', 'dst'), options))[0]).toMatch(/^11\n.*dst\/z\/film/s);
  });
});
