import { existsSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { decodeManifest, encode } from '../../src/netkite/manifest.ts';
import { startDaemon } from '../support/daemons.js';
import { testAsRoot } from '../support/needs.js';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { KITESYNC, run, sandbox, sh, until } from '../support/run.js';
import { build, names, read } from '../support/tree.js';

test('-H is a configuration file of the defaults, and the command line overrides a file', async () => {
  const cwd = build(sandbox(), {
    mine: '\xef\xbb\xbfthe server_mode = YES\r\nPort=1\r\nmodule = a\r\n',
    bad: '\nalow = /etc',
  });
  const netkite = (args) => run(NETKITE, args.split(' '), { cwd });
  writeFileSync(`${cwd}/generated`, (await netkite('-H')).stdout);
  const defaults = (await netkite('-o -f generated')).stdout;
  expect(defaults).toBe((await netkite('-o -f /dev/null')).stdout);
  expect(defaults.split('\n')).toEqual(
    expect.arrayContaining([
      'port = 7002',
      'timeout = 75',
      'backlog = 1024',
      'root = /var/netkite',
      'module = test',
      'idle = 0',
    ]),
  );
  const shown = (await netkite('-o -p 2 -f mine -t 3 -b 4 -d 5 -X t -gGg -uU')).stdout.split('\n');
  expect(shown).toEqual(
    expect.arrayContaining([
      'server_mode = YES',
      'port = 2',
      'module = a',
      'timeout = 3',
      'backlog = 4',
      'idle = 5',
      'tmp_path = t',
      'log_enable = no',
      'overlap = no',
    ]),
  );
  expect(await netkite('-f bad')).toMatchObject({
    code: 1,
    stderr: 'netkite: bad:2: unknown key "alow" (did you mean allow?)\n',
  });
  expect((await netkite('-p many')).stderr).toContain('-p: port: "many" is not a number');
});

test('an unknown module is reported with the line that named it', async () => {
  const { client } = await netkiteScene({ 'root/father/': {}, conf: '\nmodule = fahter' });
  expect(await client('-f conf')).toMatchObject({
    code: 3,
    stderr: 'netkite: conf:2: unknown module "fahter" (did you mean father?)\n',
  });
});

test('a cycling client waits for its server, and starts a round on SIGALRM', async () => {
  const { cwd, server, serve, startClient } = await netkiteScene(offer('m/x', 'name = /x'));
  await server.stop();
  const agent = startClient('-m m -d 1000');
  onTestFinished(() => void agent.child.kill('SIGKILL'));
  await until(() => agent.output.stderr.match(/trying again/g)?.length > 1);
  await serve();
  await until(() => existsSync(`${cwd}/host/x`));
  writeFileSync(`${cwd}/root/m/x`, 'second');
  agent.child.kill('SIGALRM');
  await until(() => read(cwd, 'host/x') === 'second');
  agent.child.kill();
  expect((await agent.finished).code).toBe(0);
});

test('a single round gives up on an unreachable server', async () => {
  const { server, client } = await netkiteScene({ 'root/': {} });
  await server.stop();
  expect(await client('-m m')).toMatchObject({ code: 10, stderr: expect.stringContaining('Connection refused') });
});

test('symlinks on the way stay under the root, and cannot widen "allow"', async () => {
  const tree = {
    ...offer('good/x', 'name = /lib/app/x'),
    ...offer('bad/a', 'name = /lib/app/out', { link: '/etc' }),
    ...offer('bad/b', 'name = /lib/app/out/passwd'),
    ...offer('own/x', 'name = /var/lib/netkite/lock'),
  };
  const { cwd, client } = await netkiteScene({
    ...tree,
    'host/usr/lib/': {},
    'host/lib': { link: '/../usr/lib' },
    conf: 'allow = /lib/app /opt',
  });
  expect((await client('-f conf -m good')).code).toBe(0);
  expect(await client('-f conf -m bad')).toMatchObject({
    code: 11,
    stderr: expect.stringContaining('/etc/passwd: it is outside'),
  });
  expect([names(cwd, 'host/usr/lib/app'), names(cwd, 'host')]).toEqual([['x'], ['lib', 'usr', 'var']]);
  expect((await client('-m own')).stderr).toContain("netkite's own records");
});

test('TLS and a password', async () => {
  const keys = build(sandbox(), { secrets: { data: 'ann:pw', mode: 0o600 }, password: { data: 'pw', mode: 0o600 } });
  await sh(
    'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert',
    keys,
  );
  const server = `tls_certificate = ${keys}/cert\ntls_key = ${keys}/key\nauth_users = ann\nsecrets_file = ${keys}/secrets`;
  const anonymous = `tls_ca = ${keys}/cert\n`;
  const { client } = await netkiteScene(
    {
      ...offer('m/x', 'name = /x'),
      server,
      anonymous,
      ann: `${anonymous}user = ann\npassword_file = ${keys}/password`,
    },
    ['-f', 'server'],
  );
  expect(await client('-m m')).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('set "tls = yes" or "tls_ca"'),
  });
  expect(await client('-m m -f anonymous')).toMatchObject({ code: 5, stderr: expect.stringContaining('auth failed') });
  expect(await client('-m m -f ann -n')).toEqual({ code: 0, stdout: 'upgrade /x\n', stderr: '' });
  expect(await client('-m m -f ann')).toEqual({ code: 0, stdout: 'upgrade /x\n', stderr: '' });
  writeFileSync(`${keys}/secrets`, 'ann:pw ');
  expect((await client('--check -r root -f server')).stderr).toContain('the password of ann ends in a blank');
});

