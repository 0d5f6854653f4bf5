import { chmodSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { parseToken } from '../../src/netkite/hello.ts';
import { startDaemon, startServer } from '../support/daemons.js';
import { testAsRoot } from '../support/needs.js';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { freePort, KITESYNC, run, sandbox, sh, start, until } from '../support/run.js';
import { build, names, read, snapshot } from '../support/tree.js';

const PRIVATE = { data: 'private', mode: 0o600 };
const refused = (text, code = 5) => ({ code, stdout: '', stderr: expect.stringContaining(text) });
const netkiteIn = (cwd) => (args) => run(NETKITE, ['-r', 'root', ...args.split(' ')], { cwd });
const tokenOf = async (cwd, option = '--token') => (await netkiteIn(cwd)(option)).stdout.trim();

/** A machine with a network and a /var of its own. `lasts` says whether there can be one here. */
async function machine(cwd, name) {
  const script = `mount --bind ${name}/var /var; ip link set lo up; echo ready; exec sleep 600`;
  const keeper = start('unshare', ['--net', '--mount', 'sh', '-ec', script], { cwd });
  onTestFinished(() => void keeper.child.kill('SIGKILL'));
  await until(() => keeper.output.stdout !== '' || keeper.child.exitCode !== null);
  const { pid } = keeper.child;
  const inside = (words) => ['nsenter', ['-t', `${pid}`, '--net', '--mount', `--wd=${cwd}`, ...words], { cwd }];
  return {
    pid,
    lasts: keeper.child.exitCode === null,
    sh: (text) => run(...inside(['sh', '-ec', text])),
    netkite: (args) => run(...inside([NETKITE, ...args.split(' ')])),
    async serve(...words) {
      const server = start(...inside([NETKITE, '-s', ...words]));
      onTestFinished(() => void server.child.kill('SIGKILL'));
      await until(() => readFileSync(`/proc/${pid}/net/tcp`, 'latin1').includes(':1B5A 00000000:0000 0A'));
      return () => server.child.kill() && server.finished;
    },
  };
}

testAsRoot(
  'by default a client that has not joined, a forgotten one and a server with another key are refused',
  async ({ skip }) => {
    const cwd = build(sandbox(), {
      'server/var/netkite/m/key': PRIVATE,
      'server/var/netkite/m/key.rule': 'name = /key',
      'other/m/key': 'forged',
      'other/m/key.rule': 'name = /key',
      'client/var/': {},
    });
    const [server, client] = [await machine(cwd, 'server'), await machine(cwd, 'client')];
    skip(!server.lasts, 'needs network namespaces');
    const link = await server.sh(`ip link add wire type veth peer name wire netns ${client.pid}`);
    skip(link.code !== 0, 'needs veth');
    await server.sh('ip address add 192.0.2.1/24 dev wire; ip link set wire up');
    await client.sh('ip address add 192.0.2.2/24 dev wire; ip link set wire up');
    const round = (more = '') => client.netkite(`192.0.2.1 -m m --dest-root=host --name=web${more}`);
    const outsideLogs = (path) =>
      Object.entries(snapshot(`${cwd}/${path}`)).filter(([name]) => !/^(\.$|var$|var\/(log|lib$))/.test(name));
    async function expectRefusal(text, more) {
      const state = () => [outsideLogs('host'), outsideLogs('server')];
      const before = state();
      expect(await round(more)).toEqual(refused(text));
      expect(state()).toEqual(before);
    }

    let stop = await server.serve();
    expect(await round()).toEqual(refused('"netkite 192.0.2.1 --join=TOKEN -m MODULE"'));
    await expectRefusal('has not joined');
    await expectRefusal('only one end has "insecure = yes"', ' --insecure');
    expect(names(cwd, 'host')).toEqual(['var']);
    expect(statSync(`${cwd}/server/var/lib/netkite-server/key`).mode & 0o777).toBe(0o600);

    const token = (await server.netkite('--token')).stdout.trim();
    expect(await round(` --join=${token}`)).toEqual({ code: 0, stdout: 'upgrade /key\n', stderr: '' });
    expect(await round()).toEqual({ code: 0, stdout: '', stderr: '' });
    await stop();

    stop = await server.serve('-r', 'other');
    await expectRefusal('has another key than the server that this client joined');
    await expectRefusal('has another key than the server that the token names', ` --join=${token}`);
    await stop();

    await server.serve();
    expect((await server.netkite('--status')).stdout).toMatch(/^web +192\.0\.2\.2 +m +current/m);
    expect((await server.netkite('--forget=web')).code).toBe(0);
    writeFileSync(`${cwd}/server/var/netkite/m/key`, 'later');
    await expectRefusal('has forgotten this client');
    expect(read(cwd, 'host/key')).toBe('private');
  },
);

test('each client has a credential and a name of its own, which outlive the token', async () => {
  const { cwd, client } = await netkiteScene(offer('m/x', 'name = /x\nrun = echo "[$NETKITE_TOKEN]"', PRIVATE), []);
  const netkite = netkiteIn(cwd);
  const [first, again] = await Promise.all([tokenOf(cwd), tokenOf(cwd)]);
  expect([again, parseToken(` ${first}\r\n`)]).toEqual([first, expect.anything()]);
  const round = (root, NETKITE_TOKEN, more = '') =>
    client(`-m m --allow-run --name=web --dest-root=${root}${more}`, { env: { NETKITE_TOKEN } });
  expect(await round('a', first.slice(0, -1))).toEqual(refused('NETKITE_TOKEN: that is not a whole token', 1));
  expect(await round('a', first, ' -n')).toEqual(refused('a dry run cannot join', 1));
  expect((await round('a', first)).stdout).toMatch(/^upgrade \/x\n.*\n\[\]\n$/);
  expect(statSync(`${cwd}/a/var/lib/netkite/credentials`).mode & 0o777).toBe(0o600);

  const second = await tokenOf(cwd, '--new-token');
  expect(await round('b', first)).toEqual(refused('the token is wrong, or has been replaced'));
  expect((await round('b', second)).code).toBe(0);
  expect(await round('a', '', ` --join=${first} --name=web-2`)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('this client joined as "web"'),
  });
  await until(() => read(cwd, 'server.log').match(/^0 finish/gm)?.length === 3);
  expect((await netkite('--status')).stdout.match(/^web\S*/gm)).toEqual(['web', 'web-2']);

  // A token that was left in the environment does not undo --forget.
  expect((await netkite('--forget=web-2')).stdout).toBe('forget web-2 127.0.0.1\n');
  expect(await round('b', second)).toEqual(refused('has forgotten this client'));
  const revoked = read(cwd, 'b/var/lib/netkite/credentials');
  expect((await round('b', '', ` --join=${second}`)).code).toBe(0);
  writeFileSync(`${cwd}/b/var/lib/netkite/credentials`, revoked);
  expect((await round('b', '')).code).toBe(5);

  chmodSync(`${cwd}/root/.netkite/keys/key`, 0o644);
  expect(await netkite('--token')).toEqual(refused('is open to other users', 11));
});

