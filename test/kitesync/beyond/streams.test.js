import { spawn } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { Duplex, PassThrough, Transform } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, serving, startDaemon } from '../../support/daemons.js';
import { testUnless } from '../../support/needs.js';
import { KITESYNC, kitesync, LIBRARY, RSYNC, sandbox, sh, start, until, via } from '../../support/run.js';
import { startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, names, noise, OLD, read, snapshot } from '../../support/tree.js';

const { serve, sync } = await import(LIBRARY);
const SIZE = 600_000;
const FILES = Object.fromEntries([1, 2, 3, 4, 5, 6].map((seed) => [`src/d${seed % 2}/${seed}`, noise(SIZE, seed)]));
const HUGE = { 'src/huge': noise(6_000_000) };
const WAYS = ['push', 'pull'];

const pathsOf = (way, cwd, host = 'host:') =>
  way === 'push' ? [`${cwd}/src/`, `${host}${cwd}/dst`] : [`${host}${cwd}/src/`, `${cwd}/dst`];
const expectCopied = (cwd) => expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));

/** Each starts a server, and gives the two ends of its link. */
const SERVERS = {
  rsync(words) {
    const child = spawn(RSYNC, words, { stdio: ['pipe', 'pipe', 'ignore'] });
    return { input: child.stdin.on('error', () => {}), output: child.stdout };
  },
  kitesync(words) {
    const [input, output] = [new PassThrough(), new PassThrough()];
    const stream = Duplex.from({ readable: input, writable: output }).on('error', () => {});
    serve(stream, words).catch(() => {});
    return { input, output };
  },
};

/** Runs the library. `meddle` sees each chunk with its connection's number and count of bytes, and may return 'cut'. */
async function streamed(way, server, tree, options, meddle = () => {}) {
  const cwd = build(sandbox(), tree);
  const [bytes, events, cuts] = [[], [], []];
  const connect = (words) => {
    const number = bytes.push(0) - 1;
    const { input, output } = SERVERS[server](words);
    let isCut = false;
    const tap = () =>
      new Transform({
        transform(chunk, _, done) {
          bytes[number] += chunk.length;
          if (!isCut && meddle({ number, count: bytes[number], chunk, cwd, cuts }) === 'cut') cuts[number]();
          done(null, isCut ? undefined : chunk);
        },
      }).on('error', () => {});
    const [writable, readable] = [tap(), tap()];
    cuts.push(() => {
      isCut = true;
      writable.unpipe(input).resume();
      output.unpipe(readable).resume();
      input.end();
      readable.end();
    });
    writable.pipe(input);
    return Duplex.from({ writable, readable: output.pipe(readable) }).on('error', () => {});
  };
  const onEvent = (event) => events.push(event);
  const result = await sync(...pathsOf(way, cwd), { archive: true, streams: 3, connect, onEvent, ...options }).catch(
    (error) => error,
  );
  const warnings = events.flatMap(({ type, message }) => (type === 'warning' ? message : [])).join('\n');
  return { cwd, bytes, events, warnings, result };
}

test.each(WAYS)('in a %s, a lost connection hands its files on, and each is shown and counted once', async (way) => {
  const tree = { ...FILES, 'dst/d1/1': { data: 'old', time: OLD - 9 }, 'dst/extra': '' };
  const options = { deleteAfter: true, partial: true, backupDir: '../kept' };
  const { cwd, bytes, events, warnings, result } = await streamed(way, 'rsync', tree, options, ({ number, count }) =>
    number === 1 && count > 1.5 * SIZE ? 'cut' : undefined,
  );
  expect(warnings).toMatch(/1 of 3 connections lost/);
  expect(result).toMatchObject({ filesTransferred: 6, transferredSize: 6 * SIZE, deleted: { file: 1 } });
  expect(bytes.slice(2, 4).map((count) => Math.round(count / SIZE))).toEqual([2, 2]);
  expect(events.filter(({ type, kind }) => type === 'change' && kind === 'file')).toHaveLength(6);
  expect([names(cwd, 'kept/d1'), read(cwd, 'kept/d1/1')]).toEqual([['1'], 'old']);
  expectCopied(cwd);
});

test.each(WAYS)('in a %s, another connection ends the work of a first that is lost', async (way) => {
  const tree = { ...FILES, 'dst/d0/extra': '' };
  const { cwd, warnings, result } = await streamed(way, 'rsync', tree, { deleteAfter: true }, ({ number, cuts }) => {
    if (number === 1) cuts[0]();
  });
  expect(warnings).toMatch(/the first connection was lost/);
  expect(result).toMatchObject({ filesTransferred: 6, deleted: { file: 1 } });
  expectCopied(cwd);
});

