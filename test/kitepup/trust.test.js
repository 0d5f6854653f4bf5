// The Update Framework's client workflow, for a host and for a mirror alike.
import { describe, expect, test } from 'vitest';
import { GOLD, quickScene } from '../support/kitepup.js';
import { sh } from '../support/run.js';
import { read } from '../support/tree.js';

const FIRST = '--trust keys/first.json';

describe.each([
  ['a host', 'install app --root host'],
  ['a mirror', 'mirror copy'],
])('%s', (_, command) => {
  /** Version 1 is out, and `backup` has the repository and its keys as they were then. */
  async function scene() {
    const { cwd, pup, publish } = await quickScene();
    const release = (major) => publish(`app@${major}.0.0`, { app: `${major}` });
    await release(1);
    await sh('cp keys/root.json keys/first.json; mkdir backup; cp -a repo keys backup', cwd);
    let hosts = 0;
    return {
      cwd,
      release,
      gold: (words) => pup(`${words} ${GOLD}`),
      take: (trust = FIRST) => pup(`${command} --from repo ${trust}`),
      restore: () => sh('rm -r repo keys; cp -a backup/* .', cwd),
      async taken() {
        if (command.startsWith('install')) return read(cwd, 'host/app');
        await pup(`install app --from copy ${FIRST} --root host${++hosts}`);
        return read(cwd, `host${hosts}/app`);
      },
    };
  }

  test('stays with new keys, whichever earlier anchor it is given', async () => {
    const { release, gold, take, restore, taken } = await scene();
    await gold('rotate');
    await release(2);
    await take('--trust keys/root.json');
    await restore();
    await release(3);
    await expect(take()).rejects.toThrow('not signed by a trusted key');
    expect(await taken()).toBe('2');
  });

  test('keeps a revocation from a run that failed after it', async () => {
    const { cwd, release, gold, take, restore, taken } = await scene();
    await take();
    await gold('rotate');
    await sh('rm repo/metadata/timestamp.json', cwd);
    await expect(take()).rejects.toThrow('lacks metadata/timestamp.json');
    await restore();
    await release(2);
    await expect(take()).rejects.toThrow('not signed by a trusted key');
    expect(await taken()).toBe('1');
  });

  test('notices a fork, and follows it only with a new anchor', async () => {
    const { release, gold, take, restore, taken } = await scene();
    await release(2);
    await take();
    await restore();
    await expect(take()).rejects.toThrow('timestamp version 2 is older than the accepted version 3');
    await release(3);
    await expect(take()).rejects.toThrow('another timestamp with version 3');
    await gold('refresh');
    await expect(take()).rejects.toThrow('has been rewritten');
    await gold('rotate');
    await expect(take()).rejects.toThrow('give the new root.json with --trust');
    expect(await taken()).toBe('2');
    await take('--trust keys/root.json');
    expect(await taken()).toBe('3');
  });

  test.each(['snapshot', 'timestamp'])('forgets the versions that an old %s key signed', async (role) => {
    const { release, gold, take, restore, taken } = await scene();
    for (const _ of [1, 2, 3]) await gold('refresh');
    await take();
    await restore();
    await gold(`rotate ${role}`);
    await release(2);
    await take();
    expect(await taken()).toBe('2');
  });

  test('refuses a root out of sequence, and goes on once that has gone', async () => {
    const { cwd, gold, take, taken } = await scene();
    await gold('rotate targets');
    await sh('cp repo/metadata/3.root.json repo/metadata/4.root.json', cwd);
    await expect(take()).rejects.toThrow('4.root.json is refused: it has version 3');
    await sh('rm repo/metadata/4.root.json', cwd);
    await take();
    expect(await taken()).toBe('1');
  });
});

test('a host may be moved to another repository, but a mirror is not mixed with one', async () => {
  const { cwd, pup, publish } = await quickScene();
  const from = '--from repo --trust keys/root.json';
  await publish('app@1.0.0', { app: 'old' });
  await pup(`rotate ${GOLD}`);
  for (const command of ['install app --root host', 'mirror copy']) await pup(`${command} ${from}`);
  await sh('rm -r repo keys', cwd);
  await pup('init repo --keys keys');
  await publish('app@2.0.0', { app: 'new' });
  await expect(pup(`mirror copy ${from}`)).rejects.toThrow('a repository with other keys');
  await pup(`update --root host ${from}`);
  expect([read(cwd, 'host/app'), (await pup('list --repo copy')).lines]).toEqual(['new', ['listed app 1.0.0']]);
});
