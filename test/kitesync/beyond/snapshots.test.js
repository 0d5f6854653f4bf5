import { chmodSync, existsSync, readlinkSync, rmSync, statSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { DISKS } from '../../support/disks.js';
import { testAsRoot, testUnless } from '../../support/needs.js';
import {
  KITESYNC,
  kitesync,
  LIBRARY,
  NOBODY,
  RSYNC,
  sandbox,
  start,
  unprivileged,
  until,
  via,
} from '../../support/run.js';
import { day, scene, WAYS } from '../../support/snapshots.js';
import { startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, giveAway, names, noise, OLD, read, snapshot } from '../../support/tree.js';

const TREE = { 'src/same': 'same', 'src/mode': 'mode', 'src/dir/edited': 'old', 'src/link': { link: 'same' } };
const OK = { code: 0, stderr: '' };
const HERE = 'on one machine';
const PUSHED = 'pushed to rsync';

const inode = (cwd, path) => statSync(`${cwd}/store/${path}`).ino;
const eventsOf = ({ stdout }, type) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter((event) => event.type === type);

test.each(Object.keys(WAYS))('snapshots are linked, pruned, listed and restored: %s', async (way) => {
  const { cwd, store, take, look, stored } = await scene(way, TREE);
  expect(await take(1)).toMatchObject({ ...OK, stdout: '' });
  const first = snapshot(`${cwd}/src`);
  build(cwd, { 'src/dir/edited': 'newer', [`store/${day(0)}/mine`]: '', 'store/2025-01-01T030000Z/dir/file': '' });
  chmodSync(`${cwd}/src/mode`, 0o600);
  const second = await take(2, '--keep=2d', '--json');
  expect(eventsOf(second, 'snapshot').map(({ action, name }) => `${action} ${name}`)).toEqual([
    `create ${day(2)}`,
    'prune 2025-01-01T030000Z',
  ]);
  expect([stored(), readlinkSync(`${cwd}/store/latest`)]).toEqual([[day(0), day(1), day(2), 'latest'], day(2)]);
  expect(snapshot(`${cwd}/store/${day(1)}`)).toEqual(first);
  expect(snapshot(`${cwd}/store/${day(2)}`)).toEqual(snapshot(`${cwd}/src`));
  expect(inode(cwd, `${day(2)}/same`)).toBe(inode(cwd, `${day(1)}/same`));

  const { code, stdout } = await look('--snapshots', store);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^NAME.*\n\S+01T\S+ +whole +2026-01-01 03:00:00.*\n.*\n$/)]);
  expect(await look('-a', '--as-of=2026-01-02T02:59:59Z', store, 'back')).toMatchObject(OK);
  expect(snapshot(`${cwd}/back`)).toEqual(first);
  expect(await look('-a', '--as-of=2026-01-02', `${store}/dir/edited`, 'one')).toMatchObject(OK);
  expect(read(cwd, 'one')).toBe('newer');
});

