// Destinations that take several spellings for one name.
import { lstatSync, mkdtempSync, readlinkSync, renameSync, utimesSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fromText, toText } from '../../../src/engine/core/bytes.ts';
import { appleForm, foldedKey } from '../../../src/engine/core/folding.ts';
import { sync } from '../../../src/index.ts';
import { AS_OURSELVES, serving } from '../../support/daemons.js';
import { DISKS } from '../../support/disks.js';
import { foldingStorage, HABITS } from '../../support/folding-storage.js';
import { describeUnless } from '../../support/needs.js';
import { KITESYNC, kitesync, RSYNC, run, sandbox, sh, via } from '../../support/run.js';
import { build, names, noise, OLD, read, snapshot } from '../../support/tree.js';
import { reaches, watching } from '../../support/watching.js';

const [NFC, NFD] = ['NFC', 'NFD'].map((form) => fromText('café'.normalize(form)));
const collision = (loser, winner) => `skipping "${loser}": the destination cannot tell its name from "${winner}"`;
const merger = (loser, winner) => `merging "${loser}" into "${winner}": the destination cannot tell their names apart`;

/** Each file's content, or symlink's target, by its path as the disk spells it. */
function filesOf(root, below = '') {
  const entries = names(root, below || '.').flatMap((name) => {
    const path = Buffer.from(`${root}/${below}${name}`, 'latin1');
    if (lstatSync(path).isDirectory()) return Object.entries(filesOf(root, `${below}${name}/`));
    return [[below + name, lstatSync(path).isFile() ? read(root, below + name) : `-> ${readlinkSync(path)}`]];
  });
  return Object.fromEntries(entries);
}

/** A source and a destination in `parent`, with a way to copy one to the other that gives what was said. */
function scene(parent, habits, source, destination = {}) {
  const [src, dst, calls] = [build(sandbox(), source), build(mkdtempSync(`${parent}/d`), destination), []];
  const destinationStorage = habits && foldingStorage(dst, habits, calls);
  async function copy(options, sources = ['']) {
    const said = [];
    const onEvent = (event) => {
      if (event.type === 'change' && !event.path.startsWith('.')) said.push(`${event.action} ${event.path}`);
      else if (event.message) said.push(event.message);
    };
    const all = { recursive: true, times: true, links: true, destinationStorage, onEvent, ...options };
    const paths = sources.map((path) => `${src}/${path}`);
    const code = await sync(paths, `${dst}/`, all).then(
      () => 0,
      (error) => error.exitCode ?? Promise.reject(error),
    );
    return { code, said: said.map(fromText) };
  }
  return { src, dst, calls, copy };
}

const DELETIONS = [{}, { deleteBefore: true }, { delete: true }, { deleteDelay: true }, { deleteAfter: true }];
const MODES = [...DELETIONS, { delete: true, jobs: 8 }, { delayUpdates: true }, { delete: true, protocol: 29 }];

