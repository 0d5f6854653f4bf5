import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rawClient, serving, stalledClient } from '../support/daemons.js';
import { until } from '../support/run.js';

const MODULE = '[m]\npath = $HERE/m\n';
const HELLO = '@RSYNCD: 31.0\n';

test.each([
  ['no greeting', 'GET / HTTP/1.0\n', /protocol startup error/],
  ['an endless line', 'x'.repeat(20_000), /line length .*limit is 8192/],
  ['an ancient protocol', '@RSYNCD: 20\nm\n', /oldest/],
  ['early input beyond the limit', `${HELLO}#early_input=999999999\n`, /limit is 5120/],
  ['too many arguments', `${HELLO}m\n${'-v\0'.repeat(20_000)}`, /count of arguments .*limit is 16384/],
  ['too long a request', `${HELLO}m\n${`${'x'.repeat(8000)}\0`.repeat(200)}`, /request length/],
  ['a request that is not for a server', `${HELLO}m\n-r\0.\0m/\0\0`, /not for a server/],
])('%s is refused, and the daemon serves on', async (_, bytes, message) => {
  const daemon = await serving(MODULE);
  expect(await rawClient(daemon.port, bytes).closed).toMatch(message);
  expect((await daemon.rsync(':m/')).code).toBe(0);
});

test('a client that dawdles is dropped, before the module and after it', async () => {
  const daemon = await serving(`handshake timeout = 1\n${MODULE}timeout = 1`);
  const clients = [
    rawClient(daemon.port, '@RS'),
    rawClient(daemon.port, `${HELLO}m\n--server\0`),
    await stalledClient(daemon.port, 'm'),
  ];
  expect(await Promise.all(clients.map(({ closed }) => closed))).toEqual(
    [/handshake took/, /request took/, /io timeout/].map((pattern) => expect.stringMatching(pattern)),
  );
});

test('"max pending" limits those who have not logged in, and only those', async () => {
  const daemon = await serving(`max pending = 3\n${MODULE}`);
  for (let count = 0; count < 4; count++) await stalledClient(daemon.port, 'm');
  const idle = [0, 1, 2].map(() => rawClient(daemon.port, ''));
  await until(() => idle.every(({ heard }) => heard));
  expect(await daemon.rsync(':m/')).toMatchObject({ code: 5, stderr: expect.stringContaining('too many clients') });
  for (const { socket } of idle) socket.destroy();
  await until(async () => (await daemon.rsync(':m/')).code === 0);
});

test("a client's text cannot forge a line of the log", async () => {
  const daemon = await serving(MODULE);
  await rawClient(daemon.port, `${HELLO}a\x1b[2J\rb\n`).closed;
  await daemon.rsync(':m/x\nforged');
  await daemon.logged(/unknown module 'a\\#033\[2J\\#015b'.*x\\#012forged/s);
  expect(readFileSync(daemon.log, 'latin1')).not.toMatch(/^forged/m);
});
