// A rollback needs neither the sources, nor free space, nor a true clock, and never goes forward.
import { rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { KITEDIST, releaseScene } from '../support/kitedist.js';
import { testAsRoot } from '../support/needs.js';
import { run } from '../support/run.js';
import { read } from '../support/tree.js';

test('without the sources it goes back once, with the files that the host has added', async () => {
  const { cwd, publish, expectRun, served } = releaseScene({ 'conf/x.conf': '' });
  publish('1');
  await expectRun(0, 'src -> a install -oatomic app ; shared var/log ; except *.tmp ;  conf/*.conf -> a install x ;');
  publish('2');
  await expectRun(0);
  writeFileSync(`${cwd}/hosts/a/app/upload`, 'new');
  for (const directory of ['src', 'conf']) rmSync(`${cwd}/${directory}`, { recursive: true });
  await expectRun(0, undefined, '--rollback', /switched back/);
  await expectRun(0, undefined, '--rollback', /nothing to roll back/);
  await expectRun(0, undefined, '--status', /current.*passed/);
  expect([served('a'), read(cwd, 'hosts/a/app/upload')]).toEqual(['1', 'new']);
});

test('the last roll-out is known without a clock, or the rollback asks which is meant', async () => {
  const { cwd, publish, expectRun, served } = releaseScene({ 'ahead.cjs': 'Date.now = () => 4e12;' });
  publish('1');
  await expectRun(0, 'src -> ( a b ) install -oatomic app ;', '', '', { env: { NODE_OPTIONS: `-r ${cwd}/ahead.cjs` } });
  publish('2');
  await expectRun(0, undefined, '-m a');
  await expectRun(0, undefined, '--rollback');
  expect(served()).toBe('1 1');
  publish('3');
  await expectRun(0, undefined, '-m b');
  await expectRun(1, undefined, '--rollback', /none shows which came last; choose with -m/);
  expect(served()).toBe('1 3');
});

test('repairs of a release do not cost the one before it', async () => {
  const { publish, expectRun, served } = releaseScene();
  publish('1');
  await expectRun(0, 'src -> a install -oatomic,remove app ; cmdspecial "touch app/made" ;');
  publish('2');
  for (let push = 0; push < 4; push++) await expectRun(0);
  await expectRun(0, undefined, '--rollback');
  expect(served('a')).toBe('1');
});

testAsRoot('it needs no block and no inode, with or without a record', async () => {
  const { cwd, env } = releaseScene({
    'src/V': '1',
    Distfile: 'src -> ( a b ) install -oatomic,remove app ; except cache ; cmdspecial "true" ;',
  });
  const script = `for host in a b; do mount -t tmpfs -o size=256k,nr_inodes=40 disk hosts/$host; done
    ${KITEDIST} >&2; echo 2 > src/V; ${KITEDIST} >&2; rm hosts/b/app.record
    for host in a b; do
      mkdir hosts/$host/app/cache; cat /dev/zero > hosts/$host/app/cache/full || true
      for name in $(seq 40); do true > hosts/$host/app/cache/$name || break; done
    done
    for host in a b; do ${KITEDIST} --rollback -m $host >&2; ${KITEDIST} --rollback -m $host >&2 || true; done
    cat hosts/?/app/V; ls hosts/?/app/cache/full; ${KITEDIST} --status -m a >&2`;
  const { code, stdout, stderr } = await run('unshare', ['-m', 'sh', '-ec', script], { cwd, env });
  expect([code, stdout], stderr).toEqual([0, '11hosts/a/app/cache/full\nhosts/b/app/cache/full\n']);
});
