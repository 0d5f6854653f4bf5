// Where two names lead to one file or directory, many jobs must leave what one does.
import { describe, expect, test } from 'vitest';
import { testAsRoot } from '../../support/needs.js';
import { KITESYNC, kitesync, RSYNC, run, sandbox, via } from '../../support/run.js';
import { build, names, noise, OLD, read, snapshot } from '../../support/tree.js';

const files = (directory, first, end, content) =>
  Object.fromEntries(Array.from({ length: end - first }, (_, n) => [`${directory}/${100 + first + n}`, content]));

/** One job is still busy with the first directory when another reaches the names that the second shares with it. */
const rivals = (first, second) => ({ ...files(first, 0, 64, 'first'), ...files(second, 56, 64, 'the second') });
const contents = (cwd, directory) =>
  names(cwd, directory).flatMap((name) => (+name ? read(cwd, `${directory}/${name}`) : []));
const FIRST = Array(64).fill('first');
const LATER_WINS = [...Array(56).fill('first'), ...Array(8).fill('the second')];
const MANY = ['-a', '--jobs=32'];
const ROUTES = {
  'local copy': (...sources) => sources,
  pull: (...sources) => [...via(RSYNC), ...sources.map((path) => `host:${path}`)],
};

async function copy(tree, words) {
  const cwd = build(sandbox(), tree);
  expect(await kitesync([...MANY, ...words], { cwd })).toMatchObject({ code: 0, stderr: '' });
  return cwd;
}

async function copyAfterMounting(tree, mount, paths) {
  const cwd = build(sandbox(), tree);
  const script = `mount --bind ${mount}; ${KITESYNC} ${MANY.join(' ')} ${paths}`;
  expect(await run('unshare', ['-m', 'sh', '-ec', script], { cwd })).toMatchObject({ code: 0, stderr: '' });
  return cwd;
}

describe.each(Object.keys(ROUTES))('in a %s the later name wins', (route) => {
  const LINKED = { ...rivals('src/a', 'src/b'), 'dst/real/': {}, 'dst/a': { link: 'real' }, 'dst/b': { link: 'real' } };

  test('under -K', async () => {
    expect(contents(await copy(LINKED, ['-K', ...ROUTES[route]('src/'), 'dst']), 'dst/real')).toEqual(LATER_WINS);
  });

  test('under --no-implied-dirs', async () => {
    const sources = Object.keys(rivals('src/./a', 'src/./b'));
    const cwd = await copy(LINKED, ['-R', '--no-implied-dirs', ...ROUTES[route](...sources), 'dst']);
    expect(contents(cwd, 'dst/real')).toEqual(LATER_WINS);
  });

  test.each([2000, 3_000_000])('of a hard link of %i bytes that is rewritten in place', async (size) => {
    const tree = {
      ...files('src/a', 0, 15, ''),
      'src/a/z': noise(size, 1),
      'src/b/z': noise(size / 2, 2),
      'dst/a/z': 'old',
      'dst/b/z': { hardLink: 'dst/a/z' },
    };
    const cwd = await copy(tree, ['--inplace', '-W', ...ROUTES[route]('src/'), 'dst']);
    expect(read(cwd, 'dst/a/z') === read(cwd, 'src/b/z')).toBe(true);
  });

  test('of a hard link whose mode the earlier name changes', async () => {
    const tree = {
      ...files('src/a', 0, 15, ''),
      'src/a/z': { data: 'same', mode: 0o600 },
      'src/b/z': { data: 'same', mode: 0o644 },
      'dst/a/z': { data: 'same', mode: 0o644 },
      'dst/b/z': { hardLink: 'dst/a/z' },
    };
    const cwd = await copy(tree, [...ROUTES[route]('src/'), 'dst']);
    expect(snapshot(`${cwd}/dst`)['a/z']).toMatch(/^100644 /);
  });
});

testAsRoot('the later name wins where the destination has a directory mounted twice', async () => {
  const tree = { ...rivals('src/a', 'src/b'), 'dst/a/': {}, 'dst/b/': {} };
  expect(contents(await copyAfterMounting(tree, 'dst/a dst/b', 'src/ dst'), 'dst/a')).toEqual(LATER_WINS);
});

describe('a source that the copy goes on to change is read first', () => {
  const NESTED = { ...rivals('d/n', 'd/n/n'), 'view/': {} };

  test.each(['d/n/', 'link/', 'd/n/n/../'])('when it is moved up, as %s', async (source) => {
    expect(contents(await copy({ ...NESTED, link: { link: 'd/n' } }, [source, 'd']), 'd')).toEqual(FIRST);
  });

  test.each(['--i-r', '--no-i-r'])('when what lands on it sorts earlier, with %s', async (option) => {
    const tree = { 'd/n/z/f': 'outer', 'd/n/n/z/f': 'the middle', 'd/n/n/n/z/f': 'the innermost' };
    const cwd = await copy(tree, [option, 'd/n/', 'd']);
    expect(['d/z/f', 'd/n/z/f', 'd/n/n/z/f'].map((path) => read(cwd, path))).toEqual(Object.values(tree));
  });

  testAsRoot('when it is moved up through a bind mount', async () => {
    expect(contents(await copyAfterMounting(NESTED, 'd/n view', 'view/ d'), 'd')).toEqual(FIRST);
  });

  test.each(['-L', '-k', '--copy-unsafe-links'])('when %s follows a symlink into the destination', async (option) => {
    const tree = { ...rivals('dst/live', 'src/live'), 'src/before': { link: '../dst/live' } };
    expect(contents(await copy(tree, [option, 'src/', 'dst']), 'dst/before')).toEqual(FIRST);
  });

  test('when it is a hard link of a file that is rewritten in place', async () => {
    const tree = {
      ...files('src/a', 0, 15, ''),
      'src/a/z': 'first',
      'src/b/z': 'the second',
      'dst/b/z': { hardLink: 'src/a/z' },
    };
    expect(read(await copy(tree, ['--inplace', 'src/', 'dst']), 'dst/a/z')).toBe('first');
  });
});

test.each(['link', '../dst/z', 'a/../z'])(
  'a --backup-dir in the destination, as %s, is swept in order',
  async (path) => {
    const tree = {
      ...files('src/a', 0, 64, 'new'),
      ...files('dst/a', 0, 64, { data: 'old', time: OLD - 9 }),
      'src/z/': {},
      'dst/z/': {},
      'src/link': { link: 'z' },
      'dst/link': { link: 'z' },
    };
    const after = async (jobs) =>
      snapshot(`${await copy(tree, [jobs, '--delete', `--backup-dir=${path}`, 'src/', 'dst'])}/dst`);
    expect(await after('--jobs=32')).toEqual(await after('--jobs=1'));
  },
);
