// Habits and faults of the programs at the other end.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { Connection } from '../../../src/engine/transfer/connection/connection.ts';
import { KITESYNC, kitesync, RSYNC, run, sandbox, start, until, via } from '../../support/run.js';
import { build, names, noise, OLD, read } from '../../support/tree.js';

test("no frame is longer than gokrazy's rsync accepts", async () => {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const socket = connect(server.address().port, '127.0.0.1');
  const [[far]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')]);
  const connection = new Connection({ input: socket, output: socket }, new AbortController().signal);
  const data = noise(3 * 256 * 1024 + 1);
  connection.multiplex(true);
  connection.writer.data(data);
  connection.flush();
  connection.hangUp();
  const payloads = [];
  for (let rest = await buffer(far); rest.length > 0; rest = rest.subarray(4 + payloads.at(-1).length))
    payloads.push(rest.subarray(4, 4 + rest.readUIntLE(0, 3)));
  server.close();
  expect([Math.max(...payloads.map(({ length }) => length)), Buffer.concat(payloads).equals(data)]).toEqual([
    256 * 1024,
    true,
  ]);
});

/** Stands before rsync at protocol 27, and heads its one file of 6 bytes as gokrazy's rsync would. */
const OWN_HEAD = `#!/usr/bin/env node
const server = require('node:child_process').spawn('rsync', ['--protocol=27', ...process.argv.slice(2)], { stdio: [0, 'pipe', 2] });
server.stdout.on('data', (chunk) => {
  const at = chunk.indexOf('\\x06\\0\\0\\0hello');
  if (at >= 0) Buffer.from(Int32Array.of(1, 700, 16, 6).buffer).copy(chunk, at - 16);
  process.stdout.write(chunk);
});
`;

test.each([
  ['a new file', {}, [], 0, 'hello\n'],
  ['a changed file', { 'dst/f': { data: 'old', time: OLD - 9 } }, [], 0, 'hello\n'],
  ['a file in place', { 'dst/f': 'an older one' }, ['--inplace'], 0, 'hello\n'],
  ['no file to append to', { 'dst/f': '' }, ['--append'], 2, ''],
])('a sender may give block sizes of its own for %s', async (_, tree, options, code, content) => {
  const cwd = build(sandbox(), { 'src/f': 'hello\n', 'server.cjs': { data: OWN_HEAD, mode: 0o755 }, ...tree });
  const result = await kitesync(['-t', ...options, ...via(`${cwd}/server.cjs`), 'host:src/f', 'dst/'], { cwd });
  expect([result.code, read(cwd, 'dst/f')], result.stderr).toEqual([code, content]);
});

describe('--append with another file as the basis', () => {
  const text = (size) => noise(size).toString('latin1');
  const TREE = {
    'src/grown.2': text(90_000),
    'old/grown.2': { data: text(50_000), time: OLD - 9 },
    'dst/grown.1': { data: text(50_000), time: OLD - 9 },
  };
  const SHRUNK = { 'src/shrunk.2': 'new', 'old/shrunk.2': 'longer', 'dst/shrunk.1': 'longer' };
  const BASES = ['--link-dest=../old', '--copy-dest=../old', '--compare-dest=../old'];

  test.each([...BASES, '-M--link-dest=../old'])('is not pushed to rsync with %s', async (basis) => {
    const cwd = build(sandbox(), TREE);
    const { code, stderr } = await kitesync(['-a', '--append', basis, ...via(RSYNC), 'src/', 'host:dst/'], { cwd });
    expect([code, stderr, names(cwd, 'dst')]).toEqual([1, expect.stringContaining('Use --partial'), ['grown.1']]);
  });

  test.each([
    ['--link-dest=../old', KITESYNC],
    ['--fuzzy', RSYNC],
  ])('%s is pushed whole to %s', async (basis, server) => {
    const cwd = build(sandbox(), { ...TREE, ...SHRUNK });
    const { code } = await kitesync(['-a', '--append', basis, ...via(server), 'src/', 'host:dst/'], { cwd });
    expect([code, read(cwd, 'dst/grown.2') === TREE['src/grown.2'], read(cwd, 'dst/shrunk.2')]).toEqual([
      0,
      true,
      'new',
    ]);
  });

  test.each(['--append --link-dest=../old', '--append-verify --fuzzy'])(
    'leaves no zeros in rsync %s',
    async (words) => {
      const cwd = build(sandbox(), TREE);
      const { code } = await run(RSYNC, ['-a', ...words.split(' '), ...via(KITESYNC), 'host:src/', 'dst/'], { cwd });
      expect([code, read(cwd, 'dst/grown.2') === TREE['src/grown.2']]).toEqual([0, true]);
    },
  );
});

test('rsync removes the sources of a pull as they arrive, so that an interruption leaves few', async () => {
  const files = Array.from({ length: 60 }, (_, n) => [`src/${n}`, noise(100_000, n)]);
  const cwd = build(sandbox(), { ...Object.fromEntries(files), 'dst/': {} });
  const words = ['-a', '--remove-source-files', '--bwlimit=500', ...via(RSYNC), 'host:src/', 'dst/'];
  const { child, finished } = start(KITESYNC, words, { cwd });
  await until(() => names(cwd, 'src').length < files.length);
  child.kill();
  expect((await finished).code).toBe(20);
  const [left, arrived] = [names(cwd, 'src'), names(cwd, 'dst')];
  expect([arrived.length < 40, new Set([...left, ...arrived]).size]).toEqual([true, files.length]);
});