describe.each([HERE, PUSHED])('%s', (way) => {
  test('an unreadable file leaves a partial snapshot, which prunes nothing and saves the next run its work', async () => {
    const tree = { ...TREE, 'src/closed/': { mode: 0o555 }, 'src/closed/file': '' };
    const { cwd, store, take, look, stored } = await scene(way, tree, unprivileged);
    giveAway(cwd);
    await take(1);
    build(cwd, { 'src/new': 'new', 'src/secret': { data: 'secret', mode: 0 } });
    giveAway(cwd);
    const partial = `${day(2)}.partial`;
    expect(await take(2, '--keep=1')).toMatchObject({ code: 23, stderr: expect.stringContaining(partial) });
    expect([stored(), readlinkSync(`${cwd}/store/latest`)]).toEqual([[day(1), partial, 'latest'], day(1)]);
    const listed = await look('--snapshots', '--prometheus', store);
    expect([listed.code, listed.stdout.match(/^kitesync_snapshot_taken.*/gm)]).toEqual([
      2,
      [`kitesync_snapshot_taken_timestamp_seconds{name="${day(1)}",store="${store}"} 1767236400`],
    ]);
    await look('-a', '--as-of=latest', store, 'whole');
    await look('-a', `--as-of=${partial}`, store, 'part');
    expect([existsSync(`${cwd}/whole/new`), read(cwd, 'part/new')]).toEqual([false, 'new']);

    const saved = inode(cwd, `${partial}/new`);
    chmodSync(`${cwd}/src/secret`, 0o600);
    expect(await take(2, '--keep=1')).toMatchObject(OK);
    expect([stored(), inode(cwd, 'latest/new')]).toEqual([[day(2), 'latest'], saved]);
  });

  test('a run that overtakes another leaves it whole, though a file vanishes meanwhile', async () => {
    const { cwd, wordsFor, take, stored } = await scene(way, { ...TREE, 'src/z/vanishing': '' });
    await take(1);
    build(cwd, { 'src/big': noise(1_000_000), 'src/z/vanishing': 'changed' });
    const slow = start(KITESYNC, wordsFor(`--snapshot=${day(2)}`, '--bwlimit=1000', '--no-inc-recursive'), { cwd });
    onTestFinished(() => void slow.child.kill('SIGKILL'));
    await until(() => names(cwd, `store/${day(2)}.partial`).some((name) => name.includes('big')));
    slow.child.kill('SIGSTOP');
    rmSync(`${cwd}/src/z/vanishing`);
    expect(await take(3, '--keep=1')).toMatchObject({ code: 0, stderr: expect.stringContaining('pruning waits') });
    slow.child.kill('SIGCONT');
    expect((await slow.finished).code).toBe(0);
    expect([stored(), readlinkSync(`${cwd}/store/latest`)]).toEqual([[day(1), day(2), day(3), 'latest'], day(3)]);
    expect(read(cwd, `store/${day(2)}/big`)).toBe(read(cwd, 'src/big'));
  });

  test('runs that start together each get a snapshot', async () => {
    const { cwd, wordsFor, stored } = await scene(way, TREE);
    const runs = await Promise.all([1, 2, 3].map(() => kitesync(wordsFor('--snapshot'), { cwd })));
    expect(runs).toMatchObject([OK, OK, OK]);
    const whole = stored().slice(0, -1);
    expect([whole.length, readlinkSync(`${cwd}/store/latest`)]).toEqual([3, whole[2]]);
    for (const name of whole) expect(snapshot(`${cwd}/store/${name}`)).toEqual(snapshot(`${cwd}/src`));
  });

  test('one empty source among others is refused, unless forced', async () => {
    const { cwd, take, stored } = await scene(way, { ...TREE, 'disk/file': '' });
    await take(1, 'disk');
    rmSync(`${cwd}/disk/file`);
    expect(await take(2, '--keep=1', 'disk')).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/"disk" is empty/),
    });
    expect(stored()).toEqual([day(1), 'latest']);
    expect(await take(2, '--force', 'disk')).toMatchObject(OK);
  });

  test('a dry run says what would be pruned, and changes nothing', async () => {
    const { cwd, take } = await scene(way, { ...TREE, [`store/${day(1)}/same`]: 'same' });
    const before = snapshot(cwd);
    const { code, stdout } = await take(2, '-ni', '--keep=1');
    expect([code, snapshot(cwd)]).toEqual([0, before]);
    expect(stdout).toMatch(/f\++ mode\n.*would prune snapshot 2026-01-01T030000Z\n/s);
    expect(stdout).not.toMatch(/f\S+ same/);
    const planned = await take(2, '--plan', '--keep=1', '--json');
    expect([eventsOf(planned, 'plan')[0].create.count, snapshot(cwd)]).toEqual([4, before]);
    expect(eventsOf(planned, 'snapshot').at(-1)).toMatchObject({ action: 'prune', name: day(1) });
  });

  test('--verify compares the source with the latest snapshot', async () => {
    const { cwd, take } = await scene(way, TREE);
    expect((await take(1, '--verify')).code).toBe(26);
    await take(1);
    expect(await take(2, '--verify', '--keep=1')).toMatchObject({
      ...OK,
      stdout: expect.not.stringContaining('prune'),
    });
    build(cwd, { [`store/${day(1)}/same`]: 'sane' });
    expect(await take(2, '--verify')).toMatchObject({ code: 26, stdout: expect.stringContaining('same') });
  });
});

test('an empty source, a time that is taken and a `latest` of the user are refused', async () => {
  const { cwd, take, look, stored } = await scene(HERE, { 'src/': {}, [`store/${day(1)}/file`]: '' });
  expect((await take(2)).stderr).toContain('"src/" is empty');
  expect((await take(1)).stderr).toContain('is there already');
  expect((await look('-a', '--as-of=2025-12-31', 'store', 'back')).stderr).toContain('has no whole snapshot');
  expect((await look('-a', '--as-of=now', 'src/dir', 'back')).stderr).toContain('is not in a store');
  const inSnapshot = await look('-a', '--as-of=now', `store/${day(1)}/file`, 'back');
  expect(inSnapshot.stderr).toContain(`leave "/${day(1)}" out of the path`);
  build(cwd, { 'store/latest': 'mine' });
  expect((await take(2)).stderr).toContain('is not a symlink');
  expect(stored()).toEqual([day(1), 'latest']);
});

test.each([HERE, PUSHED, 'pulled from rsync'])('a plan foresees the refusal of an empty source: %s', async (way) => {
  const { take } = await scene(way, { 'src/new': '', [`store/${day(1)}/file`]: '' });
  expect(await take(2, '--plan')).toMatchObject(OK);
  expect(await take(2, '--plan', '--exclude=new')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('is empty'),
  });
});

