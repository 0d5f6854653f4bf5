// The far end leads back to the files of this one, by a way that no path shows.
import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { DISKS } from '../../support/disks.js';
import { describeUnless, testAsRoot, testUnless } from '../../support/needs.js';
import { KITESYNC, kitesync, RSYNC, run, SHELL, sandbox, sh } from '../../support/run.js';
import { startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, names, read, snapshot } from '../../support/tree.js';

const script = (text) => `${build(sandbox(), { shell: { data: `#!/bin/sh\n${text}\n`, mode: 0o755 } })}/shell`;
const restricted = (root, flags = '') => ({
  words: ['-e', script(`shift; SSH_ORIGINAL_COMMAND="$*" exec rrsync ${flags} ${root}`)],
  top: 'host:./',
});

const daemon = (program, more = '') =>
  async function serve(root) {
    const { url, stop } = await startDaemon(program, `${AS_OURSELVES}[m]\npath = ${root}\nread only = no\n${more}`);
    onTestFinished(stop);
    return { words: [], top: `${url}/m/` };
  };

/** Each shows the directory `root` as `top`. */
const WAYS = {
  "rsync's daemon": daemon(RSYNC),
  'our daemon': daemon(KITESYNC),
  rrsync: restricted,
  sftp: (root) => ({ words: ['-e', script('exec /usr/lib/openssh/sftp-server')], top: `sftp://host${root}/` }),
  async sshfs(root) {
    const point = sandbox();
    await sh(`sshfs -o ssh_command=${script('exec /usr/lib/openssh/sftp-server')} host:${root} ${point} 2>/dev/null`);
    onTestFinished(() => sh(`fusermount3 -uz ${point}`));
    return { words: [], top: `${point}/` };
  },
};

/** Runs a command in a new tree, where `@` stands for the far view of the directory `root`. */
async function through(way, root, tree, command) {
  const cwd = build(sandbox(), tree);
  const { words, top } = await way(`${cwd}/${root}`);
  const before = snapshot(cwd, { nanos: false });
  const result = await kitesync(['-a', ...words, ...command.split(' ').map((word) => word.replace('@', top))], { cwd });
  return { cwd, before, ...result };
}

const PHOTOS = { 'd/in/photos/one': 'one', 'd/in/photos/deep/two': 'two' };
const pathsIn = (cwd, directory) => Object.keys(snapshot(`${cwd}/${directory}`));
const moved = (tree, from, to) =>
  Object.fromEntries(Object.entries(tree).map(([path, it]) => [path.replace(from, to), it]));

for (const [name, way] of Object.entries(WAYS)) {
  describeUnless(name === 'sshfs' && DISKS.sshfs.obstacle)(`through ${name}`, () => {
    test.each(['d/ @', '@ d'])('--remove-source-files %s keeps the only copies', async (paths) => {
      const { cwd, before, code, stderr } = await through(way, 'd', PHOTOS, `--remove-source-files ${paths}`);
      expect([code, stderr]).toEqual([23, expect.stringContaining('the destination is the source')]);
      expect(snapshot(cwd, { nanos: false })).toEqual(before);
    });

    test.each([
      ['d', 'd/in/photos/ @'],
      ['d/in/photos', '@ d'],
    ])('--delete spares the source, with %s as @ in %s', async (root, paths) => {
      const tree = { ...PHOTOS, 'd/in/stale': '', 'd/extra': '' };
      const { cwd, code, stdout, stderr } = await through(way, root, tree, `--delete ${paths}`);
      expect([code, stdout, stderr]).toEqual([
        0,
        '',
        expect.stringMatching(/^rsync: deleting nothing in ".*in\/photos"/),
      ]);
      expect(pathsIn(cwd, 'd').join(' ')).toBe(
        '. deep deep/two in in/photos in/photos/deep in/photos/deep/two in/photos/one one',
      );
    });

    test.each(['d/ @in/photos', '@ d/in/photos'])('and a destination inside the source, in %s', async (paths) => {
      const { cwd, stderr } = await through(way, 'd', PHOTOS, `--delete ${paths}`);
      expect([stderr, names(cwd, 'd/in/photos')]).toEqual([
        expect.stringContaining('source'),
        expect.arrayContaining(['deep', 'one']),
      ]);
    });

    test('and when its files have been copied already', async () => {
      const { cwd, code } = await through(way, 'd/in', { 'd/in/one': 'one', 'd/one': 'one' }, '--delete @ d');
      expect([code, names(cwd, 'd/in')]).toEqual([0, ['one']]);
    });

    test.each([
      ['d', 'd/n/ @'],
      ['d/n', '--delete @ d'],
    ])('nothing lands on the source, with %s as @ in %s', async (root, paths) => {
      const { cwd, code, stderr } = await through(way, root, { 'd/n/z/f': 'outer', 'd/n/n/z/f': 'the inner' }, paths);
      expect([code > 0, stderr]).toEqual([true, expect.stringContaining('Both are on one machine')]);
      expect([read(cwd, 'd/n/z/f'), read(cwd, 'd/n/n/z/f')]).toEqual(['outer', 'the inner']);
    });
  });
}

