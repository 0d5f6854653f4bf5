// Wine has no symlinks and no junctions. So the Windows storage runs here on Linux, over a stand-in for `node:fs` that
// shows a folder as drive C:, and its symlinks as Node shows both of those.
import '../../support/backends-as-stores.js';
import { expect, test, vi } from 'vitest';
import { windowsStorage } from '../../../src/engine/storage/backends/windows.ts';
import { sync } from '../../../src/library/transfers.ts';
import { sandbox, sh } from '../../support/run.js';
import { build, names, read, snapshot } from '../../support/tree.js';

const drive = vi.hoisted(() => ({ root: '', kinds: {}, mayLink: true, elsewhere: [] }));

vi.mock('node:fs', async (original) => {
  const fs = await original();
  const denied = () => Object.assign(new Error(), { code: 'EPERM', errno: -4048 });
  function unix(path) {
    if (typeof path !== 'string' || !/^(\\\\\?\\|C:\\)/.test(path)) return path;
    const [, inside] = /C:(.*)/.exec(path) ?? [];
    if (inside === undefined) drive.elsewhere.push(path);
    return drive.root + (inside ?? '/absent').replaceAll('\\', '/');
  }
  const calls = {
    ...fs,
    readlinkSync: (path, ...rest) =>
      fs
        .readlinkSync(path, ...rest)
        .replace(drive.root, 'C:')
        .replaceAll('/', '\\'),
    symlinkSync(target, path, kind) {
      if (kind && !drive.mayLink) throw denied();
      fs.symlinkSync(String(target).replaceAll('\\', '/'), path);
      drive.kinds[path.slice(drive.root.length + 1)] = kind;
    },
    renameSync(from, to) {
      if (fs.statSync(to, { throwIfNoEntry: false })?.isDirectory()) throw denied();
      fs.renameSync(from, to);
    },
  };
  const plain = Object.keys(calls).filter((name) => name.endsWith('Sync'));
  const translated = Object.fromEntries(plain.map((name) => [name, (...args) => calls[name](...args.map(unix))]));
  return { ...fs, ...translated, realpathSync: Object.assign(fs.realpathSync.bind(), { native: () => 'C:\\' }) };
});

function driveWith(tree) {
  const root = sandbox();
  const absolute = Object.entries(tree).map(([name, item]) => [name, item.to ? { link: `${root}/${item.to}` } : item]);
  Object.assign(drive, { root: build(root, Object.fromEntries(absolute)), kinds: {}, mayLink: true, elsewhere: [] });
  return root;
}

const toWindows = (options) =>
  sync(`${drive.root}/src/`, 'dst', { archive: true, destinationStorage: windowsStorage(), ...options });

const differences = (root) => sh('rsync -rltcni --delete src/ dst', root);

test('a junction is sent as a link, and followed only on request', async () => {
  const root = driveWith({ 'src/junction': { to: 'outside' }, 'outside/secret': 'secret' });
  await sync('src/', `${root}/dst`, { archive: true, sourceStorage: windowsStorage() });
  expect(await sh('readlink dst/junction', root)).toBe('/C:/outside\n');
  await sync('src/', `${root}/all`, { archive: true, copyLinks: true, sourceStorage: windowsStorage() });
  expect(snapshot(`${root}/all/junction`)).toEqual(snapshot(`${root}/outside`));
});

test('junctions are deleted and replaced, and what they lead to is not touched', async () => {
  const junctions = ['extra', 'gone/inner', 'file', 'folder'].map((name) => [`dst/${name}`, { to: 'outside' }]);
  const root = driveWith({
    ...Object.fromEntries(junctions),
    'outside/a': 'safe',
    'src/file': 'new',
    'src/folder/a': 'new',
  });
  const before = snapshot(`${root}/outside`);
  await toWindows({ delete: true });
  expect(await differences(root)).toBe('');
  expect(snapshot(`${root}/outside`)).toEqual(before);
});

test('no file is opened or made through a link', () => {
  const root = driveWith({ link: { to: 'file' }, dangling: { to: 'absent' }, file: 'safe' });
  const directory = windowsStorage().openWorkingDirectory();
  expect(() => directory.openFile('link', { write: true })).toThrow('symbolic links');
  expect(() => directory.openFile('dangling', { append: true })).toThrow('symbolic links');
  expect(() => directory.createFile('dangling', 0o644)).toThrow('File exists');
  expect([names(root), read(root, 'file')]).toEqual([['dangling', 'file', 'link'], 'safe']);
});

test('a symlink is of the kind that its target needs, even if that comes later', async () => {
  const links = { 'src/a': { link: 'z/later' }, 'src/b': { link: 'z/later/file' }, 'src/z/up': { link: '..' } };
  const root = driveWith({ ...links, 'src/z/later/file': '', 'src/c': { link: 'z' }, 'dst/c': { link: 'old' } });
  await toWindows();
  expect(drive.kinds).toMatchObject({ 'dst/a': 'dir', 'dst/b': 'file', 'dst/c': 'dir', 'dst/z/up': 'dir' });
  expect(await differences(root)).toBe('');
});

test('a target on another host is not looked at', async () => {
  driveWith({ 'src/a': { link: '/UNC/host/share/file' } });
  await toWindows();
  expect(drive).toMatchObject({ kinds: { 'dst/a': 'file' }, elsewhere: [] });
});

test('a user who may not make symlinks is told what is needed', async () => {
  driveWith({ 'src/a': { link: 'b' }, 'src/b': '' });
  drive.mayLink = false;
  await expect(toWindows()).rejects.toThrow(/^[^\n]*symlink .* Developer Mode or an administrator[^\n]*$/);
});
