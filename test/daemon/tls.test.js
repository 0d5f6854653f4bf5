import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { isListening, serving, startServer } from '../support/daemons.js';
import { freePort, KITESYNC, kitesync, run, sandbox, sh, until } from '../support/run.js';
import { build, noise, read } from '../support/tree.js';

const CONTENT = noise(3_000_000).toString('latin1');
let keys;

beforeAll(async () => {
  keys = sandbox();
  const certificate =
    'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$name -addext subjectAltName=DNS:$name';
  await sh(`for name in localhost client; do ${certificate} -keyout $name.key -out $name.pem; done`, keys);
});

async function secured(more = '') {
  const port = await freePort();
  const tls = `tls port = ${port}\ntls certificate = ${keys}/localhost.pem\ntls key = ${keys}/localhost.key\n${more}`;
  const module = '[m]\npath = $HERE/m\nrequire tls = yes\nauth users = ann\nsecrets file = $HERE/secrets';
  const daemon = await serving(`${tls}\n${module}`, { 'm/file': CONTENT, secrets: { data: 'ann:pw', mode: 0o600 } });
  await until(() => isListening(port));
  const options = (env) => ({
    cwd: daemon.directory,
    env: { USER: 'ann', RSYNC_PASSWORD: 'pw', RSYNC_SSL_CA_CERT: `${keys}/localhost.pem`, ...env },
  });
  const pull = (host, env) => kitesync(['-4', `rsyncs://${host}:${port}/m/file`, 'got'], options(env));
  return { ...daemon, tlsPort: port, options, pull };
}

test('our client and rsync-ssl both pull over TLS, and plain rsync is turned away', async () => {
  const daemon = await secured();
  expect(await daemon.pull('localhost')).toMatchObject({ code: 0, stderr: '' });
  const { code, stderr } = await run(
    'rsync-ssl',
    [`rsync://localhost:${daemon.tlsPort}/m/file`, 'theirs'],
    daemon.options(),
  );
  expect(code, stderr).toBe(0);
  expect(['got', 'theirs'].map((name) => read(daemon.directory, name) === CONTENT)).toEqual([true, true]);
  expect((await daemon.rsync(':m/', daemon.options())).stderr).toContain('requires TLS');
  const mixedUp = [
    run('rsync', [`rsync://127.0.0.1:${daemon.tlsPort}/`]),
    kitesync([`rsyncs://127.0.0.1:${daemon.port}/`]),
  ];
  expect((await Promise.all(mixedUp)).map(({ stderr }) => stderr)).toEqual([
    expect.stringContaining('this port requires TLS: use rsyncs://'),
    expect.stringContaining('this port has no TLS: use rsync://'),
  ]);
});

test.each([
  ['tls certificate', '20200101000000Z', '20210101000000Z', 'expired on Jan  1 00:00:00 2021 GMT'],
  ['tls certificate', '20900101000000Z', '20910101000000Z', 'is not valid before Jan  1 00:00:00 2090 GMT'],
  ['tls client ca', '20200101000000Z', '20210101000000Z', 'expired on'],
])('--check-config reports a %s that is valid from %s to %s', async (parameter, from, to, complaint) => {
  const sound = `tls certificate = ${keys}/localhost.pem\ntls key = ${keys}/localhost.key\n`;
  const cwd = build(sandbox(), {
    index: '',
    ca: '[ca]\ndefault_ca=c\n[c]\ndatabase=index\nrand_serial=yes\npolicy=p\n[p]\ncommonName=supplied\n',
    sound: `${sound}tls client ca = bundle.pem\n`,
    lapsed: `${parameter === 'tls certificate' ? sound.replace(/.*\n/, '') : sound}${parameter} = lapsed.pem\n`,
  });
  await sh(
    `openssl req -new -key ${keys}/localhost.key -subj /CN=old -out request
    openssl ca -batch -config ca -md sha256 -outdir . -selfsign -keyfile ${keys}/localhost.key -in request \\
      -startdate ${from} -enddate ${to} -out lapsed.pem
    cat lapsed.pem ${keys}/client.pem > bundle.pem`,
    cwd,
  );
  const check = (config) => kitesync(['--daemon', '--check-config', `--config=${config}`], { cwd });
  expect(await check('sound')).toMatchObject({ code: 0, stderr: '' });
  const stderr = expect.stringContaining(`${parameter}: the certificate of "CN=old" ${complaint}`);
  expect(await check('lapsed')).toMatchObject({ code: 1, stderr });
});

