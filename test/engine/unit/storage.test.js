import { describe, expect, test } from 'vitest';
import { splitPath } from '../../../src/engine/core/path.ts';
import { linuxStorage } from '../../../src/engine/storage/backends/linux.ts';
import { memoryStorage } from '../../../src/engine/storage/backends/memory.ts';
import { portableStorage } from '../../../src/engine/storage/backends/portable.ts';
import { readWhole } from '../../../src/engine/storage/files/read-whole.ts';
import { PathResolver } from '../../../src/engine/storage/resolver.ts';
import { withFakeSuper } from '../../../src/engine/storage/wrappers/fake-super.ts';
import { testUnless } from '../../support/needs.js';
import { sandbox } from '../../support/run.js';

const failsWith = (code) => expect.objectContaining({ code });

describe.each([
  ['linux', linuxStorage()],
  ['portable', portableStorage()],
  ['memory', memoryStorage()],
  ['fake super', withFakeSuper(linuxStorage())],
])('the storage contract: %s', (backend, storage) => {
  const make = (parent, name) => parent.makeDirectory(name, 0o755);
  const reach = (from, path) => new PathResolver(storage, {}).openDirectory(from, path, make);

  function open(tree) {
    const top = reach(storage.openRoot(), sandbox());
    for (const [path, content] of Object.entries(tree)) {
      const [parent, name] = splitPath(path);
      const directory = reach(top, parent);
      if (typeof content === 'object' && content.link) directory.makeSymlink(name, content.link);
      else if (name) directory.createFile(name, 0o644).write(Buffer.from(content), 0, content.length, 0);
    }
    return top;
  }

  test('names are bytes, and one component each', () => {
    const directory = open({ 'd/x': '' });
    directory.createFile('\xff\n', 0o600).close();
    expect(directory.list().sort()).toEqual(['d', '\xff\n']);
    expect(directory.stat('absent')).toBeUndefined();
    expect(() => directory.stat('d/x')).toThrow(failsWith('EINVAL'));
  });

  test('nothing replaces a name but a rename', () => {
    const directory = open({ a: 'a', b: 'b' });
    expect(() => directory.createFile('a', 0o600)).toThrow(failsWith('EEXIST'));
    expect(() => directory.makeSymlink('a', 'b')).toThrow(failsWith('EEXIST'));
    directory.rename('b', directory, 'a');
    expect([directory.list(), `${readWhole(directory.openFile('a'), 9)}`]).toEqual([['a'], 'b']);
  });

  test('no symlink is followed', () => {
    const directory = open({ 'd/f': '', 'to-d': { link: 'd' }, 'to-f': { link: 'd/f' } });
    expect(() => directory.openDirectory('to-d')).toThrow(failsWith('ENOTDIR'));
    if (backend !== 'fake super') expect(() => directory.openFile('to-f')).toThrow(failsWith('ELOOP'));
    expect(directory.readLink('to-f')).toBe('d/f');
  });

  testUnless(storage.isVolatile && 'needs a real disk')('offsets pass 2^32, and times go before 1970', () => {
    const file = open({}).createFile('f', 0o600);
    file.write(Buffer.from('end'), 1, 2, 2 ** 32);
    file.setMode(0o4750);
    file.setTimes({ seconds: -86_400, nanos: 0 }, undefined);
    expect(file.stat()).toMatchObject({ size: 2 ** 32 + 2, mode: 0o104750, mtime: -86_400 });
    file.close();
  });

  test('a resolver with a root lets no symlink out of it', () => {
    const root = open({
      'in/d/': {},
      'in/near': { link: 'd' },
      'in/far': { link: '../out' },
      'out/': {},
    }).openDirectory('in');
    const resolver = new PathResolver(storage, { root });
    expect(resolver.openDirectory(root, 'near').path).toBe(`${root.path}/d`);
    for (const path of ['far', '..', '/'])
      expect(() => resolver.openDirectory(root, path)).toThrow(failsWith('EACCES'));
  });
});