function onDiskThatFoldsCase(make) {
  test.each([...MODES, { detectRenames: true, deleteAfter: true }])(
    'renames what has changed case, under %o',
    async (options) => {
      const source = { README: 'same', 'Dir/Sub/FILE': 'new text', [fromText('ÉÈ')]: 'same' };
      const { dst, copy } = make(source, {
        readme: 'same',
        'dir/sub/file': 'old',
        [fromText('ÉÈ'.toLowerCase())]: 'same',
      });
      const before = snapshot(dst);
      const dry = await copy({ ...options, dryRun: true });
      expect(snapshot(dst)).toEqual(before);
      expect(dry.said.join('\n')).not.toMatch(/remove/);
      const { code, said } = await copy(options);
      expect(code, said.join('\n')).toBe(0);
      const composed = Object.entries(filesOf(dst)).map(([path, content]) => [appleForm(path, 'NFC'), content]);
      expect(Object.fromEntries(composed)).toEqual(source);
      expect(await copy(options)).toEqual({ code: 0, said: [] });
    },
  );

  test.each(MODES)('stores one of each colliding pair, and names both, under %o', async (options) => {
    const winners = { A: 'first', mixed: 'file', 'ok/B': 'first' };
    const { dst, copy } = make({ ...winners, a: 'other', 'MIXED/z': 'z', 'ok/b': 'other' });
    // Before protocol 29 a list has another order.
    const expected = [collision('a', 'A'), collision('MIXED', 'mixed'), collision('ok/b', 'ok/B')];
    for (const dryRun of [false, true, false]) {
      const { code, said } = await copy({ ...options, dryRun });
      expect({ code, said: said.filter((line) => line.startsWith('skipping')).sort() }).toEqual({
        code: 23,
        said: expected.sort(),
      });
      expect(filesOf(dst)).toEqual(winners);
    }
  });

  test.each(MODES)(
    'merges directories that collide, and stores the first of each name in them, under %o',
    async (options) => {
      const first = { 'Dir/1': 'first', 'Dir/Both/F': 'first', 'Dir/sub/2': 'first', 'Dir/kind': 'file', 'Dir/x': 'x' };
      const second = { 'dir/1': 'other', 'dir/both/f': 'other', 'dir/sub/2': 'second', 'dir/kind/z': 'z' };
      const { dst, copy } = make({ ...first, ...second, 'dir/y': 'y', 'dir/both/g': 'g', 'dir/sub/3': '3' });
      const expected = [
        merger('dir', 'Dir'),
        merger('dir/both', 'Dir/Both'),
        collision('dir/1', 'Dir/1'),
        collision('dir/both/f', 'Dir/Both/F'),
        collision('dir/kind', 'Dir/kind'),
        collision('dir/sub/2', 'Dir/sub/2'),
      ];
      for (const dryRun of [false, true, false]) {
        const { code, said } = await copy({ ...options, dryRun });
        expect([code, said.filter((line) => /^(skipping|merging|remove)/.test(line)).sort()]).toEqual([
          23,
          expected.sort(),
        ]);
        expect(filesOf(dst)).toEqual({ ...first, 'Dir/y': 'y', 'Dir/Both/g': 'g', 'Dir/sub/3': '3' });
      }
    },
  );

  test.each([...MODES, { incRecursive: false }, { inplace: true }])(
    'a stored copy keeps its name against a newcomer from any merged directory, under %o',
    async (options) => {
      const old = (data) => ({ data, time: OLD - 100 });
      const kept = { 'dir/1': 'kept', 'dir/sub/x': 'kept', 'dir/kind': 'kept', 'Dir/g': 'kept' };
      const newcomers = { 'Dir/1': 'newcomer', 'Dir/sub/X': 'newcomer', 'Dir/kind/z': 'z', 'dir/g': 'newcomer' };
      const changed = { 'dir/both': 'changed', 'Dir/both': 'newcomer', 'Dir/OWN': 'changed' };
      const stored = { 'dir/1': 'kept', 'dir/sub/x': 'kept', 'dir/kind': 'kept', 'dir/g': 'kept' };
      const { dst, copy } = make(
        { ...kept, ...newcomers, ...changed },
        { ...stored, 'dir/both': old('old'), 'dir/own': old('old') },
      );
      for (const _ of [1, 2]) {
        const { code, said } = await copy(options);
        const skipped = said.flatMap((line) => /^skipping "(.*?)"/.exec(line)?.[1] ?? []);
        expect([code, skipped.sort()]).toEqual([23, ['Dir/1', 'Dir/both', 'Dir/kind', 'Dir/sub/X', 'dir/g']]);
        expect(filesOf(dst)).toEqual({ ...stored, 'dir/both': 'changed', 'dir/OWN': 'changed' });
      }
    },
  );

  test.each([{}, { delete: true }])(
    'a copy that the scan finds unchanged keeps its name, under %o',
    async (options) => {
      const { dst, copy } = make({ 'Dir/1': 'kept', 'dir/1': 'newcomer' }, { 'Dir/1': 'kept' });
      expect(await copy(options)).toEqual({ code: 23, said: [merger('dir', 'Dir'), collision('dir/1', 'Dir/1')] });
      expect(filesOf(dst)).toEqual({ 'Dir/1': 'kept' });
    },
  );

  test.each([{}, { deleteBefore: true, filter: 'P old' }])(
    'finishes a change of case that was cut short, under %o',
    async (options) => {
      const left = { '.~respelled~Photos/old': 'archived', 'a/.~respelled~F': 'f', 'a/b': 'b' };
      const { dst, copy } = make({ 'Photos/new': 'new', 'a/F': 'f', 'a/b': 'b' }, left);
      const { code, said } = await copy(options);
      expect([code, said.filter((line) => !line.startsWith('attributes'))]).toEqual([0, ['create Photos/new']]);
      expect(filesOf(dst)).toEqual({ 'Photos/old': 'archived', 'Photos/new': 'new', 'a/F': 'f', 'a/b': 'b' });
    },
  );

  test('a directory is not merged into one that a rule protects', async () => {
    const { dst, copy } = make({ 'Dir/x': 'x', 'dir/own': 'theirs' }, { 'Dir/own': 'mine' });
    expect(await copy({ filter: 'P /Dir/own' })).toMatchObject({ code: 23 });
    expect(filesOf(dst)).toEqual({ 'Dir/own': 'mine', 'Dir/x': 'x' });
  });

  test('a name with no ASCII letter keeps its place, even when it is up to date', async () => {
    const [upper, lower] = ['Я', 'я'].map(fromText);
    const { dst, copy } = make({ [upper]: 'one', [lower]: 'other' }, { [upper]: 'one' });
    expect(await copy()).toEqual({ code: 23, said: [collision(lower, upper)] });
    expect(filesOf(dst)).toEqual({ [upper]: 'one' });
  });

  test.each(DELETIONS.slice(1))('deletes nothing from directories that are merged, under %o', async (options) => {
    const merged = { 'dir/sub/x': 'x', 'dir/sub/y': 'y' };
    const { dst, copy } = make({ 'Dir/sub/x': 'x', 'dir/sub/y': 'y' }, { ...merged, extra: '' });
    expect(await copy(options)).toEqual({ code: 0, said: [merger('Dir', 'dir'), 'remove extra'] });
    expect(filesOf(dst)).toEqual(merged);
  });

  test('--remove-source-files keeps what was not stored, on the next run too', async () => {
    const { src, dst, copy } = make({ A: 'one', a: 'two', 'D/f': 'one', 'd/f': 'two' });
    for (const _ of [1, 2]) {
      expect(await copy({ removeSourceFiles: true })).toMatchObject({ code: 23 });
      expect([filesOf(src), filesOf(dst)]).toEqual([
        { a: 'two', 'd/f': 'two' },
        { A: 'one', 'D/f': 'one' },
      ]);
    }
  });

  test.each([{}, { impliedDirs: false }, { impliedDirs: false, protocol: 29 }, { incRecursive: false }])(
    'sees collisions among sources and implied directories, under %o',
    async (options) => {
      const { dst, copy } = make({ 'one/F': '1', 'two/f': '2', 'one/top/D/x': '1', 'two/top/d/x': '2' });
      const { code, said } = await copy({ relative: true, ...options }, [
        'one/./F',
        'two/./f',
        'one/./top/D/x',
        'two/./top/d/x',
      ]);
      expect([code, filesOf(dst)]).toEqual([23, { F: '1', 'top/D/x': '1' }]);
      expect(said).toEqual(expect.arrayContaining([collision('f', 'F'), collision('top/d/x', 'top/D/x')]));
    },
  );

  test('--delete-missing-args deletes no namesake', async () => {
    const { src, dst, copy } = make(
      { New: 'n', Renamed: 'r', list: 'new\nNew\nrenamed\nRenamed\nkept\ngone\n' },
      { renamed: 'r', KEPT: 'k', gone: '' },
    );
    expect(await copy({ filesFrom: `${src}/list`, deleteMissingArgs: true })).toMatchObject({ code: 0 });
    expect(filesOf(dst)).toEqual({ New: 'n', Renamed: 'r', KEPT: 'k' });
  });

  test.each(DELETIONS)('leaves alone what a rule protects, under %o', async (options) => {
    const kept = { notes: 'mine', 'dir/own': 'mine', 'cache/x': 'mine' };
    const { dst, copy } = make({ NOTES: 'theirs', 'DIR/f': 'f', 'Cache/y': 'y' }, kept);
    const { code } = await copy({ filter: ['P notes', 'P /dir/own', 'P cache/'], ...options });
    expect([code, filesOf(dst)]).toEqual([23, kept]);
  });

  test('--backup keeps what is replaced, and --ignore-existing renames nothing', async () => {
    const { dst, copy } = make({ FILE: 'new text', SAME: 's' }, { file: 'old', same: 's' });
    await copy({ ignoreExisting: true, deleteAfter: true });
    expect(filesOf(dst)).toEqual({ file: 'old', same: 's' });
    await copy({ backup: true, deleteAfter: true });
    expect(filesOf(dst)).toEqual({ FILE: 'new text', 'FILE~': 'old', SAME: 's' });
  });

  test('files that wait in one --partial-dir are not mixed up', async () => {
    const source = { 'x/NAME': 'one', 'y/name': 'two' };
    const { dst, copy } = make(source);
    expect(await copy({ delayUpdates: true, partialDir: `${dst}/waiting` })).toMatchObject({ code: 0 });
    expect(filesOf(dst)).toEqual(source);
  });
}

