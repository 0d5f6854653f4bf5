import { constants } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { noise } from './tree.js';

const { S_IFDIR, S_IFLNK, S_IFREG } = constants;
const mtime = 1_000_000_001;
const directory = (path) => ({ path, mode: S_IFDIR | 0o750, size: 0, mtime });
const file = (path, content) => ({ path, mode: S_IFREG | 0o640, size: content.length, mtime });

async function* piecesOf(content, failure) {
  for (let at = 0; at < content.length; at += 100_000) yield Buffer.from(content).subarray(at, at + 100_000);
  if (failure) throw failure;
}

/** Declares the tests that every store must pass. `create` gives a way to open one new store, again and again. */
export function storeContract(create) {
  async function filled(tree) {
    const open = await create();
    const store = await open();
    for (const [path, content] of Object.entries(tree))
      await store.put(content === null ? directory(path) : file(path, content), piecesOf(content ?? ''));
    const read = async (path, from = store) => buffer(from.read(await from.stat(path)));
    const list = async (path, from = store) => {
      const paths = [];
      for await (const entry of from.list(path)) paths.push(entry.path);
      return paths.sort();
    };
    const reopen = async () => {
      await store.flush?.();
      await store.close?.();
      return open();
    };
    return { store, read, list, reopen };
  }

  test('the top is a directory, and only a missing name is undefined', async () => {
    const { store, list } = await filled({});
    expect((await store.stat('/')).mode & constants.S_IFMT).toBe(S_IFDIR);
    expect([await store.stat('/absent'), await list('/')]).toEqual([undefined, []]);
    await expect(list('/absent')).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('what is put comes back, at once and after it is opened again', async () => {
    const large = noise(1_300_000);
    const { store, read, list, reopen } = await filled({ '/d': null, '/d/é ü': large, '/d/empty': '', '/d-old': 'x' });
    for (const from of [() => store, reopen]) {
      const opened = await from();
      expect([await list('/', opened), await list('/d', opened)]).toEqual([
        ['/d', '/d-old'],
        ['/d/empty', '/d/é ü'],
      ]);
      expect(await opened.stat('/d/é ü')).toMatchObject(file('/d/é ü', large));
      expect([(await read('/d/é ü', opened)).equals(large), `${await read('/d/empty', opened)}`]).toEqual([true, '']);
    }
  });

  test('a put replaces a file wholly or not at all', async () => {
    const { store, read, list } = await filled({ '/f': 'old' });
    await expect(store.put(file('/f', 'broken'), piecesOf('bro', new Error('cut')))).rejects.toThrow('cut');
    expect([`${await read('/f')}`, await list('/')]).toEqual(['old', ['/f']]);
    await store.put(file('/f', 'newer'), piecesOf('newer'));
    expect(`${await read('/f')}`).toBe('newer');
  });

  test('a directory that is put again keeps what it holds, and is removed only when empty', async () => {
    const { store, list } = await filled({ '/d': null, '/d/f': 'f' });
    await store.put({ ...directory('/d'), mtime: 5000 }, piecesOf(''));
    expect([(await store.stat('/d')).mtime, await list('/d')]).toEqual([5000, ['/d/f']]);
    await expect(store.remove(directory('/d'))).rejects.toMatchObject({ code: 'ENOTEMPTY' });
    for (const path of ['/d/f', '/d']) await store.remove(await store.stat(path));
    expect(await list('/')).toEqual([]);
  });

  test('a symlink is kept, and is replaced and not followed', async () => {
    const { store, read, reopen } = await filled({ '/f': 'f' });
    for (const path of ['/kept', '/replaced'])
      await store.put({ path, mode: S_IFLNK | 0o777, size: 1, mtime, target: 'f' }, piecesOf(''));
    await store.put(file('/replaced', 'new'), piecesOf('new'));
    expect([`${await read('/f')}`, `${await read('/replaced')}`]).toEqual(['f', 'new']);
    expect(await (await reopen()).stat('/kept')).toMatchObject({ mode: S_IFLNK | 0o777, target: 'f' });
  });

  test('the further methods, where it has them, leave the content alone', async () => {
    const { store, read, list } = await filled({ '/a': 'a', '/b': 'b' });
    const changed = { ...file('/a', 'a'), mode: S_IFREG | 0o711, mtime: 7000 };
    await store.setAttributes(changed);
    await store.move?.(changed, '/b');
    const path = store.move ? '/b' : '/a';
    await store.link?.({ ...changed, path }, '/c');
    expect([await store.stat(path), `${await read(path)}`]).toMatchObject([{ ...changed, path }, 'a']);
    expect(await list('/')).toEqual([...(store.move ? [] : ['/a']), '/b', ...(store.link ? ['/c'] : [])]);
    if (store.link) expect(`${await read('/c')}`).toBe('a');
    if (store.link && !store.hidesLinks)
      expect(await store.stat('/c')).toMatchObject({ inode: (await store.stat(path)).inode, links: 2 });
  });
}
