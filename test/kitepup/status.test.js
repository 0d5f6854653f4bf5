// Scripts that fail, `status`, reports and `fleet`, and commands that must change nothing.
import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../support/daemons.js';
import { FROM, GOLD, KITEPUP, quickScene } from '../support/kitepup.js';
import { KITESYNC, run, SHELL, sandbox, sh } from '../support/run.js';
import { build, names, read } from '../support/tree.js';

const SCRIPT = 'if test -e kill; then rm kill; kill -9 $PPID; exit; fi; test -e ready && echo $KITEPUP_PACKAGE >> ran';

test('a script that fails or is cut off stays pending, and holds back only what requires its package', async () => {
  const { cwd, pup, publish } = await quickScene({ script: SCRIPT, snippet: 'echo free >> ran', 'host/kill': '' });
  await publish('a@1.0.0', {}, '--script after-install=script --script before-remove=script');
  await publish('b@1.0.0', {}, '--script after-install=snippet --requires a');
  await publish('c@1.0.0', {}, '--script after-install=snippet');
  const killed = await run(KITEPUP, `install b c ${FROM} --root host --allow-scripts`.split(' '), { cwd });
  expect(killed.code).not.toBe(0);
  expect(await pup('verify --root host')).toMatchObject({ drift: 3 });
  await expect(pup('update --root host')).rejects.toThrow('the after-install script of a@1.0.0 exited with 1');
  expect((await pup('status --root host')).lines).toEqual(['pending after-install a', 'pending after-install b']);
  await sh('touch host/ready', cwd);
  for (const _ of [1, 2]) await pup('update --root host');
  expect([read(cwd, 'host/ran'), (await pup('verify --root host')).drift]).toEqual(['free\na\nfree\n', 0]);

  await sh('rm host/ready', cwd);
  await expect(pup('remove b --root host')).rejects.toThrow('before-remove script of a@1.0.0 exited');
  await pup('update --root host');
  expect((await pup('verify --root host')).lines).toEqual(['pending before-remove a']);
  await pup('install a --root host');
  expect(await pup('verify --root host')).toMatchObject({ drift: 0 });
});

test('hosts report by path, shell and daemon, and the table tells their states', async () => {
  const { cwd, pup, publish } = await quickScene({ 'reports/.git/': {} });
  const daemon = await startDaemon(KITESYNC, `${AS_OURSELVES}[reports]\npath = ${cwd}/reports\nread only = no\n`);
  onTestFinished(daemon.stop);
  await publish('a@1.0.0', { a: '1' });
  const routes = ['reports', `far:${cwd}/reports -e ${SHELL}`, `${daemon.url}/reports`];
  for (const [index, route] of routes.entries())
    await pup(`install a ${FROM} --root host${index} --hostname h${index} --report ${route}`);
  const states = async () => (await pup('fleet reports')).lines.map((line) => line.split(' ')[2]).join();
  expect([await states(), (await pup('status --root host0')).drift]).toEqual(['current,current,current', 0]);

  await publish('a@2.0.0', { a: '2' });
  expect(await pup('status --root host0')).toMatchObject({ drift: 1, lines: ['behind upgrade a 2.0.0'] });
  await pup('update -n --root host2');
  expect(await states()).toBe('behind,current,current');
  await pup('update --root host2');
  await sh('echo edit > host2/a; mv repo away', cwd);
  await pup('verify --root host2');
  await expect(pup('verify absent --root host2')).rejects.toThrow('not installed');
  await expect(pup('update --root host1')).rejects.toThrow();
  await sh('mv away repo', cwd);
  await pup('update --root host2');
  expect(await states()).toBe('behind,failed,drifted');
  await pup('update --root host0');
  await pup('verify --repair --root host2');
  expect(await states()).toBe('current,failed,current');

  expect((await pup('update --root host1 --report reports/no/such')).text).toContain('warning the report was not sent');
  await expect(pup('status --root host1 --report reports/no/such')).rejects.toThrow('the report was not sent');
});

