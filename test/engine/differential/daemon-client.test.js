import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { freePort, kitesync, RSYNC, run, SHELL, sandbox } from '../../support/run.js';
import { build, names, read } from '../../support/tree.js';

let daemon;
let home;

beforeAll(async () => {
  home = build(sandbox(), {
    'm/x/f.fits.gz': 'f',
    motd: 'Welcome\n',
    secrets: { data: 'ann:sésame\n', mode: 0o600 },
    password: { data: 'sésame\r\n', mode: 0o600 },
    open: 'sésame',
  });
  const guarded = `auth users = ann\nsecrets file = ${home}/secrets`;
  daemon = await startDaemon(
    RSYNC,
    `motd file = ${home}/motd\n${AS_OURSELVES}path = ${home}/m\n[m]\ncomment = public\n[private]\n${guarded}\n[early]\nearly exec = cat >${home}/early\n`,
  );
});
afterAll(() => daemon.stop());

async function pull(options, source = `${daemon.url}/m/x/`, env = {}) {
  const cwd = sandbox();
  return { ...(await kitesync(['-r', ...options, source, '.'], { cwd, env })), arrived: names(cwd) };
}

test.each([[[]], [['--no-motd']]])('lists modules as rsync does, with %j', async (options) => {
  expect(await kitesync([...options, `${daemon.url}/`])).toEqual(await run(RSYNC, [...options, `${daemon.url}/`]));
});

test('the daemon expands a wildcard', async () => {
  const { stdout } = await kitesync(['--no-motd', '-R', `${daemon.url}/m/x/f.fits*`]);
  expect(stdout).toMatch(/^d.* x\n-.* x\/f.fits.gz\n$/);
});

test.each([32, 29])('logs in with a password file at protocol %i', async (protocol) => {
  const options = [`--password-file=${home}/password`, `--protocol=${protocol}`, `--port=${daemon.port}`];
  expect(await pull(options, 'ann@127.0.0.1::private/x/')).toMatchObject({ code: 0, arrived: ['f.fits.gz'] });
});

test('a wrong password, an open password file and an unknown module are refused', async () => {
  const source = `${daemon.url}/private/`;
  expect(await pull([], source, { USER: 'ann', RSYNC_PASSWORD: 'no' })).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('@ERROR: auth failed'),
  });
  expect(await pull([`--password-file=${home}/open`], source)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('other-accessible'),
  });
  expect(await pull([], `${daemon.url}/none/`)).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('Unknown module'),
  });
});

test('socket options, a source address and early input reach the daemon', async () => {
  const options = [
    '--sockopts=SO_SNDBUF=65536,TCP_NODELAY',
    '--address=127.0.0.9',
    '--contimeout=60',
    '--ipv4',
    `--early-input=${home}/motd`,
  ];
  expect(await pull(options, `${daemon.url}/early/x/`)).toMatchObject({ code: 0, stderr: '' });
  expect(read(home, 'early')).toBe('Welcome\n');
  expect(read(daemon.directory, 'log')).toContain('(127.0.0.9)');
});

test('--ipv6 does not fall back to IPv4, and a closed port gives exit code 10', async () => {
  expect((await pull(['--ipv6'], `rsync://localhost:${daemon.port}/m/`)).code).toBe(10);
  expect(await pull([], `rsync://127.0.0.1:${await freePort()}/m/`)).toMatchObject({
    code: 10,
    stderr: expect.stringContaining('Connection refused'),
  });
});

test('RSYNC_CONNECT_PROG and --rsh each start a daemon for one client', async () => {
  const env = { RSYNC_CONNECT_PROG: `test %H = box && rsync --daemon --config=${daemon.config}` };
  expect(await pull([], 'box::m/x/', env)).toMatchObject({ code: 0, arrived: ['f.fits.gz'] });
  writeFileSync(`${home}/start`, `#!/bin/sh\nexec rsync --config=${daemon.config} "$@"`, { mode: 0o755 });
  expect(await pull(['-e', SHELL, `--rsync-path=${home}/start`], 'box::m/x/')).toMatchObject({
    code: 0,
    arrived: ['f.fits.gz'],
  });
});

async function listening(onClient) {
  const server = createServer((socket) => onClient(socket.on('error', () => {})));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return server.address().port;
}

test('RSYNC_PROXY tunnels through an HTTP proxy', async () => {
  let request;
  const port = await listening((client) =>
    client.once('data', (bytes) => {
      request = bytes.toString();
      client.write('HTTP/1.0 200 OK\r\nVia: test\r\n\r\n');
      client.pipe(connect(daemon.port, '127.0.0.1')).pipe(client);
    }),
  );
  expect(await pull([], 'box::m/x/', { RSYNC_PROXY: `u:p@127.0.0.1:${port}` })).toMatchObject({
    code: 0,
    arrived: ['f.fits.gz'],
  });
  expect(request).toBe('CONNECT box:873 HTTP/1.0\r\nProxy-Authorization: Basic dTpw\r\n\r\n');
});

test('--contimeout and --timeout give up on silence', async () => {
  const port = await listening((client) => client.resume());
  expect((await pull(['--contimeout=1'], 'box::m/', { RSYNC_PROXY: `127.0.0.1:${port}` })).code).toBe(35);
  expect((await pull(['--timeout=1'], `rsync://127.0.0.1:${port}/m/`)).code).toBe(30);
});