describe.each(['HFS+', 'APFS'])('like %s', (kind) => {
  const make = (...trees) =>
    scene(sandbox(), HABITS[kind], ...trees.map((tree, at) => (at === 0 ? tree : storedAs(tree))));
  const storedAs = (tree) =>
    Object.fromEntries(Object.entries(tree).map(([path, value]) => [HABITS[kind].store(path), value]));
  onDiskThatFoldsCase(make);

  test.each([{}, { keepDirlinks: true }, { relative: true, impliedDirs: false }])(
    'nothing is written through a symlink that collides with a directory, under %o',
    async (options) => {
      const { dst, copy } = make({ Link: { link: 'real' }, 'link/f': 'f' }, { 'real/': {} });
      for (const _ of [1, 2])
        expect((await copy(options, ['./Link', options.relative ? './link/f' : 'link'])).said).toContain(
          collision('link', 'Link'),
        );
      expect(filesOf(dst)).toEqual({ Link: '-> real' });
    },
  );

  test('a received symlink is not followed under another spelling', async () => {
    const outside = sandbox();
    const { copy } = make({ Kept: { link: outside }, z: 'new text' }, { z: 'old' });
    expect(await copy({ backup: true, backupDir: 'kept' })).toMatchObject({ code: 23 });
    expect(names(outside)).toEqual([]);
  });

  test('renames symlinks, and links only what is stored', async () => {
    const source = { A: 'one', a: 'two', b: { hardLink: 'a' }, c: { hardLink: 'a' }, LINK: { link: 'b' } };
    const { dst, copy } = make(source, { link: { link: 'b' } });
    expect(await copy({ hardLinks: true, deleteAfter: true })).toMatchObject({ code: 23 });
    expect(filesOf(dst)).toEqual({ A: 'one', b: 'two', c: 'two', LINK: '-> b' });
    expect(lstatSync(`${dst}/b`).nlink).toBe(2);
  });

  test('--detect-renames does not take a respelled file for one that is going', async () => {
    const { dst, copy } = make({ FILE: 'text', copy: 'text' }, { file: 'text' });
    await copy({ detectRenames: true, deleteAfter: true, perms: true });
    expect([filesOf(dst), lstatSync(`${dst}/copy`).nlink]).toEqual([{ FILE: 'text', copy: 'text' }, 1]);
  });
});

