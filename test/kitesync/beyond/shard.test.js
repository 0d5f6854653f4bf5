import { describe, expect, test } from 'vitest';
import { ODD_NAMES, STALE } from '../../support/fixtures.js';
import { testUnless } from '../../support/needs.js';
import { KITESYNC, kitesync, LIBRARY, RSYNC, run, SHELL, sandbox, sh, start, until, via } from '../../support/run.js';
import { startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, names, noise, read, snapshot } from '../../support/tree.js';

const { sync } = await import(LIBRARY);
const TREE = {
  ...STALE,
  ...ODD_NAMES,
  ...Object.fromEntries(['a', 'b', 'c', 'd'].map((name) => [`src/dir/${name}`, { hardLink: 'src/large' }])),
  'src/shut/': { mode: 0o555 },
  'src/shut/in': 'in',
};
// Shards would race to replace this file with a directory.
delete TREE['dst/dir.2'];
const REMOTE = { rsh: SHELL, rsyncPath: RSYNC };
const WAYS = {
  'local copy': (cwd) => [`${cwd}/src/`, `${cwd}/dst`, {}],
  push: (cwd) => [`${cwd}/src/`, `host:${cwd}/dst`, REMOTE],
  pull: (cwd) => [`host:${cwd}/src/`, `${cwd}/dst`, REMOTE],
  'push in streams': (cwd) => [`${cwd}/src/`, `host:${cwd}/dst`, { ...REMOTE, streams: 2 }],
};

async function afterRsync(tree, options) {
  const cwd = build(sandbox(), tree);
  await run(RSYNC, [...options, 'src/', 'dst'], { cwd });
  return snapshot(`${cwd}/dst`);
}

test.each(Object.keys(WAYS))(
  'the shards of a %s divide the files, and a last run leaves what rsync does',
  async (way) => {
    const cwd = build(sandbox(), TREE);
    const [source, destination, route] = WAYS[way](cwd);
    const copy = async (shard) => {
      const files = [];
      const onEvent = ({ type, kind, path, itemized }) =>
        type === 'change' && kind === 'file' && files.push({ path, itemized });
      const options = { archive: true, hardLinks: true, delete: true, shard, onEvent, ...route };
      return { files, ...(await sync(source, destination, options)) };
    };
    const parts = await Promise.all(['1/3', '2/3', '3/3'].map(copy));
    const paths = parts.flatMap(({ files }) => files.map(({ path }) => path));
    expect(new Set(paths).size).toBe(paths.length);
    // The machines of one copy must agree on the parts, whatever they run on.
    expect(parts.map(({ files }) => files.length)).toEqual([13, 8, 7]);
    expect(names(cwd, 'dst')).toEqual(expect.arrayContaining(['extra', 'gone']));
    expect((await copy()).filesTransferred).toBe(0);
    expect(snapshot(`${cwd}/dst`)).toEqual(await afterRsync(TREE, ['-aH', '--delete']));
  },
);

describe.each(['local copy', 'push', 'pull'])('in a %s', (way) => {
  async function inShards(tree, options, shards = ['3/3', '2/3', '1/3', undefined]) {
    const cwd = build(sandbox(), tree);
    const [source, destination, route] = WAYS[way](cwd);
    for (const shard of shards) await sync(source, destination, { archive: true, shard, ...options, ...route });
    return cwd;
  }
  const each = (make) => Object.assign({}, ...[...'abcdef'].map(make));

  test('the last run deletes by the old rule files, and leaves the hard links of one run', async () => {
    const tree = each((name) => ({
      [`src/${name}/.rsync-filter`]: '- late\n',
      [`dst/${name}/.rsync-filter`]: '- early\n',
      [`dst/${name}/early`]: '',
      [`dst/${name}/late`]: '',
      [`src/${name}/1`]: name,
      [`src/${name}/2`]: { hardLink: `src/${name}/1` },
      [`src/${name}/3`]: name,
      [`dst/${name}/2`]: name,
      [`dst/${name}/3`]: { hardLink: `dst/${name}/2` },
    }));
    const cwd = await inShards(tree, { hardLinks: true, filter: ': /.rsync-filter', delete: true });
    expect(snapshot(`${cwd}/dst`)).toEqual(await afterRsync(tree, ['-aHF', '--delete']));
  });

  test('a backup does not take the place of a file that another shard has brought', async () => {
    const tree = each((name) => ({
      [`src/${name}`]: 'new',
      [`src/${name}~`]: 'its namesake',
      [`dst/${name}`]: 'older',
    }));
    const cwd = await inShards(tree, { backup: true }, ['3/3', '2/3', '1/3']);
    for (const name of 'abcdef')
      expect([read(cwd, `dst/${name}~`), read(cwd, `dst/${name}~~`)]).toEqual(['its namesake', 'older']);
  });

  test('names that a disk may take for one are in one shard', async () => {
    const tree = each((name) => ({
      [`src/${name}/x`]: '',
      [`src/${name}/X`]: '',
      [`src/${name.toUpperCase()}/x.`]: '',
    }));
    const cwd = await inShards(tree, {}, ['1/3']);
    const counts = [...'abcdef'].map(
      (name) => names(cwd, `dst/${name}`).length + names(cwd, `dst/${name.toUpperCase()}`).length,
    );
    expect(new Set(counts)).toEqual(new Set([0, 3]));
  });
});

test('a shard with one file of several does not take the destination for its name', async () => {
  const cwd = build(sandbox(), { a: 'a', b: 'b' });
  for (const shard of ['1/2', '2/2']) await sync([`${cwd}/a`, `${cwd}/b`], `host:${cwd}/dst`, { shard, ...REMOTE });
  expect(names(cwd, 'dst')).toEqual(['a', 'b']);
});

test('the last run makes up for a shard that was killed', async () => {
  const tree = Object.fromEntries([1, 2, 3, 4].map((seed) => [`src/${seed}`, noise(300_000, seed)]));
  const cwd = build(sandbox(), { ...tree, 'dst/': {} });
  const words = ['-a', '--delete', ...via(RSYNC), 'host:src/', 'dst'];
  const { child, finished } = start(KITESYNC, ['--shard=1/2', '--bwlimit=100', ...words], { cwd });
  await until(() => names(cwd, 'dst').length > 0);
  child.kill('SIGKILL');
  await finished;
  expect((await kitesync(words, { cwd })).code).toBe(0);
  expect(snapshot(`${cwd}/dst`)).toEqual(await afterRsync(tree, ['-a']));
});

testUnless(WITHOUT_LOGIN)(
  'GNU parallel runs the shards over ssh, into a destination that is not there yet',
  async () => {
    const tree = Object.fromEntries(Object.entries(TREE).filter(([path]) => path.startsWith('src/')));
    const cwd = build(sandbox(), tree);
    const { command } = await startSshd(cwd);
    const copy = `${KITESYNC} -aH --delete ${cwd}/src/ ${cwd}/dst`;
    await sh(`HOME=$PWD parallel --ssh '${command}' -S 1/one,1/two ${copy} --shard={}/2 ::: 1 2`, cwd);
    expect(await sh(`${copy} --stats`, cwd)).toMatch(/files transferred: 0/);
    expect(snapshot(`${cwd}/dst`)).toEqual(await afterRsync(tree, ['-aH']));
  },
);
