import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../support/daemons.js';
import { FROM, GOLD, KITEPUP, pupScene } from '../support/kitepup.js';
import { KITESYNC, RSYNC, run, SHELL, sh, start, until } from '../support/run.js';
import { names, noise, read } from '../support/tree.js';

test('a gold server, a mirror and three hosts: install, upgrade, drift, repair, new keys, rollback', async () => {
  const { cwd, pup, attempt, publish, has } = await pupScene();
  const big = noise(500_000);
  await publish('base@1.0.0', { 'usr/lib/base': 'one' });
  await publish(
    'web@1.0.0',
    { 'usr/bin/web': { data: big, mode: 0o755 }, 'usr/share/web/old': '' },
    '--requires base@^1',
  );
  await publish('db@2.0.0', { 'usr/bin/db': 'db', 'usr/bin/sql': { link: 'db' } });
  await pup(`profile common base ${GOLD}`);
  await pup(`profile front web@^1 --inherit common ${GOLD}`);
  await pup(`profile back db --inherit front --without web ${GOLD}`);

  const serve = async (server, path) => {
    const daemon = await startDaemon(server, `${AS_OURSELVES}[pup]\npath = ${path}\n`);
    onTestFinished(daemon.stop);
    return `${daemon.url}/pup`;
  };
  const gold = await serve(KITESYNC, `${cwd}/repo`);
  await pup(`mirror copy --from ${gold} --trust keys/root.json`);
  const mirror = `${await serve(RSYNC, cwd)}/copy`;
  const sources = { common: `far:${cwd}/copy -e ${SHELL}`, front: mirror, back: gold };
  for (const [host, from] of Object.entries(sources))
    await pup(`update --root ${host} --profile ${host} --from ${from} --trust keys/root.json`);
  const lists = () =>
    Promise.all(
      Object.keys(sources).map(async (host) => (await pup(`list --root ${host}`)).stdout.trim().replaceAll('\n', ', ')),
    );
  expect(await lists()).toEqual(['base 1.0.0', 'base 1.0.0, web 1.0.0', 'base 1.0.0, db 2.0.0']);

  await publish(
    'web@1.1.0',
    { 'usr/bin/web': { data: Buffer.concat([big, noise(9, 1)]), mode: 0o755 } },
    '--requires base@^1',
  );
  await pup(`mirror copy --from ${gold}`);
  const events = (await pup('update --root front --json')).stdout.trim().split('\n').map(JSON.parse);
  expect(events).toContainEqual({ type: 'package', action: 'upgrade', name: 'web', version: '1.1.0' });
  expect(events.at(-1).bytesReceived).toBeLessThan(20_000);
  expect(has('front/usr/share')).toBe(false);
  expect((await pup('audit /usr/bin/web --root front')).stdout).toMatch(
    new RegExp(`web 1.1.0, installed 20.* from ${mirror}, published 20.* by key [0-9a-f]{64}\n`),
  );

  await sh('echo x >> usr/bin/web; rm usr/lib/base', `${cwd}/front`);
  expect(await attempt('verify --root front')).toMatchObject({
    code: 2,
    stdout: 'missing /usr/lib/base (base)\nchanged /usr/bin/web (web)\n',
  });
  await pup('verify --repair --root front');
  expect((await pup('verify --root front')).stdout).toBe('');

  const keyOf = async () => (await pup('audit --repo repo')).stdout.trim().split(' ').at(-1);
  const oldKey = await keyOf();
  await pup(`rotate ${GOLD}`);
  await publish('base@1.2.0', { 'usr/lib/base': 'two' });
  await pup(`mirror copy --from ${gold}`);
  for (const host of Object.keys(sources)) await pup(`update --root ${host}`);
  expect(await keyOf()).not.toBe(oldKey);
  expect((await pup('audit back/usr/lib/base --root back')).stdout).toContain(await keyOf());

  await sh('mv copy away', cwd);
  await pup('rollback web --root front');
  await sh('mv away copy', cwd);
  expect([readFileSync(`${cwd}/front/usr/bin/web`).equals(big), has('front/usr/share/web/old')]).toEqual([true, true]);
  await pup('update --root front');
  await pup(`profile back --inherit common ${GOLD}`);
  await pup('update --root back');
  expect(await lists()).toEqual(['base 1.2.0', 'base 1.2.0, web 1.0.0', 'base 1.2.0']);
  expect((await pup('audit --root front')).stdout.match(/(?<=Z )\w+ \S+/g)).toEqual([
    'install base@1.0.0',
    'install web@1.0.0',
    'upgrade web@1.1.0',
    'repair base@1.0.0',
    'repair web@1.1.0',
    'upgrade base@1.2.0',
    'downgrade web@1.0.0',
  ]);
});

