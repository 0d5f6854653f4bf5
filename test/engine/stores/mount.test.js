import { constants, copyFileSync, existsSync, renameSync } from 'node:fs';
import { afterEach, describe, expect, test, vi } from 'vitest';
import openExample from '../../../examples/store.js';
import { list, memoryStorage, sync } from '../../../src/index.ts';
import { sandbox, sh } from '../../support/run.js';
import { build, names, noise, read, snapshot } from '../../support/tree.js';

const TREE = { 'src/a': 'a', 'src/d/b': noise(1_500_000), 'src/d/link': { link: 'b' } };
const coded = (code) => Object.assign(new Error(code), { code });

/** A source in a store whose methods `change` replaces, and a copy of it that has one file more. */
function scene(change) {
  const cwd = build(sandbox(), { ...TREE, 'dst/d/extra': 'extra' });
  const store = openExample(`${cwd}/src`);
  const options = { archive: true, delete: true, sourceStorage: { ...store, ...change(store) } };
  return { cwd, pull: (more) => sync('/', `${cwd}/dst`, { ...options, ...more }).catch((error) => error) };
}

test('a store with only the five methods takes every change, and a second run finds none', async () => {
  const cwd = build(sandbox(), { ...TREE, 'dst/a': { data: 'a', mode: 0o600 }, 'dst/d/link': 'a file' });
  const { setAttributes, ...destinationStorage } = openExample(`${cwd}/dst`);
  const changes = [];
  const push = () => sync(`${cwd}/src/`, '/', { archive: true, destinationStorage, onEvent });
  const onEvent = ({ type, path }) => type === 'change' && changes.push(path);
  await push();
  expect(snapshot(`${cwd}/dst`, { nanos: false })).toEqual(snapshot(`${cwd}/src`, { nanos: false }));
  changes.length = 0;
  await push();
  expect(changes).toEqual([]);
});

test('memory keeps hard links, FIFOs, extended attributes and names that are not UTF-8', async () => {
  const cwd = build(sandbox(), { ...TREE, 'src/\xff': '' });
  await sh('cd src; ln a d/twin; mkfifo fifo; setfattr -n user.note -v 0xff00 a', cwd);
  const [store, options] = [memoryStorage(), { archive: true, hardLinks: true, xattrs: true }];
  await sync(`${cwd}/src/`, '/kept', { ...options, destinationStorage: store });
  await sync('/kept/', `${cwd}/back`, { ...options, sourceStorage: store });
  expect(await sh('rsync -ainHXc --delete src/ back/', cwd)).toBe('');
  expect((await list('/kept/d/', { sourceStorage: store })).map(({ path }) => path)).toEqual([
    '.',
    'b',
    'link',
    'twin',
  ]);
});

test.each(['EIO', 'ENOENT'])('a listing that fails half-way with %s deletes nothing', async (code) => {
  const mine = coded(code);
  const { cwd, pull } = scene((store) => ({
    async *list(directory) {
      yield* store.list(directory);
      if (directory === '/d') throw mine;
    },
  }));
  expect([await pull(), read(cwd, 'dst/d/extra')]).toMatchObject([{ exitCode: 23, cause: mine }, 'extra']);
});

test.each(['/d/../../out', '/d/x/y', '/elsewhere', '/d/..', '/d/\0'])('the listed name %j is refused', async (path) => {
  const { cwd, pull } = scene((store) => ({
    async *list(directory) {
      yield* store.list(directory);
      if (directory === '/d') yield { path, mode: constants.S_IFREG | 0o644, size: 0, mtime: 0 };
    },
  }));
  expect(await pull()).toMatchObject({ exitCode: 11, message: expect.stringContaining('unsafe entry') });
  expect([existsSync(`${cwd}/out`), read(cwd, 'dst/d/extra')]).toEqual([false, 'extra']);
});

test.each([
  ['short', ['']],
  ['endless', { [Symbol.iterator]: () => ({ next: () => ({ value: Buffer.alloc(9999) }) }) }],
])('content that is %s does not land', async (_, pieces) => {
  const { cwd, pull } = scene(() => ({
    async *read() {
      for (const piece of pieces) yield Buffer.from(piece);
    },
  }));
  expect([(await pull()).exitCode, names(cwd, 'dst')]).toEqual([23, ['d']]);
});

test("a store's own error ends the call, and is its cause", async () => {
  const mine = new Error('the token has expired');
  const { pull } = scene(() => ({ stat: () => Promise.reject(mine) }));
  expect(await pull()).toMatchObject({ exitCode: 11, cause: mine, message: expect.stringContaining(mine.message) });
});

test.each(['stat', 'list', 'put', 'flush'])('an abort ends a call that waits for %s', async (method) => {
  const cwd = build(sandbox(), { ...TREE, 'dst/': {} });
  const stop = new AbortController();
  const never = () => new Promise(() => setImmediate(() => stop.abort()));
  const waiting = method === 'list' ? () => ({ [Symbol.asyncIterator]: () => ({ next: never }) }) : never;
  const destinationStorage = { ...openExample(`${cwd}/dst`), [method]: waiting };
  await expect(
    sync(`${cwd}/src/`, '/', { archive: true, delete: true, destinationStorage, signal: stop.signal }),
  ).rejects.toMatchObject({ exitCode: 20 });
});

