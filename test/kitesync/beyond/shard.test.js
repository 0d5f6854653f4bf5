import { expect, test } from 'vitest';
import { ODD_NAMES, STALE } from '../../support/fixtures.js';
import { testUnless } from '../../support/needs.js';
import { KITESYNC, kitesync, LIBRARY, RSYNC, run, SHELL, sandbox, sh, start, until, via } from '../../support/run.js';
import { startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, names, noise, snapshot } from '../../support/tree.js';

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
    // The parts are fixed for good, since the machines of one copy may run different versions.
    expect(parts.map(({ files }) => files.length)).toEqual([8, 10, 10]);
    expect(names(cwd, 'dst')).toEqual(expect.arrayContaining(['extra', 'gone']));
    expect((await copy()).filesTransferred).toBe(0);
    expect(snapshot(`${cwd}/dst`)).toEqual(await afterRsync(TREE, ['-aH', '--delete']));
  },
);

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
