// Each command of the four fleet programs, with its dry-run flag, has work to do and changes nothing.
import { lstatSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { distScene, TRANSPORTS } from './support/kitedist.js';
import { FROM, GOLD, pupScene } from './support/kitepup.js';
import { netkiteScene, offer } from './support/netkite.js';
import { program, run, sandbox } from './support/run.js';
import { build, OLD, snapshot } from './support/tree.js';

/** A snapshot takes all recent times for one, and a ctime shows any change at all. */
const stateOf = (root) =>
  Object.entries(snapshot(root)).map(([path, facts]) => `${path} ${facts} ${lstatSync(`${root}/${path}`).ctimeMs}`);

/** Each row is a command line, its exit code, and something that it must say. */
async function expectNoChange(root, attempt, rows) {
  const before = stateOf(root);
  for (const [args, code, said = ''] of rows) {
    const { code: actual, stdout, stderr } = await attempt(args);
    expect([actual, stdout + stderr], args).toEqual([code, expect.stringMatching(said)]);
    expect(stateOf(root), args).toEqual(before);
  }
}

test.each(Object.entries(TRANSPORTS))('kitedist, over %s', async (_, transport) => {
  const entry = (more) => `app -> a install -oatomic${more} live ; install -oremove,savetargets,history${more} new/out ;
    shared data ; special "touch ran" ; cmdspecial "touch ran" ; healthcheck "touch ran" ; notify root ;`;
  const { cwd, dist } = distScene({ 'app/v': '1', stamp: { time: OLD - 9 }, verifying: entry(',verify') }, transport);
  await dist('app -> a install -oatomic live ; cmdspecial "false" ;');
  build(cwd, { 'app/v': '22', 'hosts/a/live.release-20240101000000-dead/left': '' });
  writeFileSync(`${cwd}/Distfile`, `${entry('')}\napp :: stamp cmdspecial "touch ran" ; notify root ;`);
  await expectNoChange(cwd, (args) => dist(undefined, args), [
    ['--check --keep 1 -L file=log=all', 2, 'need to update'],
    ['-f verifying -L file=log=all', 0, 'need to update'],
    ['--status -L file=log=all', 2, 'failed'],
  ]);
  if (transport.length > 0) return;
  await expectNoChange(cwd, (args) => dist(undefined, args), [
    ['-n -l file=log=all', 0, 'install -oatomic'],
    ['-n -c app a:copy', 0, 'install -o app copy'],
    ['-n --rollback', 0, 'rollback a:live\n'],
    ['--rollback=1 -n', 0, 'rollback a:live to 1'],
    ['--check --rollback', 1, 'cannot verify'],
    ['-f verifying --rollback', 1, 'cannot verify'],
    ['-n -S', 1, 'cannot be used with -n'],
  ]);
});

test('netkite', async () => {
  const { cwd, client } = await netkiteScene({
    ...offer('m/f', 'name = /etc/f', 'new'),
    'host/etc/f': 'old',
    'tmp/': {},
  });
  expect((await client('-m m')).code).toBe(0);
  build(cwd, { 'host/etc/f': 'edited' });
  await expectNoChange(`${cwd}/host`, client, [
    ['-m m -n', 0, 'etc/f'],
    ['--rollback -n', 0, 'etc/f'],
  ]);
});

test('kitepup', async () => {
  const { cwd, pup, publish, attempt } = await pupScene();
  for (const version of ['1.0.0', '1.1.0']) {
    await publish(`p@${version}`, { 'usr/f': version });
    await pup(`install p@${version} --root host ${FROM}`);
  }
  await publish('p@1.2.0', { 'usr/f': 'newest' });
  await expectNoChange(cwd, (args) => attempt(`${args} -n`), [
    ['init other --keys other-keys', 1, 'dry-run'],
    [`publish tree ${GOLD} --name q --version 1.0.0`, 0],
    [`profile web p ${GOLD}`, 0],
    [`refresh ${GOLD}`, 0],
    [`rotate ${GOLD}`, 1, 'dry-run'],
    [`prune ${GOLD} --keep 1`, 0],
    [`mirror copy ${FROM}`, 1, 'dry-run'],
    [`install p --root fresh ${FROM}`, 0, 'usr/f'],
    ['update --root host --report reports', 0],
    ['status --root host', 1, 'dry-run'],
    ['fleet reports', 1, 'dry-run'],
    ['remove p --root host', 0, 'usr/f'],
    ['rollback p --root host', 0, 'usr/f'],
    ['verify --repair --root host', 0],
  ]);
});

test('kitesyncdb', async () => {
  const cwd = build(sandbox(), {
    'data/f': 'f',
    'gone/g': 'g',
    'db.conf': 'dbname: sums.db\nmountHelper: printf "data\\t%s\\n" "$PWD"\n',
  });
  const attempt = (args) => run(program('kitesyncdb'), ['--db=db.conf', ...args.split(' ')], { cwd });
  for (const args of ['--init --mounts', 'data gone']) expect((await attempt(args)).code).toBe(0);
  build(cwd, { 'data/new': 'new' });
  await expectNoChange(cwd, (args) => attempt(`-N ${args}`), [
    ['data', 0, 'new'],
    ['--check data', 0],
    ['--dry-run --clean data', 0, 'would remove the sums of 1 files'],
    ['--init', 1],
    ['--mounts', 1],
  ]);
});