describe.each(["rsync's daemon", 'rrsync', 'sftp'])('through %s, a copy that only looks like the source', (name) => {
  const TWINS = { ...PHOTOS, ...moved(PHOTOS, 'd/', 'far/') };

  test.each([
    ['d/ @', 'd', 'far'],
    ['@ d', 'far', 'd'],
  ])('lets --remove-source-files %s go ahead', async (paths, source, destination) => {
    const { cwd, before, code, stderr } = await through(WAYS[name], 'far', TWINS, `--remove-source-files ${paths}`);
    expect([code, stderr, pathsIn(cwd, source)]).toEqual([0, '', ['.', 'in', 'in/photos', 'in/photos/deep']]);
    const kept = (state) => Object.entries(state).filter(([path]) => path.startsWith(destination));
    expect(kept(snapshot(cwd, { nanos: false }))).toEqual(kept(before));
  });

  test.each([
    ['-q d/in/photos/ @', 'd/in/photos', 'far'],
    ['@in/photos/ d', 'far/in/photos', 'd'],
  ])('is deleted by %s', async (paths, source, destination) => {
    const { cwd, code, stdout, stderr } = await through(WAYS[name], 'far', TWINS, `--delete ${paths}`);
    expect([code, stdout, stderr]).toEqual([0, '', '']);
    expect(snapshot(`${cwd}/${destination}`)).toEqual(snapshot(`${cwd}/${source}`));
  });

  test.each([
    ['d/n/ @', 'd/n', 'far'],
    ['@n/ d', 'far/n', 'd'],
  ])('is written by %s', async (paths, source, destination) => {
    const nested = { 'd/n/z': 'outer', 'd/n/n/z': 'the inner' };
    const { cwd, code, stderr } = await through(
      WAYS[name],
      'far',
      { ...nested, ...moved(nested, 'd/', 'far/') },
      `--delete ${paths}`,
    );
    expect([code, stderr, snapshot(`${cwd}/${destination}`)]).toEqual([0, '', snapshot(`${cwd}/${source}`)]);
  });
});

describe('a tree whose levels repeat their names and times', () => {
  const LEAVES = ['a/a/a', 'a/a/b', 'a/b/a', 'a/b/b', 'b/a/a', 'b/a/b', 'b/b/a', 'b/b/b'];
  const under = (top, data) => Object.fromEntries(LEAVES.map((leaf) => [`${top}/${leaf}/f`, data]));

  test.each([RSYNC, KITESYNC])('is pulled from %s in one session', async (server) => {
    const cwd = build(sandbox(), { ...under('far', 'newer'), ...under('d', 'old') });
    const shell = script('echo >>logins; shift; exec sh -c "$*"');
    const words = ['-a', '--delete', '-e', shell, `--rsync-path=${server}`, 'host:far/', 'd'];
    expect((await kitesync(words, { cwd })).code).toBe(0);
    expect([read(cwd, 'logins'), snapshot(`${cwd}/d`)]).toEqual(['\n', snapshot(`${cwd}/far`)]);
  });

  test('is still spared where it is its own destination', async () => {
    const tree = { 'd/a/a/a/a/f': 'the inner', 'd/a/a/b/a/f': 'other', 'd/a/b/a/f': 'outer', 'd/a/b/b/': {} };
    const { cwd, before, code } = await through(WAYS["rsync's daemon"], 'd/a', tree, '--delete @ d');
    const source = (state) => Object.entries(state).filter(([path]) => path.startsWith('d/a/'));
    expect([code, source(snapshot(cwd, { nanos: false }))]).toEqual([23, source(before)]);
  });
});