test.each(
  WAYS.flatMap((way) => [
    [way, { inplace: true }, 'b/x', { 'dst/a/x': 'old', 'dst/b/x': { hardLink: 'dst/a/x' } }],
    [way, { keepDirlinks: true }, 'b/x', { 'dst/a/': {}, 'dst/b': { link: 'a' } }],
    [way, { backup: true }, 'a/x~', { 'dst/a/x': 'old' }],
  ]),
)('in a %s with %o, files that bear on one another stay on the first connection', async (way, options, later, old) => {
  const tree = { 'src/a/x': noise(SIZE), [`src/${later}`]: 'later', ...old };
  const { cwd, bytes } = await streamed(way, 'rsync', tree, options);
  expect([bytes.length, read(cwd, `dst/${later}`).slice(0, 9)]).toEqual([1, 'later']);
});

test('a loss ends the run where sending a file again would replace its backup', async () => {
  const options = { backup: true, ignoreTimes: true, deleteAfter: true };
  const { cwd, result } = await streamed(
    'pull',
    'rsync',
    { ...FILES, 'dst/extra': '' },
    options,
    ({ number, count }) => (number === 1 && count > SIZE / 2 ? 'cut' : undefined),
  );
  expect([result.exitCode, names(cwd, 'dst')]).toEqual([12, ['d0', 'd1', 'extra']]);
});

test.each(WAYS)('in a %s, a file that goes before its turn has vanished', async (way) => {
  const { result, warnings } = await streamed(way, 'kitesync', FILES, {}, ({ number, cwd }) => {
    if (number === 1) rmSync(`${cwd}/src/d1/1`, { force: true });
  });
  expect([result.exitCode, warnings]).toEqual([24, expect.stringMatching(/^file has vanished: ".*d1\/1"$/)]);
});

test.each(WAYS)('a %s splits a large file, and shares the ranges of a lost connection again', async (way) => {
  const { cwd, bytes, events, result } = await streamed(way, 'kitesync', HUGE, {}, ({ number, count }) =>
    number === 3 && count > SIZE ? 'cut' : undefined,
  );
  expect(result).toMatchObject({ filesTransferred: 1 });
  expect([bytes.length, Math.max(...bytes) < 2_200_000]).toEqual([7, true]);
  const progress = events.flatMap(({ transferredBytes }) => transferredBytes ?? []);
  expect(progress).toEqual(progress.toSorted((a, b) => a - b));
  expectCopied(cwd);
});

test.each(WAYS)('in a %s, a spoiled range never lands, and the file is sent again', async (way) => {
  const { cwd, warnings, events } = await streamed(way, 'kitesync', HUGE, {}, ({ number, chunk, count }) => {
    if (number === 2 && count < SIZE && chunk.length > 10_000) chunk[5000] ^= 1;
  });
  expect(warnings + JSON.stringify(events)).toMatch(/huge failed verification/);
  expectCopied(cwd);
});

test.each([
  ['push', 'SIGKILL'],
  ['pull', 'SIGTERM'],
])('a split %s that gets %s leaves the old file and nothing else', async (way, signal) => {
  const cwd = build(sandbox(), { ...HUGE, 'dst/huge': 'old' });
  const words = ['-aW', '--streams=2', '--bwlimit=200', ...via(KITESYNC), ...pathsOf(way, cwd)];
  const { child, finished } = start(KITESYNC, words);
  await until(() =>
    names(cwd, 'dst').some((name) => name !== 'huge' && /^\0*[^\0]{9}/.test(read(cwd, `dst/${name}`).slice(0, 99))),
  );
  child.kill(signal);
  await finished;
  expect([names(cwd, 'dst'), read(cwd, 'dst/huge')]).toEqual([['huge'], 'old']);
});

test.each([
  ['push', '--partial'],
  ['pull', '-S --partial-dir=.p'],
])('a split %s that is interrupted under %s does not send again what had arrived', async (way, options) => {
  const cwd = build(sandbox(), { ...HUGE, 'dst/': {} });
  const words = ['-a', '--streams=2', ...options.split(' '), ...via(KITESYNC), ...pathsOf(way, cwd)];
  const { child, finished } = start(KITESYNC, ['--bwlimit=1m', ...words]);
  const start200k = HUGE['src/huge'].toString('latin1', 0, 200_000);
  await until(() => names(cwd, 'dst').some((name) => read(cwd, `dst/${name}`).startsWith(start200k)));
  child.kill();
  await finished;
  await until(() => !names(cwd, 'dst').some((name) => name.includes('huge')));
  const { code, stdout } = await kitesync(['--stats', '--no-h', ...words]);
  expect([code, Number(/Matched data: (\d+)/.exec(stdout)[1]) > 190_000]).toEqual([0, true]);
  expectCopied(cwd);
});

