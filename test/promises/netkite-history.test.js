// The client records and tree history that write-netkite-history.sh had the second release store.
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { NETKITE, netkiteScene } from '../support/netkite.js';
import { run, sh } from '../support/run.js';
import { names, read } from '../support/tree.js';

async function unpack() {
  const scene = await netkiteScene({ 'root/': {} });
  await sh(
    `tar -xzpf '${resolve('test/promises/netkite-history.tar.gz')}' --no-same-owner; touch host/mended`,
    scene.cwd,
  );
  return scene;
}

test("a client's record is shown, its tree goes on, and its pending command runs", async () => {
  const { cwd, client } = await unpack();
  expect((await run(NETKITE, ['--status', '-r', 'root'], { cwd })).stdout).toMatch(
    /^web1 +127.0.0.1 +m +failed .*mended/m,
  );
  expect((await client('-m m --allow-run')).stdout).toMatch(/^reloaded$/m);
  expect(names(cwd, 'host/var/lib/netkite/reserve')).toContain('room.0');
  await sh('rm root/m/app/second', cwd);
  expect((await client('-m m')).stdout).toBe('remove /opt/app/second\n');
});

test('its last round is rolled back, with its history', async () => {
  const { cwd, client, port } = await unpack();
  await sh(`sed -i 's/"port":47003/"port":${port}/' host/var/lib/netkite/history`, cwd);
  expect(await client('--rollback --allow-run')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^reloaded$/m),
  });
  expect([names(cwd, 'host/opt/app'), read(cwd, 'host/opt/app/page')]).toEqual([['first', 'page', 'second'], '1\n']);
  expect((await client('-m m')).stdout).toContain('remove /opt/app/first\n');
});
