// The way back: without the repository, free space or a true clock, and never forward.
import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FROM, GOLD, KITEPUP, quickScene } from '../support/kitepup.js';
import { isRoot, run, sh } from '../support/run.js';
import { names, noise, read } from '../support/tree.js';

async function upgraded(tree, more = '') {
  const scene = await quickScene(tree);
  for (const major of [1, 2]) {
    await scene.publish(`app@${major}.0.0`, { app: `${major}` }, more);
    await scene.pup(`install app ${FROM} --root host --allow-scripts`);
  }
  return scene;
}

test('a second rollback goes nowhere, and no update returns to a version that was rolled back', async () => {
  const { cwd, pup, publish } = await upgraded();
  await pup('rollback app --root host');
  expect((await pup('rollback app --root host')).text).toContain('app@2.0.0 has been rolled back already');
  await publish('app@3.0.0', { app: '3' });
  for (const command of ['update', 'rollback app', 'update']) await pup(`${command} --root host`);
  expect(read(cwd, 'host/app')).toBe('1');
  expect((await pup('status --root host')).text).toContain('app@3.0.0 was rolled back');
  await pup('install app --root host');
  expect(read(cwd, 'host/app')).toBe('3');
});

test('a rollback does not return to a withdrawn version that an update has left', async () => {
  const { cwd, pup } = await upgraded();
  await pup(`prune app@2 ${GOLD}`);
  for (const command of ['update', 'rollback app']) await pup(`${command} --root host`);
  expect(read(cwd, 'host/app')).toBe('1');
  await pup(`prune app ${GOLD}`);
  expect((await pup('update --root host')).text).toContain('app@1.0.0 has been withdrawn');
});

test('a rollback that is killed and run again ends on the earlier version, with its script run', async () => {
  const { cwd, pup } = await upgraded({ script: 'echo $KITEPUP_VERSION > ran' }, '--script after-install=script');
  await sh('mv host start; rm -r repo', cwd);
  for (let count = 1, code = 1; code !== 0; count += 2) {
    await sh('rm -rf host; cp -a start host', cwd);
    const tracing = ['-o', 'trace', '-e', 'trace=renameat', '-e', `inject=renameat:signal=KILL:when=${count}`];
    ({ code } = await run('strace', [...tracing, 'node', KITEPUP, 'rollback', 'app', '--root', 'host'], { cwd }));
    await pup('rollback app --root host');
    expect([read(cwd, 'host/app'), read(cwd, 'host/ran')]).toEqual(['1', '1.0.0\n']);
    expect([names(cwd, 'host'), names(cwd, 'host/var/lib/kitepup/kept').length]).toEqual([['app', 'ran', 'var'], 1]);
  }
}, 300_000);

test('what the earlier version requires comes back, though it has been removed or upgraded twice', async () => {
  const { cwd, pup, publish } = await quickScene();
  await publish('gone@1.0.0', { gone: 'gone' });
  await publish('lib@1.0.0', { lib: '1', late: 'old' });
  await publish('app@1.0.0', { app: '1' }, '--requires lib@1 --requires gone');
  await pup(`install app ${FROM} --root host`);
  await publish('lib@2.0.0', { lib: '2', late: 'old' });
  await publish('app@2.0.0', { app: '2' }, '--requires lib@2');
  await pup('update --root host');
  await publish('lib@2.1.0', { lib: '2.1', late: 'new' });
  await pup('update --root host');
  await sh('rm -r repo', cwd);
  await pup('rollback app --root host');
  expect(['app', 'lib', 'late', 'gone'].map((name) => read(cwd, `host/${name}`))).toEqual(['1', '1', 'old', 'gone']);
});

test('status and rollback do without the repository and a true clock', async () => {
  const { cwd, pup } = await upgraded();
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 1e11 });
  onTestFinished(() => void vi.useRealTimers());
  expect(await pup('status --root host')).toMatchObject({
    drift: 1,
    text: expect.stringContaining('the clock here says'),
  });
  await sh('rm -r repo', cwd);
  expect(await pup('status --root host')).toMatchObject({ drift: 1, text: expect.stringContaining('as of then') });
  await pup('rollback app --root host');
  expect(read(cwd, 'host/app')).toBe('1');
});

test("fleet goes by a host's later report, whatever its clock said", async () => {
  const { cwd, pup } = await upgraded({ 'reports/': {} });
  const report = (name, fields) =>
    writeFileSync(
      `${cwd}/reports/${name}.json`,
      JSON.stringify({ format: 2, packages: [], behind: [], pending: [], drift: 0, ...fields }),
    );
  report('h@verify', { at: 2000, revision: 1 });
  report('h', { at: 1000, revision: 2, pending: ['a script'] });
  expect((await pup('fleet reports')).text).toContain('h pending');
});

test('status, reports and rollback work when every disk is full', async () => {
  const { cwd, publish } = await quickScene({ 'host/': {}, 'reports/': {}, snippet: 'line' });
  const files = (seed) =>
    Object.fromEntries([1, 2, 3].map((each) => [`opt/d${seed}/${each}`, noise(200_000, seed + each)]));
  await publish('app@1.0.0', { ...files(10), 'etc/app': '1' }, '--snippet /etc/shared=snippet');
  await publish('app@2.0.0', { ...files(20), 'etc/app': '2' });
  const script = `mount -t tmpfs -o size=6m none host; mkdir host/opt host/tmp; mount -t tmpfs -o size=3m none host/opt
    export TMPDIR=$PWD/host/tmp; pup() { ${KITEPUP} "$@" --root host; }
    pup install app@1 ${FROM} --report reports --hostname h; pup install app
    cat /dev/zero > host/log 2> /dev/null || cat /dev/zero > host/opt/log 2> /dev/null || rm reports/*
    pup status; pup rollback app; pup verify; cat host/etc/app`;
  const { stdout, stderr } = await run('unshare', [isRoot ? '-m' : '-rm', 'sh', '-ec', script], { cwd });
  expect([stderr, names(cwd, 'reports')]).toEqual(['', ['h.json', 'h@verify.json']]);
  expect(stdout).toMatch(/up to date\ndowngrade app 1.0.0\n1$/);
});
