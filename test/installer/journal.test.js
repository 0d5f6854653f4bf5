import { mkdtempSync, rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { openStorage } from '../../src/engine/storage/open.ts';
import { State } from '../../src/installer/state.ts';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { run, sh, start } from '../support/run.js';
import { names, read } from '../support/tree.js';

/** A round with one step of each kind. */
const TREE = {
  ...offer('m/1', 'name = /etc/replaced'),
  ...offer('m/2', 'name = /new/deep/file'),
  ...offer('m/3', 'name = /gone/file\nact = remove'),
  ...offer('m/4', 'name = /gone\nact = remove'),
  ...offer('m/5', 'name = /etc/was-file/', ''),
  ...offer('m/6', 'name = /etc/was-directory', { link: 'replaced' }),
  ...offer('m/7', 'name = /etc/mode', { data: 'same', mode: 0o600 }),
  'root/nothing/': {},
  'host/etc/replaced': 'old',
  'host/etc/was-file': 'old',
  'host/etc/was-directory/': { mode: 0o700 },
  'host/etc/mode': 'same',
  'host/gone/file': 'old',
};

async function beforeAndAfter() {
  const scene = await netkiteScene(TREE);
  const old = scene.installed();
  await sh('cp -a host pristine', scene.cwd);
  expect((await scene.client('-m m')).code).toBe(0);
  return { ...scene, old, fresh: scene.installed(), reset: () => sh('rm -rf host; cp -a pristine host', scene.cwd) };
}

/** Has `fault` strike at each call of one kind in turn, until a round gets through. Gives the states that were left. */
async function strikeEach(call, fault) {
  const { cwd, words, client, installed, old, fresh, reset } = await beforeAndAfter();
  const outcomes = [];
  for (let count = 1; ; count++) {
    await reset();
    const tracing = ['-o', 'trace', '-e', `trace=${call}`, '-e', `inject=${call}:${fault}:when=${count}`];
    const { code } = await run('strace', [...tracing, 'node', NETKITE, ...words('-m m')], { cwd });
    if (!/INJECTED|killed by|SIGTERM/.test(read(cwd, 'trace'))) return outcomes;
    if (code === 0) expect(installed()).toEqual(fresh);
    expect(await client('-m nothing')).toMatchObject({ code: 0 });
    expect([old, fresh], `${call} ${count}`).toContainEqual(installed());
    expect(names(cwd, 'tmp')).toEqual([]);
    outcomes.push(installed().gone ? 'old' : 'new');
  }
}

test.each(['renameat', 'linkat', 'unlinkat', 'mkdirat', 'fsync'])(
  'a kill at each %s leaves the host wholly old or wholly new',
  async (call) => {
    const outcomes = await strikeEach(call, 'signal=KILL');
    expect(outcomes.join()).toMatch(/^(old,?)*(new,?)*$/);
    expect(outcomes.length).toBeGreaterThan(1);
  },
  300_000,
);

test('a full disk at each rename leaves the host wholly old or wholly new', async () => {
  expect(await strikeEach('renameat', 'error=ENOSPC')).toEqual(expect.arrayContaining(['old', 'new']));
}, 300_000);

test('a signal waits while files are being replaced', async () => {
  const { cwd, words, installed, fresh, reset } = await beforeAndAfter();
  const trace = async (...more) => {
    await reset();
    const tracing = ['-o', 'trace', '-P', `${cwd}/host/etc`, '-e', 'trace=renameat', ...more];
    await run('strace', [...tracing, 'node', NETKITE, ...words('-m m')], { cwd });
  };
  await trace();
  // Those before it only bring files to hidden names.
  const first =
    read(cwd, 'trace')
      .split('\n')
      .findIndex((line) => /"(replaced|was-\w+|mode)"/.test(line)) + 1;
  expect(first).toBeGreaterThan(0);
  await trace('-e', `inject=renameat:signal=TERM:when=${first}`);
  expect(read(cwd, 'trace')).toContain('SIGTERM');
  expect(installed()).toEqual(fresh);
});

test('--rollback undoes the last round that changed anything, once', async () => {
  const { client, installed, old } = await beforeAndAfter();
  await client('-m m');
  expect((await client('--rollback')).code).toBe(0);
  expect(installed()).toEqual(old);
  expect(await client('--rollback')).toMatchObject({ code: 3, stderr: 'netkite: there is no round to roll back\n' });
});

test('tmp and state may be on another file system, and a running program can be replaced', async () => {
  const { cwd, client } = await netkiteScene(offer('m/x', 'name = /program', 'new'));
  const elsewhere = mkdtempSync('/dev/shm/kitesync-test-');
  onTestFinished(() => rmSync(elsewhere, { recursive: true }));
  await sh(`cp /bin/sleep host/program; echo state_path = ${elsewhere}/state >conf`, cwd);
  const running = start(`${cwd}/host/program`, ['100']);
  onTestFinished(() => void running.child.kill());
  expect((await client(`-f conf -m m -X ${elsewhere}`)).code).toBe(0);
  expect([read(cwd, 'host/program'), running.child.exitCode]).toEqual(['new', null]);
  await client('-f conf --rollback');
  await sh('cmp /bin/sleep host/program', cwd);
});

test('a second client finds the lock taken, and a newer journal is left alone', async () => {
  const { cwd, client } = await beforeAndAfter();
  const state = State.claim(openStorage(), `${cwd}/host/var/lib/netkite`);
  expect(await client('-m m')).toMatchObject({ code: 11, stderr: expect.stringContaining('another run is working') });
  state.write('journal.switching', { version: 2 });
  state.close();
  expect((await client('-m m')).stderr).toContain('has format 2');
});