describe.each(Object.keys(HABITS))('normal forms, like %s', (kind) => {
  const make = (...trees) => scene(sandbox(), HABITS[kind], ...trees);
  const { store } = HABITS[kind];

  test.each(DELETIONS)('a second run finds nothing to do, under %o', async (options) => {
    const { dst, calls, copy } = make({ [`${NFC}/${NFC}`]: 'text' });
    expect(await copy(options)).toMatchObject({ code: 0 });
    calls.length = 0;
    expect(await copy(options)).toEqual({ code: 0, said: [] });
    expect(calls.filter((call) => /^(rename|remove|make|create)/.test(call))).toEqual([]);
    expect(filesOf(dst)).toEqual({ [store(`${NFC}/${NFC}`)]: 'text' });
  });

  test.each(DELETIONS)('a change of form is followed where the disk can, under %o', async (options) => {
    const { src, dst, copy } = make({ [NFD]: 'text' });
    await copy();
    let time = OLD;
    for (const [from, to] of [
      [NFD, NFC],
      [NFC, NFD],
    ]) {
      renameSync(`${src}/${toText(from)}`, `${src}/${toText(to)}`);
      utimesSync(src, OLD, ++time);
      expect(await copy(options)).toMatchObject({ code: 0 });
      expect(filesOf(dst)).toEqual({ [store(to)]: 'text' });
    }
  });

  test('two forms collide, and the same one wins on each run', async () => {
    const { src, dst, copy } = make({ [NFC]: 'composed', [NFD]: 'apart' });
    for (const removeSourceFiles of [false, false, true, true]) {
      expect(await copy({ deleteAfter: true, removeSourceFiles })).toMatchObject({ code: 23 });
      expect(filesOf(dst)).toEqual({ [NFD]: 'apart' });
    }
    expect(filesOf(src)).toEqual({ [NFC]: 'composed' });
  });

  test('a composed rule protects a decomposed name', async () => {
    const { dst, copy } = make({ f: 'f' }, { [NFD]: 'mine' });
    await copy({ delete: true, exclude: [toText(NFC)] });
    expect(filesOf(dst)).toEqual({ f: 'f', [NFD]: 'mine' });
  });
});

