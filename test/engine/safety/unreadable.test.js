// What cannot be looked at is not taken for absent. sweep.test.js tries every call; these are the ones that would do harm.
import { describe, expect, test } from 'vitest';
import { StorageError } from '../../../src/engine/storage/error.ts';
import { sync } from '../../../src/index.ts';
import { watched, withLibc } from '../../support/imitations.js';
import { KITESYNC, kitesync, sandbox, sh, unprivileged, via } from '../../support/run.js';
import { build, giveAway, names, noise, OLD, read, snapshot } from '../../support/tree.js';

const on = (wanted, file) => (method, target, name) => method === wanted && [name, target.name].includes(file);

describe('a call that keeps failing is reported, and the file stays', () => {
  test.each([
    {
      what: 'a directory to delete',
      tree: { 'src/': {}, 'dst/gone/f': '' },
      options: { delete: true },
      fails: on('openDirectory', 'gone'),
      stays: 'dst/gone/f',
    },
    {
      what: 'what a source link leads to, under -k',
      tree: { 'disk/f': '', 'src/d': { link: '../disk' }, 'dst/d/f': '' },
      options: { delete: true, copyDirlinks: true },
      side: 'sourceStorage',
      fails: on('stat', 'disk'),
      stays: 'dst/d/f',
    },
    {
      what: 'what a destination link leads to, under -K',
      tree: { 'src/d/f': '', 'dst/real/': {}, 'dst/d': { link: 'real' } },
      options: { keepDirlinks: true },
      fails: on('stat', 'real'),
      stays: 'dst/d',
    },
    {
      what: 'the xattrs of the old file',
      tree: { 'src/f': '', 'dst/f': '' },
      options: { xattrs: true },
      fails: on('listXattrs', 'f'),
      stays: 'dst/f',
    },
    {
      what: 'a --fake-super record',
      tree: { 'src/f': '', 'dst/f': { data: '', mode: 0o600 } },
      options: { fakeSuper: true },
      side: 'sourceStorage',
      fails: on('getXattr', 'f'),
      stays: 'dst/f',
    },
    {
      what: 'the file in a --link-dest',
      tree: { 'src/f': '', 'old/f': '' },
      options: { linkDest: ['../old'] },
      fails: (method, { path }) => method === 'stat' && path?.endsWith('/old'),
      stays: 'old/f',
    },
    {
      what: 'the removal of the partial-dir',
      tree: { 'src/f': '', 'dst/kept': '' },
      options: { delayUpdates: true },
      fails: on('removeDirectory', '.~tmp~'),
      stays: 'dst/kept',
    },
  ])('$what', async ({ tree, options, side = 'destinationStorage', fails, stays }) => {
    const cwd = build(sandbox(), tree);
    const kindAndMode = () => snapshot(cwd)[stays]?.split(' ')[0];
    const before = kindAndMode();
    const storage = watched((...call) => {
      if (fails(...call)) throw new StorageError('EIO');
    });
    const transfer = sync(`${cwd}/src/`, `${cwd}/dst`, { archive: true, ...options, [side]: storage });
    await expect(transfer).rejects.toMatchObject({ exitCode: 23 });
    expect(kindAndMode()).toBe(before);
  });
});

test('a source that may be its own copy is not removed', async () => {
  const cwd = build(sandbox(), { 'src/f': 'only copy' });
  let looks = 0;
  const destinationStorage = watched((...call) => {
    if (on('stat', 'f')(...call) && looks++ > 0) throw new StorageError('EIO');
  });
  const transfer = sync(`${cwd}/src/`, `${cwd}/src`, { archive: true, removeSourceFiles: true, destinationStorage });
  await expect(transfer).rejects.toMatchObject({ exitCode: 23 });
  expect(read(cwd, 'src/f')).toBe('only copy');
});