describe('--remove-source-files', () => {
  const STOCK = WAYS["rsync's daemon"];

  test.each([
    'd/f @f',
    '@f d/f',
    'd/f @',
    '-I d/ @',
    '-I @ d',
    '-c --inplace @ d',
    '--protocol=28 d/ @',
    '--streams=2 d/ @',
    '@*/f d/sub',
  ])('keeps the only copy in %s', async (words) => {
    const tree = { 'd/f': 'one', 'd/sub/f': 'two', 'd/link': { link: 'f' } };
    const { cwd, code } = await through(STOCK, 'd', tree, `--remove-source-files ${words}`);
    expect([code, pathsIn(cwd, 'd')]).toEqual([23, ['.', 'f', 'link', 'sub', 'sub/f']]);
  });

  test.each(['d/f @g', 'd/f @f', '@g d/f'])('moves one file that is up to date in %s', async (paths) => {
    const { cwd, code, stderr } = await through(
      STOCK,
      'far',
      { 'd/f': 'one', 'far/f': 'one', 'far/g': 'one' },
      `--remove-source-files ${paths}`,
    );
    expect([code, stderr, names(cwd, 'd').length + names(cwd, 'far').length]).toEqual([0, '', 2]);
  });

  test('tells of a failure once, though it makes a second pass', async () => {
    const tree = { 'd/same': 'one', 'far/same': 'one', 'far/blocked': 'file', 'd/blocked/inner': '' };
    const { cwd, code, stderr } = await through(STOCK, 'far', tree, '--remove-source-files @ d');
    expect([code, names(cwd, 'far'), stderr.match(/could not make way/g).length]).toEqual([23, ['blocked'], 1]);
  });

  test('keeps only those of a directory that the destination shares', async () => {
    const tree = { 'd/a/f': 'one', 'd/b/f': 'two', 'far/a/f': 'one', 'far/b': { link: '../d/b' } };
    const shell = (root) => ({ words: ['-e', SHELL], top: `host:${root}/` });
    const { cwd, code } = await through(
      shell,
      'far',
      tree,
      '--remove-source-files -K --insecure-links -M--insecure-links d/ @',
    );
    expect([code, names(cwd, 'd/a'), names(cwd, 'd/b')]).toEqual([23, [], ['f']]);
  });

  test.each([
    ['a write-only module', daemon(RSYNC, 'write only = yes')],
    ['rrsync -wo', (root) => restricted(root, '-wo')],
  ])('moves a file that %s has already', async (_, way) => {
    const { cwd, code, stderr } = await through(
      way,
      'far',
      { 'd/f': 'one', 'far/f': 'one' },
      '--remove-source-files d/ @',
    );
    expect([code, stderr, names(cwd, 'd'), names(cwd, 'far')]).toEqual([0, '', [], ['f']]);
  });

  testAsRoot.each([
    ['-o', 'src/ dst'],
    ['-o --no-W', 'src/ dst'],
    ['-o -H', `-e ${SHELL} host:src/ dst`],
  ])('keeps a file whose copy cannot be given its owner, with %s', async (options, paths) => {
    const tree = { 'src/f': { data: 'one', owner: [7, 7] }, 'src/g': { hardLink: 'src/f' }, 'src/ours': '' };
    const cwd = build(sandbox(), tree);
    const words = ['-r', '--remove-source-files', ...`${options} ${paths}`.split(' ')];
    const { code } = await run('setpriv', ['--bounding-set=-chown', KITESYNC, ...words], { cwd });
    expect([code, names(cwd, 'src'), names(cwd, 'dst')]).toEqual([23, ['f', 'g'], ['f', 'g', 'ours']]);
  });

  test('moves a file whose long attribute arrives late', async () => {
    const cwd = build(sandbox(), { 'src/f': 'one', 'dst/f': 'one' });
    await sh(`setfattr -n user.long -v ${'x'.repeat(40)} src/f`, cwd);
    const { code } = await kitesync(['-aX', '--remove-source-files', '-e', SHELL, 'host:src/', 'dst'], { cwd });
    expect([code, names(cwd, 'src'), await sh('getfattr --only-values -n user.long dst/f', cwd)]).toEqual([
      0,
      [],
      'x'.repeat(40),
    ]);
  });

  test('keeps the files if the check fails', async () => {
    const once = (root) => ({
      words: ['-e', script(`mkdir ${root}.used || exit 255; exec ${SHELL} "$@"`)],
      top: `host:${root}/`,
    });
    const { cwd, code, stderr } = await through(
      once,
      'far',
      { 'd/f': 'one', 'd/new': '', 'far/f': 'one' },
      '--remove-source-files d/ @',
    );
    expect([code, stderr, names(cwd, 'd')]).toEqual([23, expect.stringContaining('could not be checked'), ['f']]);
  });

  test('keeps the only copies between two SFTP paths', async () => {
    const { cwd, code } = await through(
      WAYS.sftp,
      '',
      { ...PHOTOS, link: { link: 'd' } },
      '--remove-source-files @d/ @link/',
    );
    expect([code, pathsIn(cwd, 'd/in/photos')]).toEqual([23, ['.', 'deep', 'deep/two', 'one']]);
  });
});

test.each([
  ['d', '@in/photos/ @'],
  ['d', `-e ${SHELL} @in/photos/ host:d`],
  ['d', `-e ${SHELL} host:d/in/photos/ @`],
  ['d/in/photos', `-e ${SHELL} @ host:d`],
  ['d', `-e ${SHELL} host:link/ host:d`],
])('between two servers, --delete is refused with %s as @ in %s', async (root, words) => {
  const { cwd, code, stderr } = await through(
    daemon(RSYNC),
    root,
    { ...PHOTOS, link: { link: 'd/in/photos' } },
    `--delete ${words}`,
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining('Both are on one machine')]);
  expect(pathsIn(cwd, 'd/in/photos')).toEqual(['.', 'deep', 'deep/two', 'one']);
});

