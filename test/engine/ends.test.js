// One contract, for every kind of end.
import { existsSync, readlinkSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { pathOf } from '../../src/engine/core/entry.ts';
import { ENDS, withTransfer } from '../support/ends.js';
import { sandbox } from '../support/run.js';
import { build, giveAway, names, read, snapshot } from '../support/tree.js';

const TREE = { 'd/file': 'content', 'd/sub/inner': 'deep', 'd/link': { link: 'file' }, 'd/empty/': {} };

describe.each(Object.keys(ENDS))('%s', (kind) => {
  /** Gives `use` the end, a function from a path in the tree to the end's own, and the tree's directory. */
  async function at(tree, use, more = []) {
    const root = build(sandbox(), tree);
    giveAway(root);
    const { words = [], prefix = '', top, store } = await ENDS[kind](root, true);
    const line = ['-a', '--delete', '--exclude=file', ...more, ...words, `${sandbox()}/`, `${prefix}${top}/d`];
    await withTransfer(line, { destination: store }, ({ route }) => use(route.to, (path) => `${top}/${path}`, root));
  }
  const paths = (entries) => entries.map(pathOf).sort();

  test('lists a directory, and tells a missing one from an empty one and from a file', () =>
    at(TREE, async (end, path) => {
      const entries = await end.list(path('d'));
      expect(paths(entries)).toEqual(['empty', 'file', 'link', 'sub']);
      expect(entries.find(({ name }) => name === 'file').size).toBe(7);
      expect(entries.find(({ name }) => name === 'link').extras.target).toBe('file');
      expect(paths(await end.list(path('d'), { recursive: true, names: ['sub'] }))).toEqual(['sub', 'sub/inner']);
      expect(await end.list(path('d/empty'))).toEqual([]);
      expect(await end.list(path('d/none/deeper'))).toBeUndefined();
      await expect(end.list(path('d/file'))).rejects.toThrow(/Not a directory/);
    }));

  test('puts and fetches files, and puts symlinks', () =>
    at(TREE, async (end, path, root) => {
      await end.put(path('d'), 'file', Buffer.from('CONTENT'));
      await end.put(path('new'), 'a/b *', Buffer.from('made'));
      await end.putLink(path('d'), 'link', 'sub');
      expect([read(root, 'd/file'), read(root, 'new/a/b *')]).toEqual(['CONTENT', 'made']);
      expect(readlinkSync(`${root}/d/link`)).toBe('sub');
      const fetched = await end.fetch(path('d'), ['sub/inner', 'none', 'empty'], 100_000);
      expect([...fetched]).toEqual([['sub/inner', Buffer.from('deep')]]);
      expect(await end.fetch(path('none'), ['file'], 100_000)).toBeUndefined();
    }));

  test('refuses to fetch more than the limit', () =>
    at({ 'd/large': 'x'.repeat(300_000) }, (end, path) =>
      expect(end.fetch(path('d'), ['large'], 100_000)).rejects.toThrow(),
    ));

  test('removes the names given and no others, in and below read-only directories', () => {
    const closed = { 'd/ro/': { mode: 0o555 }, 'd/ro/in/': { mode: 0o555 }, 'd/ro/in/x': '' };
    const holder = { 'd/shut/': { mode: 0o555 }, 'd/shut/goes': '', 'd/shut/stays': '' };
    const tree = { ...TREE, ...closed, ...holder, 'd/*': '', 'd/sub/file': '', 'd/way': { link: 'sub' } };
    return at(tree, async (end, path, root) => {
      const doomed = ['ro', 'shut/goes', '*', 'file', 'link', 'none', 'absent/x', 'way/inner'];
      expect(await end.remove(path('d'), doomed)).toBe(true);
      const left = ['.', 'empty', 'shut', 'shut/stays', 'sub', 'sub/file', 'sub/inner', 'way'];
      expect(Object.keys(snapshot(`${root}/d`))).toEqual(left);
      expect(statSync(`${root}/d/shut`).mode & 0o777).toBe(0o555);
      expect(await end.remove(path('none'), ['x'])).toBe(false);
      expect(existsSync(`${root}/none`)).toBe(false);
      for (const name of ['', '.', '../d', '/sub'])
        await expect(end.remove(path('d'), [name])).rejects.toThrow(/within/);
    });
  });

  test('changes nothing in a dry run', () => {
    const use = async (end, path, root) => {
      await end.remove(path('d'), ['sub']);
      await end.put(path('d'), 'new', Buffer.from(''));
      expect(names(root, 'd')).toEqual(['empty', 'file', 'link', 'sub']);
    };
    return at(TREE, use, ['-n']);
  });
});