test('a snapshot that the receiver will not wholly remove stays flagged', async () => {
  const cwd = build(sandbox(), { ...TREE, [`store/${day(1)}/file.held`]: '', [`store/${day(1)}/same`]: '' });
  const config = `${AS_OURSELVES}[m]\npath = ${cwd}\nread only = no\nexclude = *.held\n`;
  const { url, stop } = await startDaemon(RSYNC, config);
  onTestFinished(stop);
  const { code } = await kitesync(['-a', `--snapshot=${day(2)}`, '--keep=1', 'src/', `${url}/m/store`], { cwd });
  expect([code > 0, names(cwd, 'store')]).toEqual([true, [day(1), `${day(1)}.is.partial`, day(2), 'latest']]);
});

testUnless(DISKS['exfat-fuse'].obstacle)('a disk without links is refused before anything is copied', async () => {
  const { cwd, take, stored } = await scene(HERE, { ...TREE, 'store/': {} });
  onTestFinished(await DISKS['exfat-fuse'].mount(`${cwd}/store`));
  expect(await take(1)).toMatchObject({ code: 4, stderr: expect.stringContaining('needs hard links') });
  expect(stored()).toEqual([]);
});

test('a store inside the source is left out', async () => {
  const cwd = build(sandbox(), TREE);
  expect(await kitesync(['-a', '--snapshot', 'src', 'src/dir/store'], { cwd })).toMatchObject(OK);
  expect(names(cwd, 'src/dir/store/latest/src/dir')).toEqual(['edited']);
});

test.each([
  ['-a --snapshot --inplace src/ store', '--snapshot cannot be used with --inplace'],
  ['-a --snapshot --confirm src/ store', '--snapshot cannot be used with --confirm'],
  ['-a -M--snapshot src/ store', 'not for a server'],
  ['-r --snapshot src/ store', '--snapshot needs -r and -t'],
  ['-a --keep=1 src/ store', '--keep needs --snapshot'],
  ['--snapshots src/ store', '--snapshots takes one path'],
  ['--snapshots store', 'there is no directory "store"'],
  ['-a --snapshot --dest-fs=zip:store src/ /', '--snapshot needs hard links'],
])('%s is refused', async (line, complaint) => {
  const cwd = build(sandbox(), TREE);
  const { code, stderr } = await kitesync(line.split(' '), { cwd });
  expect([code > 0, stderr, names(cwd)]).toEqual([true, expect.stringContaining(complaint), ['src']]);
});

testUnless(WITHOUT_LOGIN)('a push takes one login', async () => {
  const cwd = build(sandbox(), TREE);
  const { command, logins } = await startSshd(cwd);
  const words = ['-a', '--snapshot', '--keep=1', '--exclude-caches', '-e', command, 'src/', `host:${cwd}/store`];
  expect(await kitesync(words, { cwd })).toMatchObject(OK);
  expect([logins(), read(cwd, 'store/latest/same')]).toEqual([1, 'same']);
});

testAsRoot(
  "a plain user's rsync keeps owners under --fake-super, and a new owner leaves the old copy alone",
  async () => {
    const cwd = build(sandbox(), {
      ...TREE,
      'src/owned': { data: 'x', owner: [7, 8] },
      'store/': { owner: [NOBODY, NOBODY] },
    });
    const far = [
      '-aX',
      '-M--fake-super',
      ...via(`setpriv --reuid=${NOBODY} --regid=${NOBODY} --clear-groups ${RSYNC}`),
    ];
    const first = snapshot(`${cwd}/src`);
    for (const number of [1, 2]) {
      expect(await kitesync([...far, `--snapshot=${day(number)}`, 'src/', 'host:store'], { cwd })).toMatchObject(OK);
      build(cwd, { 'src/owned': { data: 'x', owner: [9, 9], time: OLD } });
    }
    expect(inode(cwd, 'latest/same')).toBe(inode(cwd, `${day(1)}/same`));
    expect(await kitesync([...far, `--as-of=${day(1)}`, 'host:store', 'back'], { cwd })).toMatchObject(OK);
    expect(snapshot(`${cwd}/back`)).toEqual(first);
  },
);

test("the library keeps snapshots in a program's store", async () => {
  const { sync, listSnapshots, memoryStorage } = await import(LIBRARY);
  const [cwd, storage] = [build(sandbox(), TREE), memoryStorage()];
  const options = { archive: true, keep: 2, destinationStorage: storage };
  await sync(`${cwd}/src/`, '/store', { ...options, snapshot: day(1) });
  await sync(`${cwd}/src/`, '/store', { ...options, snapshot: day(2) });
  expect((await sync(`${cwd}/src/`, '/store', { ...options, snapshot: true })).filesTransferred).toBe(0);
  expect(await listSnapshots('/store', { sourceStorage: storage })).toEqual([
    { name: day(2), time: 1_767_322_800, state: 'whole' },
    expect.objectContaining({ state: 'whole' }),
  ]);
  await sync('/store/dir/', `${cwd}/back`, { archive: true, asOf: day(2), sourceStorage: storage });
  expect(read(cwd, 'back/edited')).toBe('old');
});