test('prune frees what nothing needs, and refresh needs only the timestamp key', async () => {
  const { cwd, pup, attempt, publish } = await pupScene();
  for (const minor of [0, 1, 2, 3]) await publish(`lib@1.${minor}.0`, { lib: `${minor}` });
  await publish('app@1.0.0', { app: '' }, '--requires lib@~1.1');
  await pup(`profile pinned lib@1.0.0 ${GOLD}`);
  expect((await pup(`prune --keep 1 ${GOLD}`)).stdout).toMatch(/^withdraw lib 1.2.0\n[1-9]\d* unused/);
  expect((await attempt(`prune lib@1.0.0 ${GOLD}`)).stderr).toContain('profile pinned: there is no lib@1.0.0');
  await sh('rm keys/{root,targets,snapshot}-*', cwd);
  await pup(`refresh ${GOLD}`);
  await pup(`install app ${FROM} --root host`);
  expect(read(cwd, 'host/lib')).toBe('1');
  expect((await attempt(`rotate ${GOLD}`)).stderr).toContain("needs the repository's root key");
});

test.each(['publish tree --name app --version 2.0.0', 'rotate'])(
  '%s leaves the repository valid wherever it is killed',
  async (command) => {
    const { cwd, pup, publish } = await pupScene();
    await publish('app@1.0.0', { app: 'one' });
    writeFileSync(`${cwd}/tree/app`, 'two');
    await sh('mkdir pristine; cp -a repo keys pristine', cwd);
    let kills = 0;
    for (let isKilled = true; isKilled; kills++) {
      await sh('rm -rf repo keys host; cp -a pristine/* .', cwd);
      const tracing = ['-o', 'trace', '-e', 'trace=renameat', '-e', `inject=renameat:signal=KILL:when=${kills + 1}`];
      isKilled =
        (await run('strace', [...tracing, 'node', KITEPUP, ...`${command} ${GOLD}`.split(' ')], { cwd })).code !== 0;
      await pup('install app --from repo --trust pristine/keys/root.json --root host');
      expect(read(cwd, 'host/app')).toBe(isKilled || command === 'rotate' ? 'one' : 'two');
      if (isKilled && kills % 3 === 2) await pup(`${command} ${GOLD}`);
    }
    expect(kills).toBeGreaterThan(5);
  },
  300_000,
);

test('a polling kitepup replaces itself, and the next round runs the new one', async () => {
  const { cwd, pup } = await pupScene();
  const home = dirname(dirname(KITEPUP));
  await sh(
    `mkdir -p tree/opt host; cp -r ${home}/dist ${home}/package.json tree/opt; ln -s ${home}/node_modules host`,
    cwd,
  );
  const publish = (version) => pup(`publish tree ${GOLD} --name kitepup --version ${version}`);
  await publish('1.0.0');
  await pup(`install kitepup ${FROM} --root host`);
  const agent = start(`${cwd}/host/opt/dist/kitepup.js`, ['update', '--root', 'host', '--poll', '1'], { cwd });
  onTestFinished(() => void agent.child.kill());
  for (const name of names(cwd, 'tree/opt/dist')) rmSync(`${cwd}/tree/opt/dist/${name}`, { recursive: true });
  writeFileSync(`${cwd}/tree/opt/dist/kitepup.js`, "console.log('the new one')");
  await publish('2.0.0');
  await until(() => agent.output.stdout.includes('the new one'));
  agent.child.kill();
  expect(await agent.finished).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(/^upgrade kitepup 2.0.0\n/),
  });
});
