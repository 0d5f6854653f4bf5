import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, isListening, rawClient, serving, stalledClient, startServer } from '../support/daemons.js';
import { testAsRoot } from '../support/needs.js';
import { freePort, KITESYNC, kitesync, RSYNC, run, SHELL, sandbox, start, until } from '../support/run.js';
import { build, names, noise, read } from '../support/tree.js';

const MODULE = '[m]\npath = $HERE/m\n';
const BIG = { 'm/file': noise(2_000_000), 'got/': {} };

/** Resolves once a pull that takes about two seconds is under way. */
async function slowPull(daemon) {
  const finished = daemon.rsync('--bwlimit=1m :m/file got/');
  await until(() => names(daemon.directory, 'got').length > 0);
  return { finished };
}

function configured(more = '') {
  const cwd = build(sandbox(), { 'm/file': 'content' });
  writeFileSync(`${cwd}/rsyncd.conf`, `log file = ${cwd}/log\n${more}${MODULE}`.replaceAll('$HERE', cwd));
  return { cwd, args: ['--daemon', `--config=${cwd}/rsyncd.conf`] };
}

const lists = async (...args) => expect((await run(RSYNC, args)).stdout).toMatch(/ file\n/);

test('it detaches, locks its pid file, and removes that when it stops', async () => {
  const port = await freePort();
  const { cwd, args } = configured(`pid file = $HERE/pid\naddress = 127.0.0.1\nport = ${port}\n`);
  const launch = () => kitesync(args, { stdio: ['ignore', 'pipe', 'pipe'] });
  expect((await launch()).code).toBe(0);
  try {
    await lists(`rsync://127.0.0.1:${port}/m/`);
    expect(await launch()).toMatchObject({ code: 11, stderr: expect.stringContaining('another daemon has it locked') });
  } finally {
    process.kill(Number(read(cwd, 'pid')));
  }
  await until(() => !existsSync(`${cwd}/pid`));
});

test('as it starts, it shows what is wrong with the globals, and what to do about a port that is taken', async () => {
  const { port } = await serving(MODULE);
  const { args } = configured(`address = 127.0.0.1\nport = ${port}\nmotd fil = x\ntls certificate = $HERE/m/file\n`);
  const { code, stderr } = await kitesync(args, { stdio: ['ignore', 'pipe', 'pipe'] });
  expect(code).toBe(10);
  expect(stderr).toMatch(/conf:4: .*did you mean "motd file".*\n.*conf:5: .*no certificate.*\n.*choose another port/);
});

test('from inetd', async () => {
  const { args } = configured();
  const inetd = createServer({ pauseOnConnect: true }, (socket) => {
    start(KITESYNC, args, { stdio: [socket, socket, socket] });
    socket.destroy();
  });
  await new Promise((resolve) => inetd.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void inetd.close());
  await lists(`rsync://127.0.0.1:${inetd.address().port}/m/`);
});

test('through a remote shell', async () => {
  const { args } = configured();
  await lists('-e', SHELL, `--rsync-path=${KITESYNC} ${args[1]}`, 'host::m/');
});

test('a module in memory keeps its files to itself, for as long as the daemon runs', async () => {
  // With both hooks, any other worker ends as soon as it is idle.
  const shared = 'fs = memory\npath = /\nread only = no\nearly exec = true\npost-xfer exec = echo >> $HERE/ended';
  const { rsync, directory, config } = await serving(`${AS_OURSELVES}${shared}\n[m]\n[other]\n`, { file: 'content' });
  expect(await rsync('file :m/')).toMatchObject({ code: 0 });
  await until(() => read(directory, 'ended'));
  expect([(await rsync(':m/file got')).code, (await rsync(':other/file')).code]).toEqual([0, 23]);
  const words = ['-e', SHELL, `--rsync-path=${KITESYNC} --config=${config}`, 'file', 'host::m/'];
  expect((await run(RSYNC, words, { cwd: directory })).stderr).toContain('needs a daemon that keeps running');
});