test('the client verifies the certificate and the host name', async () => {
  const daemon = await secured();
  expect(await daemon.pull('localhost', { RSYNC_SSL_CA_CERT: '' })).toMatchObject({
    code: 10,
    stderr: expect.stringMatching(/self.signed.* set RSYNC_SSL_CA_CERT/),
  });
  expect(await daemon.pull('127.0.0.1')).toMatchObject({ code: 10, stderr: expect.stringContaining('does not match') });
});

test("the client trusts the system's authorities, where OpenSSL's variables say they are", async () => {
  const daemon = await secured();
  await sh(
    `mkdir hashed loose; cp ${keys}/localhost.pem hashed; cp ${keys}/localhost.pem loose; openssl rehash hashed`,
    daemon.directory,
  );
  const cases = [
    [{ SSL_CERT_FILE: `${keys}/localhost.pem` }, true],
    [{ SSL_CERT_DIR: 'missing:hashed' }, true],
    [{ SSL_CERT_DIR: 'loose' }, false],
    [{ SSL_CERT_FILE: 'missing', SSL_CERT_DIR: 'missing' }, false],
    [{ SSL_CERT_FILE: `${keys}/localhost.pem`, RSYNC_SSL_CA_CERT: `${keys}/client.pem` }, false],
  ];
  for (const [variables, isTrusted] of cases) {
    const env = { RSYNC_SSL_CA_CERT: undefined, ...variables };
    const theirs = await run('rsync-ssl', [`rsync://localhost:${daemon.tlsPort}/m/`], daemon.options(env));
    const ours = await daemon.pull('localhost', env);
    expect([ours.code === 0, theirs.code === 0], JSON.stringify(variables)).toEqual([isTrusted, isTrusted]);
  }
  const extra = { RSYNC_SSL_CA_CERT: undefined, NODE_EXTRA_CA_CERTS: `${keys}/localhost.pem` };
  expect((await daemon.pull('localhost', extra)).code).toBe(0);
});

test('"tls client ca" admits only its own certificates', async () => {
  const daemon = await secured(`tls client ca = ${keys}/client.pem`);
  const holding = (name) => ({ RSYNC_SSL_CERT: `${keys}/${name}.pem`, RSYNC_SSL_KEY: `${keys}/${name}.key` });
  expect((await daemon.pull('localhost')).code).not.toBe(0);
  expect((await daemon.pull('localhost', holding('localhost'))).code).not.toBe(0);
  expect((await daemon.pull('localhost', holding('client'))).code).toBe(0);
});

test('a socket from systemd speaks TLS if it is on the tls port', async () => {
  const port = await freePort();
  const tls = `tls port = ${port}\ntls certificate = ${keys}/localhost.pem\ntls key = ${keys}/localhost.key`;
  const cwd = build(sandbox(), { conf: `log file = /dev/null\n${tls}\n[m]\npath = ${keys}` });
  const words = ['-l', `127.0.0.1:${port}`, KITESYNC, '--daemon', `--config=${cwd}/conf`];
  onTestFinished((await startServer('systemd-socket-activate', words, port)).stop);
  const env = { RSYNC_SSL_CA_CERT: `${keys}/localhost.pem` };
  expect((await kitesync(['-4', `rsyncs://localhost:${port}/`], { env })).stdout).toMatch(/^m\s/);
  expect((await kitesync([`rsync://127.0.0.1:${port}/`])).code).not.toBe(0);
});