test('--bwlimit is divided among the connections', async () => {
  const told = [];
  await streamed('pull', 'kitesync', { 'src/a': 'a', 'src/b': 'b' }, { bwlimit: 900 }, ({ chunk }) => {
    told.push(...(/--bwlimit=\d+/.exec(chunk.toString()) ?? []));
  });
  expect(told).toEqual(['--bwlimit=900', '--bwlimit=450', '--bwlimit=450']);
});

test.each([
  ['push', 1],
  ['pull', 3],
])('a %s makes do with a daemon that takes %d connections', async (way, most) => {
  const cwd = build(sandbox(), FILES);
  const config = `${AS_OURSELVES}[m]\npath = /\nread only = no\nmax connections = ${most}\n`;
  const daemon = await startDaemon(RSYNC, config);
  onTestFinished(daemon.stop);
  const { code, stdout, stderr } = await kitesync([
    '-a',
    '--bar',
    '--streams=6',
    ...pathsOf(way, cwd, `${daemon.url}/m`),
  ]);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/100% {2}3.43M\/3.43M.*\n$/)]);
  expect(stderr).toMatch(/^rsync: --streams: . of 6 connections refused \(@ERROR: max connections/);
  expectCopied(cwd);
});

test('our daemon takes ranges, asks for its password once, and may refuse them', async () => {
  const module = (name, more = '') => `[${name}]\npath = $HERE/${name}\nread only = no\n${more}\n`;
  const config = `${AS_OURSELVES}auth users = u\nsecrets file = $HERE/secrets\n${module('a', 'exclude = .*')}${module('b', 'refuse options = ranges')}`;
  const tree = { ...HUGE, secrets: { data: 'u:word\n', mode: 0o600 }, 'a/': {}, 'b/': {} };
  const { url, directory, log } = await serving(config, tree);
  for (const [name, complaint, connections] of [
    ['a', /^$/, 4],
    ['b', /refused.*ranges/, 3],
  ]) {
    const words = ['-a', '--streams=2', '--password-file=-', 'src/', `${url.replace('//', '//u@')}/${name}`];
    const { code, stderr } = await kitesync(words, { cwd: directory, input: 'word\n' });
    expect([code, stderr]).toEqual([0, expect.stringMatching(complaint)]);
    expect(snapshot(`${directory}/${name}`)).toEqual(snapshot(`${directory}/src`));
    expect(readFileSync(log, 'latin1').split(`rsync allowed access on module ${name}`)).toHaveLength(connections + 1);
  }
});

testUnless(WITHOUT_LOGIN)('OpenSSH asks once, even for more sessions than a login may have', async () => {
  const many = Object.fromEntries(Array.from({ length: 12 }, (_, seed) => [`src/${seed}`, noise(50_000, seed)]));
  const ask = { data: '#!/bin/sh\necho asked >>asked\necho phrase\n', mode: 0o755 };
  const cwd = build(sandbox(), { ...many, ask });
  const { command, logins } = await startSshd(cwd);
  await sh('ssh-keygen -qp -a 1 -N phrase -f user-key', cwd);
  const env = { SSH_ASKPASS: `${cwd}/ask`, SSH_ASKPASS_REQUIRE: 'force' };
  const words = ['-a', '--streams=12', '-e', command.replace('-o BatchMode=yes', ''), ...pathsOf('push', cwd)];
  const { code } = await kitesync(words, { cwd, env });
  expect([code, logins(), read(cwd, 'asked')]).toEqual([0, 1, 'asked\n']);
  expectCopied(cwd);
});

test.each([
  [{ streams: 2, delayUpdates: true }, '--streams cannot be used with --delay-updates'],
  [{ streams: 2, writeBatch: 'b' }, '--streams cannot be used with a batch file'],
  [{ streams: 2, remoteOption: '--fs=zip:z' }, '--streams cannot be used with --fs'],
  [{ streams: 0 }, '--streams=0: number too large or too small'],
  [{ streams: 2 }, '--streams is for a transfer with another machine'],
  [{ shard: '0/2' }, '--shard=0/2: expected K/N'],
  [{ shard: '1/2', removeSourceFiles: true }, '--shard cannot be used with --remove-source-files'],
  [{ shard: '1/2', backup: true, hardLinks: true }, '--shard cannot be used with --backup and -H'],
])('%j is refused', (options, message) => expect(sync('a', 'b', options)).rejects.toThrow(message));

test.each(['--streams=2', '--shard=1/2'])('a server refuses %s', (option) =>
  expect(serve(new PassThrough(), ['--server', option, '.', 'x'])).rejects.toThrow('is not for a server'),
);