test.each([undefined, 'case-sensitive APFS'])('a disk that tells cases apart gets both (%s)', async (kind) => {
  const source = { A: 'one', a: 'two', 'a.': 'three', 'Dir/x': 'x', 'dir/y': 'y', NEW: 'n' };
  const { dst, copy } = scene(sandbox(), HABITS[kind], source, { new: 'n' });
  for (const dryRun of [true, false]) expect(await copy({ deleteAfter: true, dryRun })).toMatchObject({ code: 0 });
  expect(filesOf(dst)).toEqual(source);
});

test('an ordinary disk is asked twice more for each directory, however many files it has', async () => {
  const tree = Object.fromEntries(Array.from({ length: 50 }, (_, at) => [`f${at}`, '']));
  const { calls, copy } = scene(sandbox(), { key: String, store: String }, tree, tree);
  await copy();
  expect(calls.filter((call) => call === 'stat').length).toBeLessThan(50 + 6);
});

describeUnless(DISKS['exfat-fuse'].obstacle)('exfat-fuse', () => {
  const disk = sandbox();
  let unmount;
  beforeAll(async () => {
    unmount = await DISKS['exfat-fuse'].mount(disk);
  });
  afterAll(() => unmount?.());
  const make = (...trees) => scene(disk, undefined, ...trees);
  onDiskThatFoldsCase(make);

  const ROLES = {
    'a client of rsync': (src, dst, ...words) => kitesync([...words, ...via(RSYNC), `host:${src}/`, dst]),
    'a server to rsync': (src, dst, ...words) => run(RSYNC, [...words, ...via(KITESYNC), `${src}/`, `host:${dst}`]),
    'a server in streams': (src, dst, ...words) =>
      kitesync([...words, '--streams=2', ...via(KITESYNC), `${src}/`, `host:${dst}`]),
  };
  test.each(Object.keys(ROLES))('as %s', async (role) => {
    const { src, dst } = make(
      { 'Dir/FILE': 'new text', A: 'one', a: 'two', 'D/f': 'one', 'd/f': 'two' },
      { 'dir/file': 'old' },
    );
    const first = await ROLES[role](src, dst, '-rti', '--delete');
    expect(first).toMatchObject({ code: 23, stdout: expect.stringContaining('renamed dir to Dir\n') });
    expect(first.stderr).toContain(collision('a', 'A'));
    expect(first.stderr).toContain(collision('d/f', 'D/f'));
    expect(await ROLES[role](src, dst, '-rt', '--remove-source-files')).toMatchObject({ code: 23 });
    expect([filesOf(src), filesOf(dst)]).toEqual([
      { a: 'two', 'd/f': 'two' },
      { 'Dir/FILE': 'new text', A: 'one', 'D/f': 'one' },
    ]);
  });

  test.each(Object.keys(ROLES).slice(0, 2))('as %s, waits for a list that is far ahead', async (role) => {
    const files = { 'Dir/x': 'newcomer', 'Dir/y': 'changed', 'dir/x': 'kept' };
    const { src, dst } = make(files, { 'dir/x': 'kept', 'dir/y': 'old' });
    // More entries than a sender lists unasked, none of which needs a request.
    await sh('for d in $(seq 12); do mkdir Z$d; (cd Z$d; seq 1000 | xargs touch); done', src);
    const { code, stderr } = await ROLES[role](src, dst, '-rt', '--existing');
    expect([code, stderr]).toEqual([23, expect.stringContaining(collision('Dir/x', 'dir/x'))]);
    // FUSE keeps each spelling's old size for a second.
    await expect.poll(() => filesOf(dst), { timeout: 10_000 }).toEqual({ 'dir/x': 'kept', 'dir/y': 'changed' });
  });

  test.each(['push', 'pull'])('the streams of a %s fill merged directories, and leave their spelling', async (way) => {
    const files = (top, first) =>
      Array.from({ length: 8 }, (_, n) => [`${top}/${first + n}`, noise(300_000, first + n)]);
    const { src, dst } = make(Object.fromEntries([...files('Dir', 0), ...files('dir', 8)]));
    const paths = way === 'push' ? [`${src}/`, `host:${dst}`] : [`host:${src}/`, dst];
    const { code, stdout } = await kitesync(['-rtv', '--streams=4', ...via(KITESYNC), ...paths]);
    expect([code, stdout.includes('renamed'), names(dst), names(dst, 'Dir').length]).toEqual([0, false, ['Dir'], 16]);
  });

  test('--watch lets no change in a merged directory replace the file of another', async () => {
    const { src, dst } = make({ 'Dir/sub/f': 'first', 'dir/sub/g': 'g' });
    const { events } = await watching(`${src}/`, dst, { recursive: true, times: true });
    writeFileSync(`${src}/dir/sub/f`, 'other');
    const expected = expect.arrayContaining([collision('dir/sub/f', 'Dir/sub/f')]);
    await reaches(() => events.map(({ message }) => message), expected);
    expect(filesOf(dst)).toEqual({ 'Dir/sub/f': 'first', 'Dir/sub/g': 'g' });
  });

  test.each(['--delete', '--inplace --no-W'])(
    'a --backup-dir keeps names that collide there, under %s',
    async (words) => {
      const old = { A: 'one', a: 'two', 'a~2': 'three', 'D/x': 'four', 'd/x': 'five', 'E/x': 'six', e: 'seven' };
      const tree = (top, text) => Object.entries(old).map(([path, data]) => [`${top}/${path}`, data + text]);
      const sources = words === '--delete' ? [['src/', {}]] : tree('src', ', changed');
      const cwd = build(sandbox(), Object.fromEntries([...sources, ...tree('dst', '')]));
      const kept = mkdtempSync(`${disk}/kept`);
      await kitesync(['-rt', ...words.split(' '), `--backup-dir=${kept}`, 'src/', 'dst/'], { cwd });
      expect(filesOf(`${cwd}/dst`)).toEqual(filesOf(`${cwd}/src`));
      expect(Object.values(filesOf(kept)).sort()).toEqual(Object.values(old).sort());
    },
  );

  test("a --backup-dir keeps an earlier run's backup of a name that collides there", async () => {
    const kept = mkdtempSync(`${disk}/kept`);
    for (const old of [{ A: 'one', 'D/x': 'two' }, { a: 'three', 'd/x': 'four' }, { a: 'five' }]) {
      const cwd = build(sandbox(), { 'src/': {}, 'dst/': {} });
      build(`${cwd}/dst`, old);
      await kitesync(['-r', '--delete', `--backup-dir=${kept}`, 'src/', 'dst/'], { cwd });
    }
    expect(filesOf(kept)).toEqual({ A: 'one', 'D/x': 'two', 'a~2': 'five', 'd~2/x': 'four' });
  });

  test('a dry run into a new directory reports collisions', async () => {
    const { src, dst } = make({ 'sub/A': '', 'sub/a': '' });
    const { code, stderr } = await kitesync(['-rn', `${src}/`, `${dst}/new`]);
    expect([code, stderr.split('\n')[0], names(dst)]).toEqual([23, collision('sub/a', 'sub/A'), []]);
  });

  test("a module's filter holds for every spelling", async () => {
    const hidden = { secret: 'hidden', 'dir/key': 'hidden', 'open/NOTES.TXT': 'hidden' };
    const { src, dst } = make(
      { SECRET: 'x', 'DIR/key': 'x', '.HTACCESS': 'x', 'open/notes.txt': 'x', Fine: 'f' },
      { ...hidden, fine: 'f' },
    );
    const rules = '- secret - /dir/key - .htaccess + /open/*.txt - /open/*';
    const { rsync, directory } = await serving(
      `${AS_OURSELVES}[m]\npath = ${dst}\nread only = no\nfilter = ${rules}\n`,
      { 'got/': {} },
    );
    expect(await rsync(`-rt --delete ${src}/ :m/`)).toMatchObject({ code: 23 });
    expect(await rsync(`-rt ${src}/SECRET :m/Secret`)).toMatchObject({ code: 3 });
    expect(filesOf(dst)).toEqual({ ...hidden, Fine: 'f' });
    expect(await rsync('-r :m/SECRET :m/DIR/ :m/Dir/KEY :m/open/notes.txt :m/FINE got/')).toMatchObject({ code: 23 });
    expect(filesOf(`${directory}/got`)).toEqual({ FINE: 'f' });
  });

  test('--watch follows a change of case, and keeps a winner when only its namesake changes', async () => {
    const { src, dst } = make({ 'd/file': 'f', 'd/A': 'winner' });
    const { events } = await watching(`${src}/`, dst, { recursive: true, times: true });
    renameSync(`${src}/d/file`, `${src}/d/FILE`);
    await reaches(() => filesOf(dst), { 'd/FILE': 'f', 'd/A': 'winner' });
    writeFileSync(`${src}/d/a`, 'other');
    await reaches(() => events.map(({ message }) => message), expect.arrayContaining([collision('d/a', 'd/A')]));
    expect(filesOf(dst)).toEqual({ 'd/FILE': 'f', 'd/A': 'winner' });
  });
});