test('a client that has not joined is given nothing of a module with a private part', async () => {
  const { cwd, port, client } = await netkiteScene(
    {
      ...offer('open/x', 'name = /x', 'open'),
      ...offer('file/x', 'name = /x', PRIVATE),
      ...offer('file/heir/y', 'name = /y'),
      ...offer('group/x', 'name = /x', { data: '', mode: 0o604 }),
      ...offer('rule/x', { data: 'name = /x', mode: 0o600 }),
      ...offer('above/below/x', 'name = /x'),
      ...offer('acl/x', 'name = /x'),
      'root/tree/t/inner/x': 'x',
      'root/tree/t.rule': 'name = /t\ntree = yes',
      hello: JSON.stringify({ version: 1, name: 'a', insecure: false, dryRun: true }),
    },
    [],
  );
  await sh('chmod 700 root/above root/tree/t/inner; setfacl -m u:1:- root/acl/x', cwd);
  const closed = {
    acl: 'acl/x',
    heir: 'file/x',
    group: 'group/x',
    rule: 'rule/x.rule',
    below: 'above',
    tree: 'tree/t/inner',
  };
  for (const [module, path] of Object.entries(closed))
    expect(await client(`-m ${module} --insecure`)).toEqual(refused(`: ${path} is private on the server`, 3));
  expect(names(cwd, 'host')).toEqual(['var']);
  expect(await client('-m open')).toEqual({ code: 0, stdout: 'upgrade /x\n', stderr: '' });

  // Nor by a name that it learned while the file was open to all.
  const sum = (await sh('sha256sum <root/open/x', cwd)).slice(0, 64);
  const url = `rsync://127.0.0.1:${port}/netkite-2/m${Buffer.from('open').toString('hex')}/${sum}`;
  const pull = (to) => run(KITESYNC, ['--early-input=hello', url, to], { cwd });
  expect((await pull('before')).code).toBe(0);
  chmodSync(`${cwd}/root/open/x`, 0o600);
  expect([await pull('after'), names(cwd).includes('after')]).toEqual([refused('No such file', 23), false]);
});