test('a report is untrusted text', async () => {
  const report = (fields) =>
    JSON.stringify({ format: 1, at: 1e15, packages: [], behind: [], pending: [], drift: 0, ...fields });
  const cwd = build(sandbox(), {
    'none/': {},
    'r/a"\n.json': report({ error: '\x1b[2J\nforged  current' }),
    'r/b.json': report({ drift: 'x' }),
    'r/c.json': { link: '/etc/passwd' },
    'r/d.json': { node: 'p' },
    'r/e.json': report({ format: 9 }),
    'r/f.json': Buffer.alloc(2 << 20),
    'r/g.json': 'null',
    'r/h.json': report({}),
  });
  const fleet = (...args) => run(KITEPUP, ['fleet', ...args], { cwd });
  const [text, json, metrics] = await Promise.all([fleet('r'), fleet('r', '--json'), fleet('r', '--prometheus')]);
  expect([text.code, text.stdout.includes('\x1b'), text.stdout.split('\n').length]).toEqual([2, false, 10]);
  const rows = json.stdout.trim().split('\n').map(JSON.parse).slice(0, -1);
  expect(rows.map(({ state }) => state)).toEqual(['failed', ...Array(6).fill('unreadable'), 'current']);
  expect(rows.at(-1).lastSeen).toBeLessThan(Date.now() / 1000);
  expect(metrics.stdout).toContain('kitepup_host_ok{host="h"} 1\n');
  expect(await fleet('none')).toMatchObject({ code: 1, stderr: expect.stringContaining('none has no reports; ') });
});

test('a dry run, or a command that only looks, changes nothing, not even after a kill', async () => {
  const { cwd, pup, publish } = await quickScene({ script: 'touch ran', 'host/b': 'own', 'host2/': {} });
  const scripts = '--script after-install=script --script before-remove=script';
  for (const version of ['1.0.0', '2.0.0', '3.0.0']) {
    await publish(`a@${version}`, { a: version }, scripts);
    if (version !== '3.0.0') await pup(`install a ${FROM} --root host --allow-scripts --report reports`);
  }
  await publish('b@1.0.0', { b: '' });
  await sh('rm host/{a,ran} reports/*', cwd);
  writeFileSync(`${cwd}/host/var/lib/kitepup/journal.staging`, '{"version":1,"id":"0","saves":false,"steps":[]}');
  const state = () => sh(`find . -printf '%p %i %C@\\n' | sort`, cwd);
  const before = await state();
  const onHost = ['install b', 'update', 'remove a', 'rollback a', 'verify --repair'].map(
    (each) => `${each} --root host`,
  );
  const onGold = ['publish tree --name c --version 1', 'profile p a', 'refresh', 'prune --keep 1'].map(
    (each) => `${each} ${GOLD}`,
  );
  for (const command of [...onHost, ...onGold, `install a ${FROM} --root host3 --report reports`])
    await pup(`${command} -n`);
  for (const command of ['verify --report=', 'status --report=', 'list', 'audit'])
    expect((await pup(`${command} --root host`)).text).toContain('was cut short');
  expect(await state()).toBe(before);
  await expect(pup('verify --root host2')).rejects.toThrow('no package has been installed under');
});

test('keys are not published by way of a symlink', async () => {
  const { cwd, publish } = await quickScene({ tree: { link: '.' } });
  const before = names(cwd, 'repo/objects');
  await expect(publish('a@1.0.0')).rejects.toThrow('must not be published');
  expect(names(cwd, 'repo/objects')).toEqual(before);
});

test.each(['--snippet /etc/passwords=script', '--script after-install=script'])(
  '%s does not make a private file public unasked',
  async (option) => {
    const { publish } = await quickScene({ script: { data: 'secret', mode: 0o600 } });
    await expect(publish('a@1.0.0', { file: 'a' }, option)).rejects.toThrow('if it is no secret, give --public');
    expect((await publish('a@1.0.0', { file: 'a' }, `${option} --public`)).text).toContain('publish a 1.0.0');
  },
);