test('a source is removed only once a durable store has it', async () => {
  const cwd = build(sandbox(), { ...TREE, 'dst/': {} });
  const store = openExample(`${cwd}/dst`);
  const put = (entry, content) => (entry.path === '/a' ? Promise.reject(coded('EACCES')) : store.put(entry, content));
  const destinationStorage = { ...store, put, features: { ...store.features, durable: true } };
  for (const inplace of [false, true]) {
    build(cwd, { 'src/d/b': `${inplace}` });
    const options = { archive: true, removeSourceFiles: true, inplace, destinationStorage };
    await expect(sync(`${cwd}/src/`, '/', options)).rejects.toThrow('Permission denied');
    expect(read(cwd, 'src/a')).toBe('a');
  }
  expect(names(cwd, 'dst')).toEqual(['d']);
});

test('what is no store is refused, with where to look', async () => {
  await expect(sync('/', sandbox(), { sourceStorage: { openRoot() {} } })).rejects.toThrow('CHANGELOG.md');
});

describe('a store that takes several calls at once', () => {
  const LARGE = noise(5_000_000);
  const concurrent = (top, change = () => {}) => {
    const store = openExample(top);
    return { ...store, features: { ...store.features, concurrency: 4 }, ...change(store) };
  };
  afterEach(() => vi.unstubAllEnvs());

  test.each([{}, { wholeFile: false }, { checksum: true }, { sparse: true, partial: true, backup: true }])(
    'has a large file streamed both ways, without TMPDIR: %j',
    async (more) => {
      const old = { data: Buffer.from(LARGE).reverse(), time: 1000 };
      const cwd = build(sandbox(), {
        'src/large': { data: LARGE, mode: 0o640 },
        'store/large': old,
        'back/large': old,
      });
      const move = async ({ path }, to) => renameSync(`${cwd}/store${path}`, `${cwd}/store${to}`);
      const copy = async ({ path }, to) => copyFileSync(`${cwd}/store${path}`, `${cwd}/store${to}`);
      const store = concurrent(`${cwd}/store`, () => ({ move, copy }));
      vi.stubEnv('TMPDIR', `${cwd}/absent`);
      await sync(`${cwd}/src/`, '/', { archive: true, destinationStorage: store, ...more });
      await sync('/large', `${cwd}/back/`, { archive: true, sourceStorage: store, ...more, backup: false });
      expect(await sh('rsync -ainc src/large back/', cwd)).toBe('');
    },
  );

  test('keeps the old file if the source of a stream fails, even under --partial', async () => {
    const cwd = build(sandbox(), { 'src/large': LARGE, 'dst/large': 'old' });
    const sourceStorage = concurrent(`${cwd}/src`, () => ({
      async *read() {
        yield LARGE.subarray(0, 3_000_000);
        throw new Error('cut');
      },
    }));
    const options = { archive: true, partial: true, sourceStorage, destinationStorage: concurrent(`${cwd}/dst`) };
    await expect(sync('/', '/', options)).rejects.toThrow('cut');
    expect([names(cwd, 'dst'), read(cwd, 'dst/large')]).toEqual([['large'], 'old']);
  });

  test('fails only the file whose stream it refuses', async () => {
    const cwd = build(sandbox(), { 'src/large': LARGE, 'src/small': 'small', 'dst/': {} });
    const destinationStorage = concurrent(`${cwd}/dst`, (store) => ({
      put: (entry, content) => (entry.path === '/large' ? Promise.reject(coded('EACCES')) : store.put(entry, content)),
    }));
    await expect(sync(`${cwd}/src/`, '/', { archive: true, destinationStorage })).rejects.toMatchObject({
      exitCode: 23,
    });
    expect(names(cwd, 'dst')).toEqual(['small']);
  });
});

test('what a store cannot keep is said once, and a second run finds nothing', async () => {
  const cwd = build(sandbox(), {
    'src/a': { data: 'a', mode: 0o600 },
    'src/b': { data: 'b', mode: 0o700 },
    'dst/': {},
  });
  await sh('cd src; ln a a2; ln b b2; ln -s a s1; ln -s a s2; mkfifo f1 f2', cwd);
  const destinationStorage = { ...openExample(`${cwd}/dst`), features: {} };
  const events = [];
  const onEvent = (event) => events.push(event);
  const push = () => sync(`${cwd}/src/`, '/', { archive: true, hardLinks: true, destinationStorage, onEvent });
  await push();
  const lost = events.flatMap(({ message }) => /does not keep (\w+)/.exec(message)?.[1] ?? []);
  expect([lost.sort(), names(cwd, 'dst')]).toEqual([
    ['devices', 'hard', 'permissions', 'symlinks'],
    ['a', 'a2', 'b', 'b2'],
  ]);
  events.length = 0;
  await push();
  expect(events.filter(({ type }) => type === 'change')).toEqual([]);
});

test('files that have been put on the shelf are still seen as they are', async () => {
  const cwd = build(sandbox(), Object.fromEntries(Array.from({ length: 2500 }, (_, at) => [`src/${at}`, `${at}`])));
  const [store, options] = [memoryStorage(), { archive: true, deleteAfter: true }];
  await sync(`${cwd}/src/`, '/', { ...options, destinationStorage: store });
  await sync('/', `${cwd}/back`, { ...options, sourceStorage: store });
  expect(await sh('rsync -ainc --delete src/ back/', cwd)).toBe('');
});