describe('--iconv=utf-8-mac', () => {
  test.each([
    ['é한が', 'e\u0301\u1112\u1161\u11abか\u3099'],
    ['\u2126\u2260\uf900\u{2f800}\u1b06', '\u2126\u2260\uf900\u{2f800}\u1b06'],
    ['=\u0338', '=\u0338'],
  ])("%s has Apple's decomposed form", (composed, decomposed) => {
    expect(toText(appleForm(fromText(composed), 'NFD'))).toBe(decomposed);
    expect(toText(appleForm(fromText(decomposed), 'NFC'))).toBe(composed);
  });

  test('converts both ways, with rsync too', async () => {
    const cwd = build(sandbox(), { [`src/${NFC}/l`]: { link: NFC } });
    const copy = async (...words) =>
      expect(await kitesync(['-a', ...words], { cwd })).toMatchObject({ code: 0, stderr: '' });
    await copy('--iconv=utf8-mac,utf-8', ...via(RSYNC), `host:${cwd}/src/`, 'pulled');
    await copy('--iconv=UTF-8-MAC,utf-8', ...via(RSYNC), 'pulled/', `host:${cwd}/pushed`);
    await copy('--iconv=utf-8,utf-8-mac', 'src/', 'local');
    await copy('--iconv=utf-8-mac', ...via(KITESYNC), 'src/', `host:${cwd}/both`);
    for (const [name, form] of Object.entries({ pulled: NFD, pushed: NFC, local: NFD, both: NFD }))
      expect(filesOf(`${cwd}/${name}`)).toEqual({ [`${form}/l`]: `-> ${toText(form)}` });
  });

  test.each(['utf-8,utf-8-mac', 'utf-8-mac,utf-8'])('reports names that %s makes one', async (iconv) => {
    const { src, dst, copy } = scene(sandbox(), undefined, { [NFC]: 'composed', [NFD]: 'apart' });
    const { code, said } = await copy({ iconv, removeSourceFiles: true });
    expect([code, said]).toEqual([23, expect.arrayContaining([expect.stringContaining(`"${NFD}" and "${NFC}"`)])]);
    expect([src, dst].flatMap((root) => Object.values(filesOf(root))).sort()).toEqual(['apart', 'composed']);
  });
});

test.each([
  ['Straße', 'STRASSE'],
  ['ΟΔΟΣ', 'οδοσ'],
  ['.g\u200cit', '.git'],
  ['\u212a', 'k'],
  ['dir. /name.', 'dir/name'],
])('%s may be %s to some disk', (one, other) => {
  expect(foldedKey(fromText(one))).toBe(foldedKey(fromText(other)));
});
