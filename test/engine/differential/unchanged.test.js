// Local copies and digests leave what is up to date out of the lists. Each tree here is so, but for one thing deep inside.
import { expect, test } from 'vitest';
import { DIGEST_ROLES, differential } from '../../support/differential.js';
import { KITESYNC, run, sandbox, sh } from '../../support/run.js';
import { build, OLD } from '../../support/tree.js';

const ROLES = ['local', 'local, with many jobs', ...DIGEST_ROLES];
const FILES = {
  top: 'top',
  'a/b/first': 'one',
  'a/b/link': { link: 'first' },
  'a/b/middle': 'two',
  'a/b/c/last': 'three',
  'a/empty/': {},
  'z/caf\xc3\xa9': 'four',
};
const under = (top, files) => Object.entries(files).map(([name, value]) => [`${top}/${name}`, value]);
const both = (source = {}, destination = {}) =>
  Object.fromEntries([...under('src', { ...FILES, ...source }), ...under('dst', { ...FILES, ...destination })]);

const DIFFERENCES = {
  nothing: both(),
  'a size': both({ 'a/b/middle': 'longer' }),
  'a time': both({ 'a/b/middle': { data: 'TWO', time: OLD + 1 } }),
  'a mode': both({ 'a/b/middle': { data: 'two', mode: 0o755 } }),
  'a group': both({ 'a/b/middle': { data: 'two', owner: [0, 7] } }),
  'an owner': both({ 'a/b/middle': { data: 'two', owner: [7, 0] } }),
  'a target': both({ 'a/b/link': { link: 'other' } }),
  'a type': both({ 'a/b/link': { data: 'first', mode: 0o777 } }),
  "a directory's mode": both({ 'a/b/c/': { mode: 0o700 } }),
  "a directory's time": both({ 'a/empty/': { time: OLD + 9 } }),
  'a new directory': both({ 'a/b/new/': {} }),
  'an extra file': both({}, { 'a/b/c/extra': '' }),
  'one file for another': both({ 'a/b/c/new': '' }, { 'a/b/c/old': '' }),
};

differential(
  'a tree that differs by',
  { roles: ['local', ...DIGEST_ROLES], onlyAsOurselves: true, args: '-aiP --delete --stats' },
  Object.entries(DIFFERENCES).map(([name, tree]) => ({ name, tree })),
);

const unchangedBut = (script) => `${script} && touch -d @${OLD} src/a/b dst/a/b`;

differential('a tree that looks unchanged', { roles: ROLES, tree: both(), onlyAsOurselves: true }, [
  { args: '-aHi', setup: unchangedBut('ln src/a/b/first src/a/b/same && cp -p dst/a/b/first dst/a/b/same') },
  { args: '-aXi', setup: 'setfattr -n user.a -v 1 src/a/b/first && setfattr -n user.b -v 1 dst/a/b/c' },
  { args: '-aAi', setup: 'setfacl -m u:7:r dst/a/b/first && setfacl -dm u:7:r src/a/empty' },
  { args: '-ai --modify-window=-1', setup: `touch -d @${OLD}.5 src/a/b/first` },
  { args: '-rtEi', tree: DIFFERENCES['a mode'] },
  '-aLi',
  '-ai --chmod=o-r',
  '-ai --stats --delete-excluded --exclude=middle',
  {
    name: 'where a change to one name reaches another',
    args: '-ai',
    tree: both(
      { 'a/b/first': { data: 'one', mode: 0o600 }, 'z/same': 'one' },
      { 'z/same': { hardLink: 'dst/a/b/first' } },
    ),
    roles: ['local', ...DIGEST_ROLES],
  },
]);

test('an unchanged file costs two calls of statx', async () => {
  const files = Object.fromEntries(Array.from({ length: 200 }, (_, number) => [`a/file-${number}`, '']));
  const cwd = build(sandbox(), Object.fromEntries([...under('src', files), ...under('dst', files)]));
  const words = ['-fo', 'calls', KITESYNC, '-a', '--delete', '--jobs=1', 'src/', 'dst/'];
  expect((await run('strace', words, { cwd })).code).toBe(0);
  expect(await sh(`grep '"file-' calls | grep -o ' [a-z]*(' | sort | uniq -c`, cwd)).toMatch(/^ +400 +statx\($/m);
});
