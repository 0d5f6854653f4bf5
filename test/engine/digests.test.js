// Between two kitesyncs, a directory that has not changed crosses as a digest. Nothing else may show that it did.
import * as fs from 'node:fs';
import { dirname } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { RecordCodec } from '../../src/engine/wire/digests.ts';
import { Reader, STARVED } from '../../src/engine/wire/reader.ts';
import { Writer } from '../../src/engine/wire/writer.ts';
import { AS_OURSELVES, startDaemon } from '../support/daemons.js';
import { runOverWire, toldIn } from '../support/inside.js';
import { testAsRoot } from '../support/needs.js';
import { sample, trees } from '../support/random-trees.js';
import {
  isRoot,
  KITESYNC,
  kitesync,
  program,
  RSYNC,
  run,
  SHELL,
  sandbox,
  sh,
  unprivileged,
  via,
} from '../support/run.js';
import { build, giveAway, names, OLD, snapshot } from '../support/tree.js';

const WAYS = ['push', 'pull'];
const withCopy = (tree, top = 'dst') => ({
  ...tree,
  ...Object.fromEntries(Object.entries(tree).map(([path, value]) => [path.replace(/^src/, top), value])),
});

describe('one change to one name, at either end', () => {
  const isFile = (stat) => stat.isFile();
  const any = () => true;
  /** Each has the names that it suits, and leaves the name's time to be put back unless it sets one. */
  const CHANGES = {
    size: [isFile, (path) => fs.appendFileSync(path, 'x')],
    time: [any, (_, { mtimeMs }) => mtimeMs / 1000 + 1],
    nanoseconds: [isFile, (_, { mtimeMs }) => mtimeMs / 1000 + 0.5],
    mode: [(stat) => !stat.isSymbolicLink(), (path, { mode }) => fs.chmodSync(path, mode ^ 0o004)],
    target: [
      (stat) => stat.isSymbolicLink(),
      (path, { size }) => replace(path, () => fs.symlinkSync('z'.repeat(size), path)),
    ],
    type: [(stat) => !stat.isDirectory(), (path) => replace(path, () => fs.mkdirSync(path))],
    'hard link': [isFile, (path) => fs.linkSync(path, `${path}2`)],
    name: [any, (path) => fs.renameSync(path, `${path}2`)],
    removal: [any, (path) => fs.rmSync(path, { recursive: true })],
    'extra file': [any, (path) => fs.writeFileSync(`${path}2`, '')],
    xattr: [isFile, async (path) => void (await sh(`setfattr -n user.a -v 1 '${path}'`))],
    ACL: [isFile, async (path) => void (await sh(`setfacl -nm u:7:r '${path}'`))],
    ...(isRoot && {
      owner: [any, (path) => fs.lchownSync(path, 7, 0)],
      group: [any, (path) => fs.lchownSync(path, 0, 7)],
    }),
  };
  const replace = (path, make) => void [fs.rmSync(path), make()];
  const BASE = { 'src/x/y/file': 'file', 'src/x/y/link': { link: 'file' } };
  const kinds = Object.keys(CHANGES);
  const mixes = ['--delete', '--delete-after', '--delete-delay --delay-updates', '--del -b', '--delete --jobs=8'];
  const cases = sample(4 * kinds.length, trees('src'), fc.nat(), fc.constantFrom(...WAYS), fc.constantFrom(...mixes));

  async function observe(tree, kind, end, choice, way, mix, digests) {
    const root = build(sandbox(), withCopy({ ...tree, ...BASE }));
    const [suits, change] = CHANGES[kind];
    const paths = Object.keys(snapshot(`${root}/${end}`))
      .slice(1)
      .map((name) => `${root}/${end}/${name}`);
    const suited = paths.filter((path) => suits(fs.lstatSync(path)));
    const path = suited[choice % suited.length];
    const stat = fs.lstatSync(path);
    const time = await change(path, stat);
    if (fs.lstatSync(path, { throwIfNoEntry: false })) fs.lutimesSync(path, OLD, time ?? stat.mtimeMs / 1000);
    fs.utimesSync(dirname(path), OLD, OLD);
    const words = ['-aHAXiP', '-@-1', ...mix.split(' ')];
    const { events, exitCode, statistics } = await runOverWire(way, words, `${root}/src/`, `${root}/dst/`, digests);
    const { listed, totalSize } = statistics;
    const [source, copy] = ['src', 'dst'].map((top) => snapshot(`${root}/${top}`));
    return { exitCode, told: toldIn(events, root), listed, totalSize, source, copy };
  }

  for (const [number, [tree, choice, way, mix]] of cases.entries()) {
    const [kind, end] = [kinds[(number >> 1) % kinds.length], ['src', 'dst'][number % 2]];
    test(`${number}: ${kind} in ${end} is found by a ${way} with ${mix}`, async () => {
      const seen = await observe(tree, kind, end, choice, way, mix, 'always');
      expect(seen).toEqual(await observe(tree, kind, end, choice, way, mix, 'never'));
      expect(seen.told).not.toEqual([]);
      if (!mix.includes('-b')) expect(seen.copy).toEqual(seen.source);
    });
  }
});

