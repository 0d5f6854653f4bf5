// Small cases in which rsync's result is easy to miss. Each is run by rsync too.
import { statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { KITESYNC, kitesync, RSYNC, run, sandbox, sh, via } from '../../support/run.js';
import { build, OLD, read } from '../../support/tree.js';

const ROUTES = {
  local: (from, to) => [from, to],
  push: (from, to) => [from, `host:${to}`],
  pull: (from, to) => [`host:${from}`, to],
};
const filesIn = (directory) => sh('find . -type f | sort', directory);

describe.each(Object.entries(ROUTES))('%s', (route, pathsOf) => {
  /** `look` must give the same with kitesync as the client or the server as with rsync alone. */
  async function agree(tree, options, look, [from, to] = ['src/', 'dst/']) {
    const outcome = async ([client, server]) => {
      const cwd = build(sandbox(), tree);
      const words = ['-a', ...options.replaceAll('CWD', cwd).split(' '), ...via(server), ...pathsOf(from, to)];
      const { code, stdout } = await run(client, words, { cwd, env: { HOME: cwd } });
      return [code, await look(cwd, stdout)];
    };
    const expected = await outcome([RSYNC, RSYNC]);
    expect(await outcome([KITESYNC, RSYNC])).toEqual(expected);
    if (route !== 'local') expect(await outcome([RSYNC, KITESYNC])).toEqual(expected);
    return expected[1];
  }

  test.each([
    '-C --delete-excluded',
    '-C --delete --protocol=29',
    '-f-C --delete-excluded',
    '-f:C -f-r_*.x --delete-excluded',
    '--partial-dir=part --delete-excluded',
    '--partial-dir=part --delete --protocol=29',
  ])('%s deletes what rsync deletes', async (options) => {
    const extras = 'y.o y.c y.u y.x gone/g.o part/p gone/part/p'.split(' ').map((name) => [`dst/${name}`, '']);
    const lists = { '.cvsignore': '*.u', 'src/.cvsignore': '*.c', 'dst/.cvsignore': '*.c' };
    await agree({ ...lists, ...Object.fromEntries(extras) }, options, (cwd) => filesIn(`${cwd}/dst`));
  });

  test('an absolute rule sees a source and a destination as they are written', async () => {
    const tree = { 'src/secret': '', 'src/f': '', 'dst/kept': '', from: { link: 'src' }, to: { link: 'dst' } };
    const options = '--delete -f-/_CWD/from/secret -f-/_CWD/to/kept';
    expect(await agree(tree, options, (cwd) => filesIn(`${cwd}/dst`), ['from/', 'to/'])).toBe('./f\n./kept\n');
  });

  test.each([
    ['a directory', { 'dst/a/': {} }],
    ['a symlink', { 'dst/a': { link: 'b' } }],
  ])('-H links to the copy that is there when %s has another of its names', async (_, taken) => {
    const group = { 'src/a': 'data', 'src/b': { hardLink: 'src/a' }, 'dst/b': 'data', other: { hardLink: 'dst/b' } };
    expect(await agree({ ...group, ...taken }, '-H', (cwd) => statSync(`${cwd}/other`).nlink)).toBe(3);
  });

  test('a second try in place does not itemize the changes of the first', async () => {
    const tree = { 'src/f': 'aaaaaaaa', 'dst/f': { data: 'bb', mode: 0o600, time: OLD - 9 } };
    const items = await agree(tree, '-i --append-verify', (_, stdout) => stdout.match(/f\S{9}(?= f$)/gm));
    expect(items).toEqual(['f.stp.....', 'f..t......']);
  });
});

/** Stands before rsync, and gives it the habits of openrsync: protocol 27, and no patience with a closed input. */
const STAND_IN = `#!/usr/bin/env node
const { spawn } = require('node:child_process');
const server = spawn('rsync', ['--protocol=27', ...process.argv.slice(2)], { stdio: ['pipe', 'pipe', 'inherit'] });
process.stdin.on('data', (chunk) => server.stdin.write(chunk)).on('end', () => process.exit(14));
server.on('close', (code) => setTimeout(() => process.exit(code), 100));
let held = Buffer.alloc(0);
let greeting = 8;
let markers = 0;
server.stdout.on('data', (chunk) => {
  process.stdout.write(chunk.subarray(0, greeting));
  held = Buffer.concat([held, chunk.subarray(greeting)]);
  greeting = Math.max(0, greeting - chunk.length);
  while (held.length >= 4 && held.length >= 4 + held.readUIntLE(0, 3)) {
    const frame = held.subarray(0, 4 + held.readUIntLE(0, 3));
    held = held.subarray(frame.length);
    // The builds that repeat markers also give no totals, which come after the last.
    if (process.env.TIMES > 1 && markers >= 2) continue;
    markers += frame.toString('hex').split('ffffffff').length - 1;
    const hex = frame.subarray(4).toString('hex');
    const data = (process.env.TIMES > 1 && markers >= 2 ? hex.replace(/(ffffffff)(?!.*ffffffff).*/, '$1') : hex).replaceAll('ffffffff', 'ffffffff'.repeat(process.env.TIMES));
    const header = Buffer.from(frame.subarray(0, 4));
    header.writeUIntLE(data.length / 2, 0, 3);
    process.stdout.write(Buffer.concat([header, Buffer.from(data, 'hex')]));
  }
});
`;

test.each([1, 2])('a pull ends well from an openrsync that gives each end-of-phase marker %i times', async (times) => {
  const cwd = build(sandbox(), { 'src/f': 'data', 'server.cjs': { data: STAND_IN, mode: 0o755 } });
  // The first run has a file to wait for, and the second ends both phases at once.
  for (const _ of ['new', 'unchanged']) {
    const words = ['-rt', '--checksum-seed=1', ...via(`${cwd}/server.cjs`), 'host:src/', 'dst'];
    const result = await kitesync(words, { cwd, env: { TIMES: times } });
    expect([result, read(cwd, 'dst/f')]).toEqual([{ code: 0, stdout: '', stderr: '' }, 'data']);
  }
});

test('a push ends well to an openrsync', async () => {
  const cwd = build(sandbox(), { 'src/f': 'data', 'server.cjs': { data: STAND_IN, mode: 0o755 } });
  const words = ['-rt', '--checksum-seed=1', ...via(`${cwd}/server.cjs`), 'src/', 'host:dst'];
  const result = await kitesync(words, { cwd, env: { TIMES: 1 } });
  expect([result, read(cwd, 'dst/f')]).toEqual([{ code: 0, stdout: '', stderr: '' }, 'data']);
});
