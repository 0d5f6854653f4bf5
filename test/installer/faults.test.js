// The installer in this process, with a fault at each of its calls in turn. journal.test.js has real kills.
import { createHash } from 'node:crypto';
import { readdirSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { StorageError } from '../../src/engine/storage/error.ts';
import { openStorage } from '../../src/engine/storage/open.ts';
import { DirectoryWrapper } from '../../src/engine/storage/wrappers/wrapper.ts';
import { Pace } from '../../src/engine/transfer/pace.ts';
import { readXattrs } from '../../src/installer/attributes.ts';
import { Installer } from '../../src/installer/installer.ts';
import { Plan } from '../../src/installer/plan.ts';
import { openDirectory, State } from '../../src/installer/state.ts';
import { Volumes } from '../../src/installer/volumes.ts';
import { sandbox } from '../support/run.js';
import { build, OLD, snapshot } from '../support/tree.js';

const storage = openStorage();
const sumOf = (text) => createHash('sha256').update(text).digest('hex');
const at = (path) => ({ volume: '', path });
const file = (text, more) => ({
  mode: 0o100644,
  uid: -1,
  gid: -1,
  sha256: sumOf(text),
  mtime: { seconds: OLD, nanos: 5000 },
  ...more,
});

class FaultyDirectory extends DirectoryWrapper {
  constructor(real, strike) {
    super(real);
    this.strike = strike;
    for (const call of ['createFile', 'makeDirectory', 'makeHardLink', 'rename', 'removeFile', 'removeDirectory'])
      this[call] = (...words) => {
        strike();
        return super[call](...words);
      };
  }

  openDirectory(name) {
    return new FaultyDirectory(this.real.openDirectory(name), this.strike);
  }

  sync() {}
}

/** Gives what the host has before a round, after it and a recovery, and after a rollback. */
async function round(cwd, strike, { meddle, check, strikeBack = () => {} } = {}) {
  for (const name of ['host', 'state', 'objects']) rmSync(`${cwd}/${name}`, { recursive: true, force: true });
  const objectsOf = ['a', 'b'].map((text) => [`objects/${sumOf(text)}`, { data: text, mode: 0o600 }]);
  build(cwd, {
    'host/old': '1',
    'host/twin': { hardLink: 'host/old' },
    'host/kept': '',
    ...Object.fromEntries(objectsOf),
  });
  const root = openDirectory(storage, `${cwd}/host`, false);
  const objects = new FaultyDirectory(openDirectory(storage, `${cwd}/objects`, false), strike);
  const state = State.claim(storage, `${cwd}/state`);
  state.directory = new FaultyDirectory(state.directory, () => {});
  const [faulty, sound, faultyBack] = [strike, () => {}, strikeBack].map(
    (each) => new Volumes(() => new FaultyDirectory(root.openDirectory('.'), each)),
  );
  const installerOn = (volumes) => new Installer(state, volumes, new Pace(new AbortController().signal));
  const contents = () => {
    const lines = Object.entries(snapshot(`${cwd}/host`)).map(
      ([path, facts]) => `${path} ${facts.replace(/^(40\d+) .*/, '$1')}`,
    );
    return [...lines, readXattrs(root.inode('kept'))];
  };
  const before = contents();
  const plan = new Plan(faulty, process.getuid());
  plan.setAccess(at('kept'), file('', { xattrs: { 'user.note': 'new' } }));
  plan.put(at('new/sealed'), { mode: 0o40555, uid: -1, gid: -1 });
  plan.put(at('new/sealed/a'), file('a'));
  plan.put(at('new/open'), { mode: 0o41777, uid: -1, gid: -1 });
  plan.put(at('new/open/a'), file('a', { link: 'new/sealed/a' }));
  for (const name of ['old', 'twin']) plan.put(at(name), file('b'));
  meddle?.();
  await installerOn(faulty)
    .commit(plan, { objects }, true, check)
    .catch(() => {});
  installerOn(sound).recover();
  const after = contents();
  if (after.length > before.length && !meddle) root.openDirectory('new').inode('sealed').setMode(0o755);
  const rollBack = async (volumes) => {
    const installer = installerOn(volumes);
    installer.recover();
    const back = new Plan(volumes, process.getuid());
    const saved = installer.planRollback(back);
    if (saved) await installer.commit(back, { saved }, false).finally(() => saved.close());
  };
  await rollBack(faultyBack).catch(() => rollBack(sound));
  const undone = contents();
  for (const each of [faulty, sound, faultyBack, state, objects, root]) each?.close();
  return { before, after, undone };
}

test.each([
  ['a kill', (count, first) => count >= first && new Error('killed')],
  ['a full disk', (count, first) => count === first && new StorageError('ENOSPC')],
])('%s at any call leaves the host wholly old or wholly new, and a rollback wholly old', async (_, faultAt) => {
  const cwd = sandbox();
  let calls = 0;
  const { before, after: fresh } = await round(cwd, () => calls++);
  expect(fresh).toEqual(expect.arrayContaining([expect.stringMatching(/= new\/open\/a$/), { 'user.note': 'new' }]));
  for (let first = 1; first <= calls; first++) {
    let count = 0;
    const { after, undone } = await round(cwd, () => {
      const fault = faultAt(++count, first);
      if (fault) throw fault;
    });
    expect([before, fresh], `call ${first}`).toContainEqual(after);
    expect(undone, `call ${first}`).toEqual(before);
  }
});

test('a round whose check fails is undone, with a kill at any call', async () => {
  const cwd = sandbox();
  let calls = 0;
  let seen;
  async function check() {
    seen = readdirSync(`${cwd}/host`);
    throw new Error('refused');
  }
  const { before, after } = await round(cwd, () => calls++, { check });
  expect([seen, after]).toEqual([['kept', 'new', 'old', 'twin'], before]);
  for (let first = 1; first <= calls; first++) {
    let count = 0;
    const strike = () => {
      if (++count >= first) throw new Error('killed');
    };
    expect((await round(cwd, strike, { check })).after, `call ${first}`).toEqual(before);
  }
});

test('a rollback that is killed at any call, and done again, leaves the host wholly old', async () => {
  const cwd = sandbox();
  let calls = 0;
  await round(cwd, () => {}, { strikeBack: () => calls++ });
  expect(calls).toBeGreaterThan(10);
  for (let first = 1; first <= calls; first++) {
    let count = 0;
    const strikeBack = () => {
      if (++count >= first) throw new Error('killed');
    };
    const { before, undone } = await round(cwd, () => {}, { strikeBack });
    expect(undone, `call ${first}`).toEqual(before);
  }
});

test('a directory that someone else makes meanwhile keeps its files', async () => {
  const cwd = sandbox();
  const { before, after } = await round(cwd, () => {}, { meddle: () => build(cwd, { 'host/new/sealed/a': 'theirs' }) });
  expect(after.filter((line) => !/^new/.test(line))).toEqual(before);
  expect(after).toContainEqual(expect.stringMatching(/^new\/sealed\/a .* 6 /));
});