test('an unreadable block is not left in place for the zeros that were sent', async () => {
  const cwd = build(sandbox(), { 'src/f': Buffer.alloc(7000), 'dst/f': { data: noise(7000), time: OLD - 9 } });
  const destinationStorage = watched((method) => {
    if (method === 'read') throw new StorageError('EIO');
  });
  const options = { archive: true, inplace: true, wholeFile: false, destinationStorage };
  await expect(sync(`${cwd}/src/`, `${cwd}/dst`, options)).rejects.toMatchObject({ exitCode: 23 });
});

test('-k keeps the copy of a directory that is closed to the user', async () => {
  const cwd = build(sandbox(), { 'disk/d/f': '', 'src/d': { link: '../disk/d' }, 'dst/d/f': '' });
  giveAway(cwd);
  await sh('chmod 0 disk', cwd);
  const { code, stderr } = await kitesync(['-ak', '--delete', 'src/', 'dst'], { cwd, ...unprivileged });
  expect([code, stderr, names(cwd, 'dst/d')]).toEqual([23, expect.stringContaining('Permission denied'), ['f']]);
});

test('a damaged --fake-super record is named', async () => {
  const cwd = build(sandbox(), { 'src/f': '' });
  await sh('setfattr -n user.rsync.%stat -v 1006 src/f', cwd);
  expect(await kitesync(['-a', '--fake-super', 'src/', 'dst'], { cwd })).toMatchObject({
    code: 23,
    stderr: expect.stringMatching(/src\/f".*user\.rsync\.%stat is damaged/),
  });
});

test('a long xattr that cannot be read again does not empty the stored one', async () => {
  const cwd = build(sandbox(), { 'src/f': '', 'dst/f': '' });
  await sh(`setfattr -n user.k -v ${'x'.repeat(40)} src/f; setfattr -n user.k -v old dst/f`, cwd);
  // The scan's calls have six arguments.
  const env = withLibc(`(name, call) => name !== 'lgetxattr' || process.argv.includes('--server') ? call :
    Object.assign((...args) => args.length === 6 ? call(...args) : (ffi.errno(5), -1), { async: call.async })`);
  expect((await kitesync(['-aX', ...via(KITESYNC), 'src/', 'host:dst'], { cwd, env })).code).toBe(23);
  expect(await sh('getfattr --only-values -n user.k dst/f', cwd)).toBe('old');
});

test('a wildcard does not pass over a directory that fails', async () => {
  const cwd = build(sandbox(), { 'src/a/f1': '', 'src/b/f2': '' });
  const env = withLibc(`(name, call) => name !== 'openat' ? call :
    Object.assign((...args) => String(args[1]).startsWith('b\\0') ? (ffi.errno(5), -1) : call(...args), { async: call.async })`);
  const { code, stderr } = await kitesync(['-as', ...via(KITESYNC), 'host:src/*/f*', 'dst/'], { cwd, env });
  expect([code, stderr]).toEqual([3, expect.stringMatching(/wildcard in \S+src\/b": Input\/output error/)]);
});

test('a name service that fails is not taken for a missing account', async () => {
  const cwd = build(sandbox(), { 'src/f': { data: '', owner: [1, 1] } });
  const env = withLibc(`(name, call) => name === 'getpwuid_r' ? () => 5 : call`);
  const { code, stderr } = await kitesync(['-a', ...via(KITESYNC), 'src/', 'host:dst'], { cwd, env });
  expect([code, stderr]).toEqual([11, expect.stringMatching(/cannot look up user \d+: Input\/output error/)]);
});

test('a log that cannot be written is reported once, and the copy goes on', async () => {
  const cwd = build(sandbox(), { 'src/f': 'f' });
  expect(await kitesync(['-a', '--log-file=/dev/full', 'src/', 'dst'], { cwd })).toMatchObject({
    code: 0,
    stderr: 'rsync: failed to write log-file /dev/full: No space left on device (28)\n',
  });
  expect(read(cwd, 'dst/f')).toBe('f');
});
