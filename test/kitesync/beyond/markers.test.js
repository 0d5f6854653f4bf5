import { expect, test } from 'vitest';
import { kitesync, RSYNC, sandbox, sh, via } from '../../support/run.js';
import { build, read } from '../../support/tree.js';

const TAG = 'Signature: 8a477f597d28d172789f06886806bc55\n# a cache\n';
const TREE = {
  'src/ca[c]he*/CACHEDIR.TAG': TAG,
  'src/ca[c]he*/deep/object': '',
  'src/cache/kept': '',
  'src/false/CACHEDIR.TAG': 'Signature: none',
  'src/false/kept': '',
  'src/a/private/.nobackup': '',
  'src/a/private/.hidden': '',
  'src/a/kept': '',
};
const BOTH = ['--exclude-caches', '--exclude-if-present=.nobackup'];
const filesIn = (directory) => sh('find . -type f | sort', directory);

test.each([
  ['src', 'dst'],
  ['src', 'host:dst'],
  ['host:s*', 'dst'],
])('from %s to %s, what is sent is what tar takes, and --delete spares the rest', async (source, destination) => {
  const cwd = build(sandbox(), { ...TREE, 'dst/src/a/private/own': '', 'tar/src/a/private/own': '' });
  await sh('tar -c --exclude-caches --exclude-tag=.nobackup src | tar -xC tar', cwd);
  const { code, stderr } = await kitesync(['-a', '--delete', ...via(RSYNC), ...BOTH, source, destination], { cwd });
  expect([code, stderr, await filesIn(`${cwd}/dst`)]).toEqual([0, '', await filesIn(`${cwd}/tar`)]);
});

test('a marker that a rule excludes still counts, and NAME:TEXT asks for its first words', async () => {
  const cwd = build(sandbox(), { ...TREE, 'src/a/private/plain': '' });
  const words = ['-a', '--exclude=.*', BOTH[1], '--exclude-if-present=CACHEDIR.TAG:Signature: n', 'src/', 'dst'];
  await kitesync(words, { cwd });
  expect(await filesIn(`${cwd}/dst`)).not.toMatch(/private|false\/kept/);
  expect(read(cwd, 'dst/ca[c]he*/deep/object')).toBe('');
});

test('--why names the marker, and sources that merge are refused', async () => {
  const cwd = build(sandbox(), TREE);
  const { stdout } = await kitesync(['-a', ...BOTH, '--why=a/private/.hidden', 'src/', 'dst'], { cwd });
  expect(stdout).toContain('a/private/.nobackup');
  expect((await kitesync(['-a', ...BOTH, 'src/a/', 'src/cache/', 'dst'], { cwd })).stderr).toContain('use -R');
});