describe('a large tree', () => {
  const TREE = Object.fromEntries(
    Array.from({ length: 600 }, (_, at) => [
      `src/${'abc'[at % 3]}/${at % 4}/${(at * 7919) % 10007}.txt`,
      { data: `${at}`, time: OLD + 0.5 },
    ]),
  );
  const CHANGED = { ...withCopy({ ...TREE, 'src/a/link': { link: '0' } }), 'src/b/2/new': 'new' };
  /** The whole list takes more than 6,000 bytes, and the one changed directory's about 600. */
  const SMALL_LIST = 2000;
  const pathsFor = (way, prefix = 'host:', to = 'dst/') =>
    way === 'push' ? ['src/', prefix + to] : [`${prefix}src/`, to];
  const listSize = ({ stdout }) => Number(/File list size: ([\d,]+)/.exec(stdout)[1].replace(',', ''));
  /** Without the figures of bytes and time. How far an incremental list has come depends on the time too. */
  const shown = ({ code, stdout, stderr }) => ({
    code,
    stderr,
    lines: stdout
      .replace(/\r[^\n]*\(xfr#/g, '(xfr#')
      .split('\n')
      .filter((line) => !/^(File list|Total bytes|sent |total size| *\d+ files\.\.\.)/.test(line)),
  });

  async function compare(words, { tree = CHANGED, setup, options } = {}) {
    const [on, off] = await Promise.all(
      ['auto', 'never'].map(async (KITESYNC_DIGESTS) => {
        const cwd = build(sandbox(), tree);
        await setup?.(cwd);
        const result = await kitesync(['--stats', ...via(KITESYNC), ...words], {
          cwd,
          env: { KITESYNC_DIGESTS },
          ...options,
        });
        return { size: listSize(result), seen: { ...shown(result), tree: { ...snapshot(cwd), '.': '' } } };
      }),
    );
    expect(on.seen).toEqual(off.seen);
    expect(off.size).toBeGreaterThan(2 * SMALL_LIST);
    return on.size;
  }

  test.for([
    ['push', '-avzP --delete'],
    ['pull', '-aHAXiP --delete'],
    ['push', '-aiP --delete-after'],
    ['pull', '-rlptHiP --safe-links --delete-delay --delay-updates'],
    ['push', '-ain --chmod=o+r --delete --exclude=1*'],
    ['pull', '-rtiO'],
  ])('is listed only where it has changed, in a %s with %s', async ([way, words]) => {
    expect(await compare([...words.split(' '), ...pathsFor(way)])).toBeLessThan(SMALL_LIST);
  });

  testAsRoot('has its owners compared as a list would give them', async () => {
    const asSeven = (cwd) => sh('chown -R 7:7 dst', cwd);
    expect(await compare(['-ai', '--chown=7:7', ...pathsFor('push')], { setup: asSeven })).toBeLessThan(SMALL_LIST);
    expect(await compare(['-ai', ...pathsFor('push')], { setup: asSeven })).toBeGreaterThan(SMALL_LIST);
    const plain = { setup: (cwd) => giveAway(`${cwd}/dst`), options: unprivileged };
    expect(await compare(['-ai', ...pathsFor('pull')], plain)).toBeLessThan(SMALL_LIST);
  });

  test.for(WAYS)('is linked to the last copy without a list, in a %s', async (way) => {
    const words = ['-aiP', '--link-dest=../dst', ...pathsFor(way, 'host:', 'new/')];
    expect(await compare(words, { tree: { ...CHANGED, 'new/': {} } })).toBeLessThan(SMALL_LIST);
  });

  testAsRoot('is copied where it cannot be linked', async () => {
    const setup = (cwd) => [giveAway(cwd), fs.chownSync(`${cwd}/dst/a/0/${names(cwd, 'dst/a/0')[9]}`, 0, 65534)];
    const words = ['-ai', '--link-dest=../dst', ...pathsFor('push', 'host:', 'new/')];
    await compare(words, { tree: { ...CHANGED, 'new/': {} }, setup, options: unprivileged });
  });

  test('with a directory that cannot be read is reported as ever', async () => {
    const setup = async (cwd) => [giveAway(cwd), await sh('chmod 0 src/c/1 dst/c/1', cwd)];
    const cwd = build(sandbox(), CHANGED);
    await setup(cwd);
    const { code, stdout, stderr } = await kitesync(['-av', '--delete', ...via(KITESYNC), ...pathsFor('push')], {
      cwd,
      ...unprivileged,
    });
    expect([code, stderr.match(/opendir .*c\/1/g).length]).toEqual([23, 1]);
    expect(stdout).toContain('skipping file deletion');
  });

  test.for(WAYS)('crosses to a daemon as digests, in a %s', async (way) => {
    const cwd = build(sandbox(), CHANGED);
    const daemon = await startDaemon(KITESYNC, `${AS_OURSELVES}[all]\npath = ${cwd}\nread only = no\n`);
    const result = await kitesync(['-a', '--stats', ...pathsFor(way, `${daemon.url}/all/`)], { cwd }).finally(
      daemon.stop,
    );
    expect(listSize(result)).toBeLessThan(SMALL_LIST);
    expect(names(cwd, 'dst/b/2')).toContain('new');
  });

  test('is listed whole for rsync, which is started with the words that rsync would use', async () => {
    const cwd = build(sandbox(), {
      ...CHANGED,
      server: { data: `#!/bin/sh\necho "$@" >>words\nexec ${RSYNC} "$@"`, mode: 0o755 },
    });
    const words = ['-a', '--stats', ...via('./server'), ...pathsFor('push')];
    expect(listSize(await kitesync(words, { cwd }))).toBeGreaterThan(2 * SMALL_LIST);
    await run(RSYNC, words, { cwd });
    const [ours, theirs] = fs.readFileSync(`${cwd}/words`, 'latin1').split('\n');
    expect(/e\.\w+/.exec(ours)[0]).toBe(/e\.\w+/.exec(theirs)[0]);
  });

  test("reaches kitedist's hosts as digests", async () => {
    const server = { data: `#!/bin/sh\ntee -a "$(dirname "$0")/heard" | ${KITESYNC} "$@"`, mode: 0o755 };
    const cwd = build(sandbox(), { ...CHANGED, server, 'dst/c/3/extra': '' });
    fs.writeFileSync(`${cwd}/Distfile`, `${cwd}/src -> host\n install -oremove ${cwd}/dst ;\n`);
    const { code, stderr } = await run(program('kitedist'), ['-P', SHELL, `--rsync-path=${cwd}/server`], { cwd });
    expect(code, stderr).toBe(0);
    expect(Object.keys(snapshot(`${cwd}/dst`))).toEqual(Object.keys(snapshot(`${cwd}/src`)));
    expect(fs.statSync(`${cwd}/heard`).size).toBeLessThan(2 * SMALL_LIST);
  });
});

describe('records', () => {
  const text = fc.stringMatching(/^[a-z]{1,9}$/);
  const id = fc.constantFrom(0, 7, 2 ** 32 - 2);
  const owners = fc.array(fc.record({ uid: id, gid: id, user: text, group: text }), { minLength: 1 });
  const record = (known) =>
    fc.record({
      depth: fc.integer({ min: 1, max: 300 }),
      name: text,
      digest: fc.constant('0123456789abcde\xff'),
      size: fc.nat(),
      owners: fc.array(fc.constantFrom(...known), { maxLength: 4 }),
    });

  function encode(records) {
    const [writer, codec] = [new Writer(), new RecordCodec()];
    for (const each of records) codec.write(writer, each);
    codec.writeEnd(writer);
    return writer.buffer.subarray(0, writer.length);
  }

  function decode(bytes) {
    const [reader, { read }] = [new Reader(), new RecordCodec()];
    return [...bytes].flatMap((byte) => {
      reader.append(Buffer.of(byte));
      const value = reader.attempt(read);
      return value === STARVED ? [] : [value];
    });
  }

  test('come back as they were written, a byte at a time', () => {
    for (const [records] of sample(
      50,
      owners.chain((known) => fc.array(record(known))),
    ))
      expect(decode(encode(records))).toEqual([...records, false]);
  });

  test.for(['..', '.', '', 'a/b', 'a\0'])('are refused for the name %j', (name) => {
    expect(() => decode(encode([{ depth: 1, name, owners: [] }]))).toThrow(/unsafe pathname/);
  });
});