const ITEM = ['x', 'create', '', '/x', 0o100644, 0, 0, 4, '0'.repeat(32), 'a'.repeat(64), {}];

test('content that does not match its SHA-256 is not installed', async () => {
  const { cwd, words } = await netkiteScene({
    'root/': {},
    'liar/m6d/manifest': encode({ errors: [], warnings: [], items: [ITEM] }),
    [`liar/m6d/${ITEM[9]}`]: 'evil',
  });
  const liar = await startDaemon(KITESYNC, `[netkite-2]\npath = ${cwd}/liar\n`);
  onTestFinished(liar.stop);
  expect(await run(NETKITE, words(`-m m -p ${liar.port}`), { cwd })).toMatchObject({
    code: 11,
    stderr: expect.stringContaining('SHA-256'),
  });
  expect(names(cwd, 'host')).toEqual(['var']);
});

test.each([
  [3, '/../x'],
  [3, 'x'],
  [3, '/'],
  [2, '-o'],
  [1, 'run'],
  [4, 0o644],
  [5, -1],
  [9, '../x'],
  [10, null],
  [10, { mtime: [0, -1] }],
  [10, { xattrs: { 'security.selinux': '' } }],
  [10, { follows: 'run' }],
])('a manifest whose field %i is %j is refused', (field, value) => {
  expect(() => decodeManifest(encode({ errors: [], warnings: [], items: [ITEM.with(field, value)] }))).toThrow(
    /not valid/,
  );
});

testAsRoot('a device is used where it is mounted, or else mounted only for the round', async ({ skip }) => {
  const { cwd, words } = await netkiteScene({ 'root/m/x': 'first', 'mnt/': {} });
  const device = await sh('truncate -s 8M disk; mkfs.ext4 -q disk; losetup --find --show disk || true', cwd).then(
    (text) => text.trim(),
  );
  skip(device === '', 'needs a loop device');
  onTestFinished(() => sh(`losetup -d ${device}`));
  writeFileSync(`${cwd}/root/m/x.rule`, `name = /misc/x\ndev = ${device}`);
  writeFileSync(`${cwd}/conf`, `allow = ${device}:/misc`);
  const round = `${NETKITE} ${words('-m m -f conf').join(' ')}`;
  const script = `${round}; ! grep ${device} /proc/mounts; mount ${device} mnt; cat mnt/misc/x; printf again >root/m/x; ${round}; cat mnt/misc/x; umount mnt
    ${round} --rollback; mount ${device} mnt; cat mnt/misc/x`;
  const line = `upgrade ${device}->/misc/x\n`;
  expect(await run('unshare', ['-m', 'sh', '-ec', script], { cwd })).toEqual({
    code: 0,
    stdout: `${line}first${line}again${line}first`,
    stderr: '',
  });
});