test('by socket activation', async () => {
  const { args } = configured();
  const port = await freePort();
  const daemon = await startServer(
    'systemd-socket-activate',
    ['-l', `127.0.0.1:${port}`, KITESYNC, ...args, '--no-detach'],
    port,
  );
  onTestFinished(daemon.stop);
  await lists(`rsync://127.0.0.1:${port}/m/`);
});

testAsRoot('without a log file it logs to syslog', async () => {
  const { cwd, args } = configured('log file =\nsyslog tag = mirror\nsyslog facility = local3\n');
  // A /dev of its own, so that the machine's log is left alone.
  const script = `mount -t tmpfs none /dev; mknod -m 666 /dev/null c 1 3; socat -u UNIX-RECV:/dev/log CREATE:syslog & trap "kill $!" EXIT
    until [ -S /dev/log ]; do sleep 0.01; done; RSYNC_CONNECT_PROG="${KITESYNC} ${args.join(' ')}" rsync h::m/; until grep -q allowed syslog; do sleep 0.01; done`;
  await run('unshare', ['-m', 'sh', '-c', script], { cwd });
  expect(read(cwd, 'syslog')).toMatch(/<158>.* mirror\[\d+\]: rsync allowed access on module m/);
});

test('a maintenance file turns new clients away, and lets running transfers finish', async () => {
  const daemon = await serving(
    `maintenance file = $HERE/all\n${MODULE}maintenance file = $HERE/one\n[other]\npath = $HERE/m`,
    BIG,
  );
  const pull = await slowPull(daemon);
  writeFileSync(`${daemon.directory}/one`, 'New disks.\r\nBack at noon.\r\n');
  expect(await daemon.rsync(':m/')).toMatchObject({
    code: 5,
    stdout: 'New disks.\n',
    stderr: expect.stringContaining('Back at noon.'),
  });
  expect((await daemon.rsync(':other/')).code).toBe(0);
  writeFileSync(`${daemon.directory}/all`, '');
  expect((await daemon.rsync(':other/')).stderr).toContain('down for maintenance');
  expect((await pull.finished).code).toBe(0);
  for (const name of ['one', 'all']) rmSync(`${daemon.directory}/${name}`);
  expect((await daemon.rsync(':m/')).code).toBe(0);
});

test('SIGTERM drains in the same way', async () => {
  const daemon = await serving(MODULE, BIG);
  const [pull, holder] = [await slowPull(daemon), await stalledClient(daemon.port, 'm')];
  daemon.child.kill();
  await daemon.logged(/draining/);
  expect(await daemon.rsync(':m/')).toMatchObject({ code: 5, stderr: expect.stringContaining('shutting down') });
  expect((await pull.finished).code).toBe(0);
  holder.socket.destroy();
  expect((await daemon.finished).code).toBe(0);
});

test('at the drain timeout an upload is cut off, and leaves nothing behind', async () => {
  const daemon = await serving(`${AS_OURSELVES}drain timeout = 0\n[up]\npath = $HERE/got\nread only = no`, BIG);
  const push = daemon.rsync('--bwlimit=200 m/file :up/');
  await until(() => names(daemon.directory, 'got').length > 0);
  expect((await daemon.stop()).code).toBe(0);
  expect([(await push).code === 0, names(daemon.directory, 'got')]).toEqual([false, []]);
});

