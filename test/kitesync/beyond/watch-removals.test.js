// A watch deletes what was removed, and nothing that has only gone from view.
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { describeAsRoot } from '../../support/needs.js';
import { KITESYNC, RSYNC, SHELL, sandbox, sh } from '../../support/run.js';
import { startSshd } from '../../support/sshd.js';
import { build, names, read } from '../../support/tree.js';
import { arrives, command, hastened, reaches, watching } from '../../support/watching.js';

const TREE = { 'src/a': 'a', 'src/d/b': 'b', 'src/d/c': 'c' };
const MIRROR = { archive: true, delete: true };
const holds = (cwd, path, expected) => reaches(() => names(cwd, path), expected);

test.each([
  ['events', {}],
  ['polling', { watchPoll: 0.05 }],
])('a source that is slowly removed as a whole keeps its copy, and stops no other; %s', async (_, options) => {
  const cwd = build(sandbox(), { ...TREE, 'other/x': 'x' });
  const watch = await watching([`${cwd}/src`, `${cwd}/other`], `${cwd}/dst`, { ...MIRROR, ...options });
  for (const path of ['d/b', 'd/c', 'd', 'a', '']) {
    rmSync(`${cwd}/src/${path}`, { recursive: true });
    writeFileSync(`${cwd}/other/x`, path);
    await setTimeout(100);
  }
  await watch.warns(/src" has gone; its copy stays/);
  renameSync(`${cwd}/other/x`, `${cwd}/other/y`);
  await holds(cwd, 'dst/other', ['y']);
  expect([names(cwd, 'dst/src'), names(cwd, 'dst/src/d')].join(' ')).toBe('a,d b,c');
});

test.each([
  ['kitesync', {}],
  ['rsync', { rsh: SHELL, rsyncPath: RSYNC }],
])('a directory that takes the place of a source deletes only its own files; to %s', async (_, options) => {
  const cwd = build(sandbox(), { ...TREE, 'next/d/b': 'new', 'next/own': '' });
  const watch = await watching(`${cwd}/src/`, `${options.rsh ? 'host:' : ''}${cwd}/dst`, { ...MIRROR, ...options });
  await sh('mv src away; mv next src', cwd);
  await watch.warns(/another directory than it was, so 2 files .* once without --watch/);
  await arrives(cwd, 'dst/own', '');
  await sh('mv src/own src/renamed', cwd);
  await holds(cwd, 'dst', ['a', 'd', 'renamed']);
  expect(names(cwd, 'dst/d')).toEqual(['b', 'c']);
  await sh('printf back >src/a', cwd);
  await arrives(cwd, 'dst/a', 'back');
  await sh('mv src/a src/z', cwd);
  await holds(cwd, 'dst', ['d', 'renamed', 'z']);
});

describe.each([
  ['events', {}],
  ['polling', { watchPoll: 0.05 }],
  ['events, to rsync', { rsh: SHELL, rsyncPath: RSYNC }],
])('removals that are hours apart; %s', (_, options) => {
  const numbered = (count, prefix = 'f') => Array.from({ length: count }, (_, at) => `${prefix}${100 + at}`);
  const HELD = /src" may be being removed as a whole, so \d+ files? .* make any new file/;

  async function slowly(paths) {
    const cwd = build(
      sandbox(),
      Object.fromEntries([...paths.map((path) => `src/${path}`), 'other/x'].map((it) => [it, ''])),
    );
    const skip = hastened();
    const destination = `${options.rsh ? 'host:' : ''}${cwd}/dst`;
    const watch = await watching([`${cwd}/src`, `${cwd}/other`], destination, { ...MIRROR, ...options });
    let mark = 0;
    /** Only a later batch can bring a file that is written once an earlier one has arrived. */
    async function catchUp() {
      writeFileSync(`${cwd}/other/x`, `${++mark}`);
      await arrives(cwd, 'dst/other/x', `${mark}`);
    }
    async function remove(some) {
      for (const path of some) rmSync(`${cwd}/src/${path}`, { recursive: true });
      await catchUp();
      skip(7200);
      await catchUp();
      await catchUp();
    }
    return { cwd, watch, remove };
  }

  test('end at a tenth of the source, until it gains a name', async () => {
    const files = numbered(40);
    const { cwd, watch, remove } = await slowly(files);
    for (const at of [0, 2]) await remove(files.slice(at, at + 2));
    await holds(cwd, 'dst/src', files.slice(4));
    expect(watch.warnings()).toEqual([]);
    for (const some of [files.slice(4, 5), files.slice(5, 39)]) await remove(some);
    await watch.warns(HELD);
    expect([names(cwd, 'dst/src'), watch.warnings().length]).toEqual([files.slice(4), 1]);
    await sh('mv src/f139 src/renamed', cwd);
    await holds(cwd, 'dst/src', ['renamed']);
  });

  test('take one large tree, but not most of the source in pieces', async () => {
    const files = numbered(110);
    const { cwd, watch, remove } = await slowly([...files, ...numbered(120, 'tree/')]);
    await remove(['tree']);
    await holds(cwd, 'dst/src', files);
    await sh('touch src/new', cwd);
    await arrives(cwd, 'dst/src/new', '');
    await remove(files.slice(0, 105));
    await watch.warns(HELD);
    await remove(['']);
    expect(names(cwd, 'dst/src')).toEqual([...files, 'new']);
  });
});

test('a source that a build removes and makes anew is mirrored', async () => {
  const cwd = build(sandbox(), TREE);
  await watching(`${cwd}/src/`, `${cwd}/dst`, MIRROR);
  await sh('rm -r src; mkdir src; sleep 0.1; touch src/built', cwd);
  await holds(cwd, 'dst', ['built']);
});

test('of two sources that are merged, one that goes keeps its files', async () => {
  const cwd = build(sandbox(), { ...TREE, 'other/x': 'x' });
  const watch = await watching([`${cwd}/src/`, `${cwd}/other/`], `${cwd}/dst`, MIRROR);
  await sh('mv src away', cwd);
  await watch.warns(/has gone, so 4 files/);
  await sh('mv other/x other/y', cwd);
  await holds(cwd, 'dst', ['a', 'd', 'y']);
});

test('a source that is empty at the start does not wipe the copy, even once a stray file is put there', async () => {
  const cwd = build(sandbox(), { 'src/': '', 'dst/a': 'a' });
  const watch = await watching(`${cwd}/src/`, `${cwd}/dst`, MIRROR);
  await watch.warns(/is empty, so 1 file /);
  await sh('touch src/stray', cwd);
  await holds(cwd, 'dst', ['a', 'stray']);
  await sh('mv src/stray src/moved', cwd);
  await holds(cwd, 'dst', ['a', 'moved']);
});

test('deletions are counted, and --max-delete holds across batches', async () => {
  const cwd = build(sandbox(), TREE);
  const watch = command(KITESYNC, ['-a', '--delete', '--max-delete=1', '--watch', 'src/', 'dst'], { cwd });
  await watch.says('stdout', /full pass/);
  await sh('mv src/d/b src/d/x', cwd);
  await watch.says('stdout', /changes: 1 file sent \(1 bytes\), 1 deleted in/);
  await sh('mv src/d/c src/d/y', cwd);
  expect([(await watch.finished).code, names(cwd, 'dst/d')]).toEqual([25, ['c', 'x', 'y']]);
});

test('an /etc/fstab that cannot be read is not taken for an empty one', async () => {
  const cwd = build(sandbox(), TREE);
  const failing = '-o /dev/null -P /etc/fstab -e trace=openat -e inject=openat:error=EIO'.split(' ');
  const { code, stderr } = await command('strace', [...failing, KITESYNC, '-a', '--watch', 'src/', 'dst'], { cwd })
    .finished;
  expect([code, stderr, names(cwd)]).toEqual([11, expect.stringContaining('cannot read "/etc/fstab"'), ['src']]);
});

test('without a table of mounts, a destination that the first pass makes is not taken for one', async () => {
  const cwd = build(sandbox(), TREE);
  const watch = command(KITESYNC, ['-a', '--watch', '--watch-poll=0.1', 'src/', 'dst'], {
    cwd,
    env: { KITESYNC_NO_FFI: '1' },
  });
  await watch.says('stdout', /full pass/);
  await sh('printf new >src/a', cwd);
  await arrives(cwd, 'dst/a', 'new');
});

describeAsRoot('mounts', () => {
  async function mounted(script, { isThroughSshd, ...options } = {}) {
    const cwd = build(sandbox(), { ...TREE, 'disk/photo': 'photo', 'src/in/': '', 'dst/': '', 'store/': '' });
    onTestFinished(() => sh('umount -l src/in src/d dst dst/d || true', cwd));
    await sh(script, cwd);
    const login = isThroughSshd && { rsh: (await startSshd(cwd)).command, rsyncPath: RSYNC };
    const destination = `${options.rsh || login ? 'host:' : ''}${cwd}/dst`;
    return { cwd, watch: await watching(`${cwd}/src/`, destination, { ...MIRROR, ...login, ...options }) };
  }

  test('a disk that is ejected, or mounted over files, deletes nothing and stops no other deletion', async () => {
    const { cwd, watch } = await mounted('mount --bind disk src/in');
    await sh('umount -l src/in; rmdir src/in; mount --bind disk src/d; mv src/a src/z', cwd);
    await arrives(cwd, 'dst/d/photo', 'photo');
    await holds(cwd, 'dst', ['d', 'in', 'z']);
    expect([read(cwd, 'dst/in/photo'), names(cwd, 'dst/d')]).toEqual(['photo', ['b', 'c', 'photo']]);
    await watch.warns(/in" has been unmounted, so 2 files/);
  });

  test('a mount point of /etc/fstab that is bare at the start counts as unmounted', async () => {
    const cwd = build(sandbox(), { 'src/a': 'a', 'src/in/': '', 'dst/in/photo': 'photo' });
    writeFileSync(`${cwd}/fstab`, `# disks\nLABEL=photos ${cwd}/src/in ext4 nofail 0 2\n`);
    const script = `mount --bind fstab /etc/fstab; exec ${KITESYNC} -a --delete --watch src/ dst`;
    await command('unshare', ['-m', 'sh', '-ec', script], { cwd }).says('stdout', /full pass/);
    expect([names(cwd, 'dst'), names(cwd, 'dst/in')]).toEqual([['a', 'in'], ['photo']]);
  });

  test.each([
    ['dst', 'locally', 'store/d/b'],
    ['dst/d', 'locally', 'store/b'],
    ['dst', 'through sshd', 'store/d/b'],
    ['dst/d', 'through sshd', 'store/b'],
  ])('nothing is written to %s while it is unmounted; %s', async (point, way, copy) => {
    const isThroughSshd = way !== 'locally';
    const { cwd, watch } = await mounted(`mkdir -p ${point}; mount --bind store ${point}`, { isThroughSshd });
    await sh(`umount -l ${point}; printf new >src/d/b`, cwd);
    await watch.warns(/is not mounted; nothing is written there/);
    await watch.rests();
    expect(names(cwd, point)).toEqual([]);
    await sh(`mount --bind store ${point}; touch src/a`, cwd);
    await arrives(cwd, copy, 'new');
  });

  test.each([
    ['kitesync', {}],
    ['rsync', { rsh: SHELL, rsyncPath: RSYNC }],
  ])('a file that does not fit holds up no other, and comes once there is room; to %s', async (_, options) => {
    const { cwd } = await mounted('mount -t tmpfs -o size=1m none dst; head -c 2M /dev/zero >src/big', {
      ...options,
      partial: true,
    });
    expect(read(cwd, 'dst/d/c')).toBe('c');
    await sh('mount -o remount,size=4m dst', cwd);
    await reaches(() => read(cwd, 'dst/big').length, 2 ** 21);
  });
});