describe.each(Object.entries({ rsync: RSYNC, kitesync: KITESYNC }))('with %s behind a shell', (_, server) => {
  const LINKS = { above: { link: 'd' }, photos: { link: 'd/in/photos' }, n: { link: 'd/n' } };
  const TREE = { ...PHOTOS, 'd/n/f': 'outer', 'd/n/n/f': 'the inner', ...LINKS };
  const shell = (root) => ({ words: ['-e', SHELL, `--rsync-path=${server}`], top: `host:${root}` });

  test.each([
    '--delete d/ host:photos',
    '--delete d/ @above/in/photos',
    'd/n/ @above',
    '--delete host:d/ host:d/in/photos',
    '--delete host:d/ other:d/in/photos',
    '--delete host:above/ other:photos',
    '--delete host:photos/ other:above',
    'host:d/n/ other:above',
    'host:n/ other:above',
  ])('%s is refused, since it would change its source', async (words) => {
    const { cwd, before, code, stderr } = await through(shell, '', TREE, words);
    expect([code, stderr]).toEqual([1, expect.stringContaining('Both are on one machine')]);
    // A far marker changes its directory's time.
    const files = (state) => Object.entries(state).filter(([, it]) => !it.startsWith('40'));
    expect(files(snapshot(cwd, { nanos: false }))).toEqual(files(before));
  });

  test.each(['d/ host:photos', 'host:d/ host:photos'])(
    'a rule that leaves out the destination allows %s',
    async (paths) => {
      const { cwd, code, stderr } = await through(shell, '', TREE, `--delete --exclude=/in ${paths}`);
      expect([code, stderr, names(cwd, 'd/in/photos')]).toEqual([0, '', ['n']]);
    },
  );

  test('files that have moved into a directory are no sign of an overlap between two servers', async () => {
    const tree = { 'd/old/one': 'one', 'far/one': 'one' };
    const { cwd, code, stderr } = await through(shell, '', tree, '--delete host:d/ host:far');
    expect([code, stderr, snapshot(`${cwd}/far`)]).toEqual([0, '', snapshot(`${cwd}/d`)]);
  });
});

test('a destination that has been copied into itself is still spared between two servers', async () => {
  const tree = { 'd/in/one': 'one', 'd/in/in/one': 'one' };
  const { cwd, code } = await through(daemon(RSYNC), 'd', tree, `--delete -e ${SHELL} @ host:d/in`);
  expect([code, names(cwd, 'd/in')]).toEqual([1, ['in', 'one']]);
});

test.each(['--delete app/ host:far/app', '--delete host:app/ far/app', '--remove-source-files app/ host:new'])(
  'an everyday %s takes one session',
  async (command) => {
    const tree = { 'app/app/f': 'one', 'app/g': 'two', 'far/app/app/old': '', 'far/app/gone/g': '' };
    const counting = (root) => ({ words: ['-e', script(`echo >>${root}sessions; exec ${SHELL} "$@"`)] });
    const { cwd, code, stderr } = await through(counting, '', tree, command);
    expect([code, stderr, readFileSync(`${cwd}/sessions`, 'latin1')]).toEqual([0, '', '\n']);
  },
);

testUnless(WITHOUT_LOGIN)('a move over ssh that needs the check logs in once', async () => {
  const cwd = build(sandbox(), { 'd/f': 'one', 'far/f': 'one' });
  const { command, logins } = await startSshd(sandbox());
  const { code, stderr } = await kitesync(
    ['-a', '--remove-source-files', '-e', command, 'd/', `127.0.0.1:${cwd}/far`],
    { cwd },
  );
  expect([code, stderr, names(cwd, 'd'), logins()]).toEqual([0, '', [], 1]);
});

testUnless(WITHOUT_LOGIN)('the check after a plain login may ask for no password, and logs in once', async () => {
  const { command, logins } = await startSshd(sandbox());
  const ssh = { data: '#!/bin/sh\necho "$*" >>started; exec ssh "$@"', mode: 0o755 };
  const cwd = build(sandbox(), { 'site/f': '', 'far/site/f': '', ssh });
  const words = ['-a', '--delete', '-e', `./${command}`, 'site/', `127.0.0.1:${cwd}/far`];
  expect(await kitesync(words, { cwd })).toMatchObject({ code: 0, stderr: '' });
  const [, ...later] = read(cwd, 'started')
    .split('\n')
    .filter((line) => line.includes('--server'));
  expect([names(cwd, 'far'), logins(), later.map((line) => line.includes('-o BatchMode=yes'))]).toEqual([
    ['f'],
    2,
    [true, true],
  ]);
});