test('clients share workers; one that dies takes only its own, and is replaced', async () => {
  const metrics = await freePort();
  const daemon = await serving(`workers = 2\nmetrics address = ${metrics}\n${MODULE}`, undefined, { args: ['-v'] });
  const clients = [];
  for (let count = 0; count < 6; count++) clients.push(await stalledClient(daemon.port, 'm'));
  const pids = [...readFileSync(daemon.log, 'latin1').matchAll(/worker (\d+) serves/g)].map(([, pid]) => Number(pid));
  expect(pids).toHaveLength(2);
  process.kill(pids[0], 'SIGKILL');
  await until(() => clients.filter(({ socket }) => socket.closed).length === 3);
  expect((await daemon.rsync(':m/')).code).toBe(0);
  expect(clients.filter(({ socket }) => !socket.closed)).toHaveLength(3);
  await daemon.logged(/worker \d+ died \(SIGKILL, .*\) with 3 clients/);
  const scrape = async () => (await (await fetch(`http://127.0.0.1:${metrics}/metrics`)).text()).split('\n');
  await until(async () => (await scrape()).includes('kitesync_transfers_total{module="m",code="0"} 1'));
  expect(await scrape()).toEqual(
    expect.arrayContaining([
      'kitesync_transfers_total{module="m",code="-1"} 3',
      'kitesync_worker_starts_total 3',
      'kitesync_worker_deaths_total 1',
    ]),
  );
});

test('a stalled or slow client does not hold up others in its worker', async () => {
  const daemon = await serving(`workers = 1\n${MODULE}`, { 'm/file': noise(50_000_000), 'm/small': '', 'got/': {} });
  await stalledClient(daemon.port, 'm');
  const slow = start(RSYNC, ['--bwlimit=20', `${daemon.url}/m/file`, 'got/'], { cwd: daemon.directory });
  onTestFinished(() => void slow.child.kill());
  await until(() => names(daemon.directory, 'got').length > 0);
  expect([(await daemon.rsync(':m/small .')).code, slow.child.exitCode]).toEqual([0, null]);
});

const PROXIED = `proxy protocol = yes\nproxy protocol hosts = 127.0.0.1\nreverse lookup = no\n${MODULE}hosts allow = 127.0.0.7 2001:db8::1\n`;

test('behind HAProxy with the shipped configuration', async () => {
  const daemons = await Promise.all(
    ['one', 'two'].map((name) => serving(`maintenance file = $HERE/down\n${PROXIED}`, { [`m/${name}`]: '' })),
  );
  const port = await freePort();
  const shipped = readFileSync(new URL('../../packaging/haproxy.cfg', import.meta.url), 'utf8');
  const cwd = build(sandbox(), {
    conf: shipped
      .replace('bind :873', `bind 127.0.0.1:${port}`)
      .replace(/192\.0\.2\.1(\d):873/g, (_, number) => `127.0.0.1:${daemons[number - 1].port}`),
  });
  const haproxy = await startServer('/usr/sbin/haproxy', ['-db', '-f', 'conf'], port, { cwd });
  onTestFinished(haproxy.stop);
  const list = (address) => run(RSYNC, [`--address=${address}`, `rsync://127.0.0.1:${port}/m/`]);
  for (const name of ['one', 'two']) await until(async () => (await list('127.0.0.7')).stdout.includes(name));
  expect((await list('127.0.0.8')).stderr).toContain('access denied to m from UNDETERMINED (127.0.0.8)');
  writeFileSync(`${daemons[0].directory}/down`, '');
  await until(() => /rsync\/one is DOWN/.test(haproxy.output.stderr));
  for (let count = 0; count < 3; count++) expect((await list('127.0.0.7')).stdout).toContain('two');
  expect(await isListening(daemons[0].port)).toBe(true);
});

test('a PROXY header is required, and believed only from a listed proxy', async () => {
  const daemon = await serving(PROXIED);
  const client = rawClient(daemon.port, 'PROXY TCP6 2001:db8::1 ::1 1 873\r\n@RSYNCD: 31.0\nm\n');
  await until(() => client.heard.includes('@RSYNCD: OK'));
  client.socket.destroy();
  expect((await daemon.rsync(':m/')).stderr).toContain('invalid proxy protocol header');
  expect((await daemon.rsync('--address=127.0.0.7 :m/')).code).toBe(5);
  await daemon.logged(/untrusted peer .*127\.0\.0\.7/);
});
