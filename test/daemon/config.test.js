import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/daemon/config/load.ts';
import { PARAMETERS } from '../../src/daemon/config/parameters.ts';
import { SectionValues } from '../../src/daemon/config/section.ts';
import { serving } from '../support/daemons.js';
import { kitesync, sandbox, unprivileged } from '../support/run.js';
import { build } from '../support/tree.js';

function load(text, tree = {}) {
  const directory = build(sandbox(), { conf: text, ...tree });
  const env = { HERE: directory };
  const config = loadConfig(`${directory}/conf`, [], env);
  return { ...config, directory, get: (module, name) => new SectionValues(config.modules.get(module), env).get(name) };
}

const PLAIN = '[m]\npath = /srv/m\ncomment = a # b\nread only = no\n';

test.each([
  ['CRLF', PLAIN.replaceAll('\n', '\r\n')],
  ['a UTF-8 mark', `\xef\xbb\xbf${PLAIN}`],
  ['UTF-16', Buffer.from(`\ufeff${PLAIN}`, 'utf16le')],
  ['no final newline', PLAIN.trimEnd()],
  ['comments', `; caf\xe9\n  # ends in a backslash \\\n${PLAIN}`],
  ['other case and spacing', '  [ m ]\n\tPATH=/srv/m  \nComment = a # b\nRead  Only = NO # really\n'],
  ['a continued value', PLAIN.replace('/srv', '/s\\\nrv').replace('read only', 'readonly')],
  ['repeated sections', '[m]\npath = /srv/m\n[global]\ncomment = a # b\n[m]\nread only = no'],
])('a file with %s', (_, text) => {
  const { modules, get, problems } = load(text);
  expect([[...modules.keys()], get('m', 'path'), get('m', 'comment'), get('m', 'read only'), problems]).toEqual([
    ['m'],
    '/srv/m',
    'a # b',
    false,
    [],
  ]);
});

test('&include keeps its globals to itself, and &merge does not', () => {
  const parts = { 'd/a.conf': 'timeout = 1\n[a]', 'd/b.conf': '[b]', 'd/c.inc': 'timeout = 2', 'd/c.txt': '[never]' };
  const { modules, get } = load('&merge %HERE%/d\n&include %HERE%/d\n[last]\ncomment = %UNSET% 5%', parts);
  expect([...modules.keys()].map((name) => [name, get(name, 'timeout')])).toEqual([
    ['a', 1],
    ['b', 2],
    ['last', 2],
  ]);
  expect(get('last', 'comment')).toBe('%UNSET% 5%');
});

test('a file that includes itself is an error', () => {
  expect(load('&include %HERE%/conf').fatal.message).toMatch(/more than 16 deep/);
});

test('any text is read without an exception, and each problem has a line', () => {
  const directory = sandbox();
  const piece = fc.oneof(
    fc.constantFrom(...Object.keys(PARAMETERS), ...'[]=\n\n\\#%/:,@'),
    fc.string({ maxLength: 3 }),
  );
  fc.assert(
    fc.property(fc.array(piece, { size: 'medium' }), (pieces) => {
      writeFileSync(`${directory}/conf`, pieces.join(''));
      for (const { place } of loadConfig(`${directory}/conf`, [], {}).problems) expect(place).toMatch(/conf:\d+$/);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('mistakes never leave a module more open than was meant', async () => {
  const daemon = await serving(`log fine = x\nguid = y\njust words\npath = $HERE/m\nread only = no
    [noted]\nread only = yes # note\nlist = no # note
    [moved]\nhosts allow = 10.0.0.1 # was 127.0.0.1
    [slip]\nauth user = ann
    [garbled]\nhosts deny = 10.0.0.0/99
    [twice]\nexclude = file\nexclude = other
    [same]\nexclude = other\nexclude = other`);
  expect((await daemon.rsync('m/file :noted/')).stderr).toContain('module is read only');
  expect((await daemon.rsync(':')).stdout).not.toContain('noted');
  for (const module of ['moved', 'slip', 'garbled', 'twice']) expect((await daemon.rsync(`:${module}/`)).code).toBe(5);
  expect((await daemon.rsync(':same/')).stdout).toContain('file');
  const log = readFileSync(daemon.log, 'latin1');
  expect(log).toMatch(/conf:14: Unknown Parameter encountered: "auth user" \(did you mean "auth users"\?\)/);
  expect(log).toMatch(/conf:19: this "exclude" replaces the one before it/);
});

test('an edit holds from the next connection, and --dparam overrides a global', async () => {
  const daemon = await serving('comment = old\n[a]\npath = $HERE/m\n', undefined, { args: ['-M', 'comment=new'] });
  appendFileSync(daemon.config, `[b]\npath = ${daemon.directory}/m\n`);
  expect((await daemon.rsync(':')).stdout).toBe('a              \tnew\nb              \tnew\n');
});

test('--check-config reports every problem with its line', async () => {
  const lines = [
    'port = many',
    '[a]',
    'path = absent',
    'uid = no-such-user',
    'refuse options = delet',
    'filter = bad',
    '[b]',
    'auth users = ann',
    'secrets file = open',
    'port = 1',
    'charset = klingon',
  ];
  const cwd = build(sandbox(), { bad: lines.join('\n'), good: '[a]\npath = /\n', open: '' });
  const { code, stderr } = await kitesync(['--daemon', '--check-config', '--config=bad'], { cwd });
  expect([code, [...stderr.matchAll(/^bad:(\d+): /gm)].map(([, line]) => +line).sort((a, b) => a - b)]).toEqual([
    1,
    [1, 3, 4, 5, 6, 7, 9, 10, 11],
  ]);
  expect(await kitesync(['--check-config', '--config=good'], { cwd })).toMatchObject({ code: 0, stderr: '' });
});

test.for([
  ['path = /srv/caf\xc3\xa9  # public', 'path: "/srv/caf\\#303\\#251  # public": No such file'],
  ['auth users = ann\nsecrets file = secrets', 'the password of ann ends in a blank'],
  ['hosts deny = @guests', 'hosts deny: this system has no netgroups'],
])('--check-config shows what cannot be seen in %j', async ([lines, complaint]) => {
  const cwd = build(sandbox(), {
    conf: Buffer.from(`[m]\npath = .\n${lines}\n`, 'latin1'),
    secrets: { data: 'ann:pw \n', mode: 0o600 },
  });
  const { code, stderr } = await kitesync(['--check-config', '--config=conf'], { cwd, env: { KITESYNC_NO_FFI: '1' } });
  expect([code, stderr]).toEqual([1, expect.stringContaining(complaint)]);
});

test('--check-config tells a plain user what only root can do', async () => {
  const lines = [
    'pid file = /pid',
    '[m]',
    'path = .',
    'use chroot = yes',
    'uid = 0',
    'require tls = yes',
    'log file = /log',
  ];
  const cwd = build(sandbox(), { conf: [...lines, 'lock file = /lock', 'max connections = 1'].join('\n') });
  const { stderr } = await kitesync(['--check-config', '--config=conf'], { cwd, ...unprivileged });
  expect([...stderr.matchAll(/^conf:(\d+): /gm)].map(([, line]) => +line).sort()).toEqual([1, 4, 5, 6, 7, 9]);
  expect(stderr).toMatch(/uid: this needs root.*set "lock file"/s);
});

test('docs/daemon.md names every parameter', () => {
  const manual = readFileSync(new URL('../../docs/daemon.md', import.meta.url), 'utf8');
  expect(Object.keys(PARAMETERS).filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