testAsRoot("on loopback, another user is not served from a closed directory, nor taken for root's server", async () => {
  const { cwd, words } = await netkiteScene({ 'closed/m/x': 'x', 'closed/m/x.rule': 'name = /x', 'theirs/': {} }, [
    '-r',
    'hidden/root',
  ]);
  await sh('mv closed/m hidden/root/; chmod 700 hidden; chmod 755 .; chown 65534 host theirs', cwd);
  const asOther = ['--reuid=65534', '--regid=65534', '--clear-groups', NETKITE];
  expect(await run('setpriv', [...asOther, ...words('-m m -g')], { cwd })).toEqual(refused('other users may not read'));

  const port = await freePort();
  const theirs = await startServer(
    'setpriv',
    [...asOther, ...`-s 127.0.0.1 -p ${port} -r theirs -g`.split(' ')],
    port,
    { cwd },
  );
  onTestFinished(theirs.stop);
  expect(await run(NETKITE, words(`-m m -p ${port} --dest-root=ours`), { cwd })).toEqual(refused('has not joined'));
});

test('a server on a socket from systemd demands its certificates, or a token', async ({ skip }) => {
  skip((await run('sh', ['-c', 'command -v systemd-socket-activate'])).code !== 0, 'needs systemd-socket-activate');
  const cwd = build(sandbox(), {
    ...offer('m/x', 'name = /x', PRIVATE),
    both: 'tls_certificate = cert\ntls_key = key\ntls_ca = cert',
    anonymous: 'tls_ca = cert',
  });
  await sh(
    'openssl req -x509 -newkey ed25519 -nodes -subj /CN=x -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert',
    cwd,
  );
  const port = await freePort();
  const words = ['-l', `127.0.0.1:${port}`, NETKITE, '-s', '-g', '-r', 'root', '-f', 'both'];
  onTestFinished((await startServer('systemd-socket-activate', words, port, { cwd })).stop);
  const round = (args) => netkiteIn(cwd)(`127.0.0.1 -p ${port} -g -m m --dest-root=${args}`);
  for (const args of ['a', 'a -f anonymous']) expect(await round(args)).toEqual(refused('demands a certificate'));
  for (const args of ['a -f both', `b --join=${await tokenOf(cwd)}`])
    expect(await round(args)).toEqual({ code: 0, stdout: 'upgrade /x\n', stderr: '' });
});

test('whichever end is too old is named', async () => {
  const { cwd, port, client } = await netkiteScene({ 'root/': {} }, []);
  const asOldClient = await run(KITESYNC, [`rsync://127.0.0.1:${port}/netkite/m6d/manifest`, '.'], { cwd });
  expect(asOldClient).toEqual(refused('upgrade the client'));
  const old = await startDaemon(KITESYNC, `[netkite]\npath = ${cwd}/root\n`);
  onTestFinished(old.stop);
  for (const more of ['', ` --join=nk1${'0'.repeat(96)}`])
    expect(await client(`-m m -p ${old.port}${more}`)).toEqual(refused('upgrade the server'));
});
