import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { isInNetwork, parseHostPattern } from '../../src/daemon/access/host-pattern.ts';
import { AS_OURSELVES, rawClient, serving, stalledClient } from '../support/daemons.js';
import { until } from '../support/run.js';
import { names } from '../support/tree.js';

const SECRETS = {
  'm/file': '',
  secrets: { data: '\xef\xbb\xbfann:first\r\n# bob:no\r\nbob:a:b c\r\neve:third\r\n@root:shared', mode: 0o600 },
};
const GUARDED = `${AS_OURSELVES}path = $HERE/m\nsecrets file = $HERE/secrets\n`;
const as = (USER, RSYNC_PASSWORD) => ({ env: { USER, RSYNC_PASSWORD } });

test('auth users: the first rule that matches decides', async () => {
  const daemon = await serving(`${GUARDED}[m]\nauth users = eve:deny a*:rw, bob @root:ro`, SECRETS);
  const code = async (args, ...login) => (await daemon.rsync(args, as(...login))).code;
  expect(await code('secrets :m/new', 'ann', 'first')).toBe(0);
  expect(await code('--protocol=29 :m/', 'bob', 'a:b c')).toBe(0);
  expect(await code('secrets :m/new', 'bob', 'a:b c')).toBe(1);
  expect(await code(':m/', 'root', 'shared')).toBe(0);
  for (const login of [
    ['ann', 'third'],
    ['eve', 'third'],
    ['al', ''],
    ['@root', 'shared'],
  ])
    expect(await code(':m/', ...login)).toBe(5);
  await daemon.logged(/auth failed on module m from .* for ann: password mismatch/);
  expect(readFileSync(daemon.log, 'latin1')).not.toMatch(/first|third|shared/);
});

test.each(['sha512', 'sha256', 'sha1', 'md5'])('a login with %s, unless "auth digest" wants more', async (digest) => {
  const daemon = await serving(`${GUARDED}auth users = ann\n[m]\n[strong]\nauth digest = sha256`, SECRETS);
  async function logIn(module) {
    const client = rawClient(daemon.port, `@RSYNCD: 32.0 ${digest}\n${module}\n`);
    await until(() => /(AUTHREQD |@ERROR).*\n/.test(client.heard));
    const proof = createHash(digest)
      .update(`first${/AUTHREQD (.*)/.exec(client.heard)?.[1]}`)
      .digest('base64');
    client.socket.end(`ann ${proof.replace(/=+$/, '')}\n`);
    return (await client.closed).includes('@RSYNCD: OK');
  }
  expect([await logIn('m'), await logIn('strong')]).toEqual([true, digest.length === 6]);
});

test('a secrets file that others can read admits no one, unless "strict modes" is off', async () => {
  const daemon = await serving(`${GUARDED}auth users = ann\n[m]\n[lax]\nstrict modes = no`, {
    'm/': {},
    secrets: 'ann:first',
  });
  expect((await daemon.rsync(':m/', as('ann', 'first'))).code).toBe(5);
  expect((await daemon.rsync(':lax/', as('ann', 'first'))).code).toBe(0);
});

test('hosts allow and hosts deny', async () => {
  const modules = {
    net: ['hosts allow = 10.0.0.1, 127.0.0.0/8', 0],
    other: ['hosts allow = 10.0.0.0/255.0.0.0 ::1', 5],
    name: ['hosts allow = localh*', 0],
    forward: ['hosts allow = localhost\nreverse lookup = no', 0],
    blind: ['hosts allow = localhost\nreverse lookup = no\nforward lookup = no', 5],
    excepted: ['hosts allow = 127.0.0.1\nhosts deny = *', 0],
    denied: ['hosts deny = 127.0.0.1', 5],
    neither: ['hosts allow = 10.0.0.1\nhosts deny = 10.0.0.2', 0],
  };
  const sections = Object.entries(modules).map(([name, [text]]) => `[${name}]\nreverse lookup = yes\n${text}\n`);
  const daemon = await serving(
    `path = $HERE/m\nreverse lookup = no\n${sections.join('')}[hidden]\nlist = no\nhosts deny = *`,
  );
  for (const [name, [, code]] of Object.entries(modules))
    expect((await daemon.rsync(`:${name}/`)).code, name).toBe(code);
  expect((await daemon.rsync(':hidden/')).stderr).toContain("Unknown module 'hidden'");
});

test.each([
  ['2001:db8::/32', '2001:db8:1::5', true],
  ['2001:db8::/ffff:ffff::', '2001:db9::', false],
  ['fe80::%eth0/64', 'fe80::1%eth1', false],
  ['0.0.0.0/0', '::1', false],
  ['10.1.2.3/23', '10.1.3.200', true],
])('%s holding %s is %s', (pattern, address, expected) => {
  expect(isInNetwork(address, parseHostPattern(pattern))).toBe(expected);
});

test('who may read and write', async () => {
  const daemon = await serving(
    `${AS_OURSELVES}path = $HERE/m\n[ro]\n[wo]\nread only = no\nwrite only = yes\n[yaj]\nis_writable = true\nis_readable = false`,
  );
  expect((await daemon.rsync('rsyncd.conf :ro/')).stderr).toContain('module is read only');
  expect((await daemon.rsync('--remove-source-files :ro/file .')).stderr).toContain('module is read only');
  for (const module of ['wo', 'yaj']) {
    expect((await daemon.rsync(`:${module}/`)).stderr).toContain('module is write only');
    expect((await daemon.rsync(`rsyncd.conf :${module}/${module}`)).code).toBe(0);
  }
  expect(names(daemon.directory, 'm')).toEqual(['file', 'wo', 'yaj']);
});

test('refuse options', async () => {
  const daemon = await serving(
    `${AS_OURSELVES}path = $HERE/m\nread only = no\n[some]\nrefuse options = c delete compress partial\n[few]\nrefuse options = * !a !v`,
  );
  for (const args of [
    '-c :some/',
    '-r --delete-after m/ :some/',
    '--zc=zstd :some/',
    '-r --partial m/ :some/',
    '-aH :few/',
    '-M--log-file=x :some/',
    '--iconv=utf8 :some/',
  ]) {
    expect(await daemon.rsync(args), args).toMatchObject({
      code: 4,
      stderr: expect.stringContaining('configured to refuse'),
    });
  }
  expect((await daemon.rsync('-av :few/')).code).toBe(0);
  expect((await daemon.rsync('-a --partial-dir=.p m/ :some/')).code).toBe(0);
  expect((await daemon.rsync('-M--nonsense :some/')).stderr).toContain('--nonsense: unknown option');
});

test('max connections counts across daemons that share a lock file', async () => {
  const first = await serving('[m]\npath = $HERE/m\nmax connections = 2');
  const second = await serving(`[m]\npath = $HERE/m\nmax connections = 2\nlock file = ${first.directory}/lock`);
  const [one] = [await stalledClient(first.port, 'm'), await stalledClient(second.port, 'm')];
  expect((await second.rsync(':m/')).stderr).toContain('max connections (2) reached');
  one.socket.destroy();
  await until(async () => (await second.rsync(':m/')).code === 0);
});
