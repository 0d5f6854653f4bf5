import { X509Certificate } from 'node:crypto';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rawClient, serving, stalledClient } from '../support/daemons.js';
import { freePort, sh, until } from '../support/run.js';

/** `scrape` gives each series, without the prefix, and its value. */
async function measured(config) {
  const port = await freePort();
  const daemon = await serving(`metrics address = ${port}\n${config}`);
  const page = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  await until(() => page().catch(() => false));
  const scrape = async () =>
    Object.fromEntries(
      [...(await page()).matchAll(/^kitesync_(.*) (\S+)$/gm)].map(([, name, value]) => [name, +value]),
    );
  return { ...daemon, page, scrape };
}

const greeting = (module) => `@RSYNCD: 31.0\n${module}\n`;

test('each refusal is counted under its reason, and nothing that a client says makes a series', async () => {
  const tlsPort = await freePort();
  const daemon = await measured(`path = $HERE/m\ntls certificate = $HERE/absent\ntls port = ${tlsPort}
    [auth]\nauth users = ann\n[hook]\nearly exec = false\n[host]\nhosts deny = 127.0.0.1
    [maintenance]\nmaintenance file = $HERE/m/file\n[full]\nmax connections = -1
    [setup]\npath = $HERE/absent\n[tls]\nrequire tls = yes`);
  const clients = {
    auth: [`${greeting('auth')}ann wrong\n`],
    hook: [greeting('hook')],
    host: [greeting('host')],
    maintenance: [greeting('maintenance')],
    max_connections: [greeting('full')],
    protocol: ['GET / HTTP/1.0\n'],
    setup: [greeting('setup')],
    tls: ['\x16', tlsPort],
    tls_required: [greeting('tls')],
    unknown_module: [greeting('"} 1')],
  };
  const names = Object.keys(await daemon.scrape());
  for (const [reason, [bytes, port = daemon.port]] of Object.entries(clients)) {
    const count = async () => (await daemon.scrape())[`refusals_total{reason="${reason}"}`];
    expect(await count(), reason).toBe(0);
    const heard = await rawClient(port, bytes).closed;
    expect([await count(), heard.includes('log says why')], reason).toEqual([1, reason === 'setup']);
  }
  expect(Object.keys(await daemon.scrape())).toEqual(names);
  // The test's own wait for the port.
  expect((await daemon.scrape())['refusals_total{reason="hung_up"}']).toBe(1);
});

test("a module's clients are counted from 0, and its name stays text", async () => {
  const daemon = await measured('path = $HERE/m\n[m]\n[a"b\\c\xc3\xa9\xff\x1b]\n');
  const [open, total] = ['module_connections{module="m"}', 'module_connections_total{module="m"}'];
  const odd = String.raw`module_connections{module="a\"b\\cé\\#377\\#033"}`;
  expect(await daemon.scrape()).toMatchObject({ [open]: 0, [total]: 0, [odd]: 0, config_problems: 0 });
  const client = await stalledClient(daemon.port, 'm');
  expect(await daemon.scrape()).toMatchObject({ [open]: 1, [total]: 1 });
  client.socket.destroy();
  await until(async () => (await daemon.scrape())[open] === 0);
  appendFileSync(daemon.config, '[broken\n');
  expect(await daemon.scrape()).toMatchObject({ [total]: 1, config_problems: 1 });
});

test("the expiry is that of the chain's first certificate to end, as the files are now", async () => {
  const daemon = await measured(
    `tls certificate = $HERE/chain\ntls key = $HERE/90.key\ntls port = ${await freePort()}`,
  );
  const expiry = async () => (await daemon.scrape()).certificate_expiry_timestamp_seconds;
  const pem = (days) => readFileSync(`${daemon.directory}/${days}.pem`, 'utf8');
  const endOf = (days) => Date.parse(new X509Certificate(pem(days)).validTo) / 1000;
  expect(await expiry()).toBe(0);
  const make = 'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost';
  await sh(`for days in 90 30; do ${make} -days $days -keyout $days.key -out $days.pem; done`, daemon.directory);
  // The last does not go with the key.
  for (const [chain, expected] of [
    [pem(90), endOf(90)],
    [pem(90) + pem(30), endOf(30)],
    [pem(30), 0],
  ]) {
    writeFileSync(`${daemon.directory}/chain`, chain);
    expect(await expiry()).toBe(expected);
  }
});

test('docs/daemon.md names every metric and reason', async () => {
  const page = await (await measured('')).page();
  const names = [...page.matchAll(/(?<=# TYPE kitesync_|reason=")\w+/g)].flat();
  const manual = readFileSync('docs/daemon.md', 'utf8');
  expect(names).toEqual(expect.arrayContaining(['workers', 'hung_up']));
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
