// The systemd units, and what they count on.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { netkiteScene, offer } from '../support/netkite.js';
import { run, sh, until } from '../support/run.js';
import { read } from '../support/tree.js';

test('systemd accepts every unit and timer', async () => {
  const units = readdirSync('packaging').filter((name) => /\.(service|socket|timer)$/.test(name));
  const words = ['verify', '--man=no', ...units.map((name) => `packaging/${name}`)];
  expect(await run('systemd-analyze', words)).toEqual({ code: 0, stdout: '', stderr: '' });
});

test.each(['kitesync', 'netkite-server'])('%s.service is not stopped when a worker runs out of memory', (name) =>
  expect(readFileSync(`packaging/${name}.service`, 'utf8')).toMatch(/^OOMPolicy=continue$/m),
);

test("netkite's server replaces a worker that is killed", async () => {
  const { cwd, server, client } = await netkiteScene(offer('m/file', 'name = /file\n', 'content'));
  expect(await client('-m m')).toMatchObject({ code: 0 });
  process.kill(Number(await sh(`pgrep -P ${server.child.pid}`)), 'SIGKILL');
  await until(() => /worker \d+ died/.test(read(cwd, 'server.log')));
  await sh('rm host/file', cwd);
  expect(await client('-m m')).toMatchObject({ code: 0 });
  expect(read(cwd, 'host/file')).toBe('content');
});
