// The way back, on a host where much else has gone wrong.
import { statSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { testAsRoot } from '../support/needs.js';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { run, sh, until } from '../support/run.js';
import { names, read } from '../support/tree.js';

const EXT4 = 'truncate -s 8M disk; mkfs.ext4 -q -m 0 -b 4096 disk; mount -o loop disk host';
const tmpfs = (point) => `mkdir -p ${point}; mount -t tmpfs -o size=4m,nr_inodes=200 none ${point}`;

testAsRoot.for([
  ['one disk', EXT4],
  ['a disk for the files and one for the state', `${tmpfs('host/etc')}; ${tmpfs('host/var')}`],
])('a rollback needs no room and no server, with %s', async ([, mounts], { skip }) => {
  const { cwd, words, server } = await netkiteScene({
    ...offer('m/conf', 'name = /etc/conf\nrun = echo reloaded'),
    ...offer('m/log', 'name = /etc/log'),
    'root/m/old.rule': 'name = /etc/old/file\nact = remove',
    'root/m/older.rule': 'name = /etc/old\nact = remove',
  });
  skip((await run('unshare', ['-m', 'sh', '-ec', mounts], { cwd })).code !== 0, 'needs to mount');
  const netkite = (args) => `${NETKITE} ${words(`${args} -g --allow-run`).join(' ')}`;
  const script = `rm -f disk; ${mounts}; mkdir -p host/etc/old host/var
    head -c 600k /dev/urandom | tee before >host/etc/conf; ln host/etc/conf host/etc/twin; echo >host/etc/old/file
    ${netkite('-m m')} >/dev/null
    kill -KILL ${server.child.pid}
    cat /dev/zero 2>/dev/null >>host/etc/log || true; cat /dev/zero 2>/dev/null >host/var/filler || true
    for n in $(seq 200); do touch host/var/$n host/etc/$n 2>/dev/null || break; done
    ${netkite('--rollback')}
    cmp before host/etc/conf; test host/etc/conf -ef host/etc/twin; test -f host/etc/old/file
    ! ls -A host/etc | grep install-`;
  const { code, stdout, stderr } = await run('unshare', ['-m', 'sh', '-ec', script], { cwd });
  expect([code, stdout], stderr).toEqual([0, expect.stringContaining('reloaded\n')]);
  expect(stderr).toContain('/etc/log has changed since the round');
});

test("a host's own hard link is whole again, unless it was written through meanwhile", async () => {
  const { cwd, client } = await netkiteScene({
    ...offer('m/a', 'name = /a'),
    ...offer('m/b', 'name = /b'),
    'host/a': 'old',
    'host/a-twin': { hardLink: 'host/a' },
    'host/b': 'old',
    'host/b-twin': { hardLink: 'host/b' },
  });
  await client('-m m');
  await sh('echo more >>host/b-twin', cwd);
  await client('--rollback');
  expect(['a', 'b'].map((name) => [read(cwd, `host/${name}`), statSync(`${cwd}/host/${name}`).nlink])).toEqual([
    ['old', 2],
    ['old', 1],
  ]);
});

test('a rollback that is killed is finished by the next, and a skipped command waits', async () => {
  const { cwd, client, words } = await netkiteScene({
    ...offer('m/x', 'name = /etc/x\nrun = cat etc/x'),
    'host/etc/x': 'old',
  });
  expect((await client('-m m')).stderr).toContain('is not run');
  expect((await client('-m m --allow-run')).stdout).toBe('run cat etc/x\nm/x\n');
  const killing = ['-o', 'trace', '-P', `${cwd}/host/etc`, '-e', 'inject=renameat:signal=KILL'];
  await run('strace', [...killing, 'node', NETKITE, ...words('--rollback')], { cwd });
  expect(names(cwd, 'host/var/lib/netkite')).toContain('journal.switching');
  expect(await client('--rollback')).toMatchObject({ code: 0, stderr: expect.stringContaining('is not run') });
  expect(await client('--rollback --allow-run')).toEqual({ code: 0, stdout: 'run cat etc/x\nold\n', stderr: '' });
  expect([(await client('--rollback')).code, names(cwd, 'host/etc')]).toEqual([3, ['x']]);
});

test('a directory that is removed after a kill does not hold up the next round', async () => {
  const { cwd, client, words } = await netkiteScene({ ...offer('m/x', 'name = /etc/x'), 'host/etc/x': 'old' });
  const killing = ['-o', 'trace', '-P', `${cwd}/host/etc`, '-e', 'inject=unlinkat:signal=KILL'];
  await run('strace', [...killing, 'node', NETKITE, ...words('-m m')], { cwd });
  await sh('rm -r host/etc', cwd);
  expect(await client('-m m')).toMatchObject({ code: 0, stderr: expect.stringContaining('cut short') });
  expect(read(cwd, 'host/etc/x')).toBe('m/x');
});

test('a cycling client leaves out what was rolled back, until the module changes', async () => {
  const { cwd, client, startClient } = await netkiteScene({ ...offer('m/x', 'name = /x', 'bad'), 'host/x': 'old' });
  await client('-m m');
  await client('--rollback');
  const agent = startClient('-m m -d 1000');
  onTestFinished(() => void agent.child.kill('SIGKILL'));
  await until(() => read(cwd, 'server.log').match(/ finish .* rolled back/g)?.length === 2);
  expect(read(cwd, 'host/x')).toBe('old');
  writeFileSync(`${cwd}/root/m/x`, 'mended');
  agent.child.kill('SIGALRM');
  await until(() => read(cwd, 'host/x') === 'mended');
});

test('a check that takes too long is stopped with all that it started, and its round undone', async () => {
  const { cwd, client } = await netkiteScene({
    ...offer('m/x', 'name = /x\ncheck = sleep 600 & echo $! >../pid; wait'),
    conf: 'run_timeout = 2\nallow_run = yes',
  });
  expect(await client('-f conf -m m')).toMatchObject({ code: 23, stderr: expect.stringContaining('was stopped') });
  expect(names(cwd, 'host')).toEqual(['var']);
  await until(async () => !/^[RS]/.test((await run('ps', ['-o', 'stat=', read(cwd, 'pid').trim()])).stdout));
});
