import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { run, sh, until } from '../support/run.js';
import { names, read, snapshot } from '../support/tree.js';

/** Waits for the server to have logged so many rounds, and gives each client's state. */
async function statusAfter(cwd, rounds) {
  await until(() => read(cwd, 'server.log').match(/^\d+ finish/gm)?.length === rounds);
  const { code, stdout } = await run(NETKITE, ['--status', '--json', '-r', 'root'], { cwd });
  const rows = stdout.trim().split('\n').map(JSON.parse).slice(0, -1);
  return { code, rows, states: rows.map(({ host, module, state }) => `${host} ${module} ${state}`) };
}

test('a command runs once after a change, only where allowed, and until it succeeds', async () => {
  const command = 'echo "$NETKITE_MODULE" >>ran; test -e mended || { echo broken >&2; exit 7; }';
  const { cwd, client } = await netkiteScene({
    ...offer('m/a', `name = /a\nrun = ${command}`),
    ...offer('m/b', `name = /b\nrun = ${command}`),
    ...offer('m/c', 'name = /c'),
    impatient: 'run_timeout = 1',
  });
  expect(await client('-m m --dest-root=strict --name=strict')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('is not run, since allow_run is off'),
  });
  expect(names(cwd, 'strict')).toEqual(['a', 'b', 'c', 'var']);
  const round = (more = '') => client(`-m m --allow-run --name=web${more}`);
  expect(await round()).toMatchObject({ code: 23, stderr: expect.stringContaining('exited with 7: broken') });
  expect((await statusAfter(cwd, 2)).rows[1]).toMatchObject({
    state: 'failed',
    detail: expect.stringContaining('broken'),
  });
  writeFileSync(`${cwd}/host/mended`, '');
  expect(await round()).toEqual({ code: 0, stdout: `run ${command}\n`, stderr: '' });
  writeFileSync(`${cwd}/root/m/c`, 'changed');
  expect([(await round()).stdout, read(cwd, 'host/ran')]).toEqual(['upgrade /c\n', 'm\nm\n']);

  // Neither a kill nor a timeout is forgotten, and a command can be mended on the server.
  const rule = (text) => writeFileSync(`${cwd}/root/m/c.rule`, `name = /c\nrun = ${text}`);
  writeFileSync(`${cwd}/root/m/c`, 'again');
  rule('kill -KILL $PPID');
  await round();
  expect((await statusAfter(cwd, 4)).states).toEqual(['strict m behind', 'web m unfinished']);
  rule('exec sleep 60');
  expect((await round(' -f impatient')).stderr).toContain('was stopped after 1 seconds');
  rule('cat c');
  expect((await round()).stdout).toBe('run cat c\nagain\n');
  expect((await client('--rollback --allow-run')).stdout).toBe('upgrade /c\nrun cat c\nchanged\n');
  expect((await statusAfter(cwd, 7)).states).toEqual(['strict m behind', 'web m rolled-back']);
});

test("a command that waits for --allow-run shows in its own module's status", async () => {
  const { cwd, client } = await netkiteScene({
    ...offer('m/a', 'name = /a\nrun = true'),
    ...offer('n/b', 'name = /b'),
  });
  for (const rounds of [2, 4]) {
    await client('-m m -m n --name=a');
    expect(await statusAfter(cwd, rounds)).toMatchObject({ code: 2, states: ['a m pending', 'a n current'] });
  }
  await client('-m m -m n --name=a --allow-run');
  expect(await statusAfter(cwd, 6)).toMatchObject({ code: 0, states: ['a m current', 'a n current'] });
});

test('the server records idle and failed rounds, and --status compares each client with the module as it is', async () => {
  const { cwd, client } = await netkiteScene({ ...offer('m/x', 'name = /x'), 'blocked/x/in-the-way': '' });
  const netkite = (args) => run(NETKITE, ['-r', 'root', ...args.split(' ')], { cwd });
  expect(await netkite('--status')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('no record of any client'),
  });
  await client('-m m --name=a');
  await client('-m m --name=a');
  const { code, rows } = await statusAfter(cwd, 2);
  expect([code, rows]).toMatchObject([0, [{ host: 'a', address: '127.0.0.1', state: 'current', ok: true }]]);
  expect(Math.abs(rows[0].lastSeen - Date.now() / 1000)).toBeLessThan(600);

  await client('-m m --name=b\x1b --dest-root=blocked');
  writeFileSync(`${cwd}/root/m/x`, 'new');
  expect(await statusAfter(cwd, 3)).toMatchObject({ code: 2, states: ['a m behind', 'b\x1b m failed'] });
  expect(read(cwd, 'server.log').replace(/\d{4}-\S+Z/g, 'TIME')).toContain(
    '0 finish 127.0.0.1 [m] TIME a idle\n11 finish 127.0.0.1 [m] TIME b\\#033 failed: /x: Directory not empty\n',
  );
  expect((await netkite('--status --prometheus')).stdout.match(/^netkite_host_ok.*/gm)).toEqual([
    'netkite_host_ok{host="a",address="127.0.0.1",module="m"} 0',
    'netkite_host_ok{host="b\\\\#033",address="127.0.0.1",module="m"} 0',
  ]);
  expect((await netkite('--status -m typo')).code).toBe(3);
});

test('a client has a row for each module, under whichever name, until that row is forgotten', async () => {
  const { cwd, client } = await netkiteScene({
    ...offer('all/web/x', 'name = /x'),
    ...offer('base/y', 'name = /y'),
    'host/x/in-the-way': '',
  });
  for (const module of ['all/web', 'web', 'base']) await client(`-m ${module} --name=a`);
  expect(await statusAfter(cwd, 3)).toMatchObject({ code: 2, states: ['a base current', 'a web failed'] });
  expect((await client('--forget=a -m web -r root')).stdout).toBe('forget a 127.0.0.1 web\n');
  expect(await statusAfter(cwd, 3)).toMatchObject({ code: 0, states: ['a base current'] });
  expect((await client('--status -r gone --records=root/.netkite')).stdout).toMatch(/unknown.*root is missing/);
});

test("the status sees a change, though the server's clock was ahead", async () => {
  const { cwd, server, serve, client } = await netkiteScene({
    ...offer('m/x', 'name = /x', 'old'),
    'ahead.cjs': 'const { now } = Date; Date.now = () => now() + 3_600_000;',
  });
  await server.stop();
  await serve({ NODE_OPTIONS: `--require ${cwd}/ahead.cjs` });
  await client('-m m --name=a');
  expect((await statusAfter(cwd, 1)).states).toEqual(['a m current']);
  writeFileSync(`${cwd}/root/m/x`, 'new');
  expect((await statusAfter(cwd, 1)).states).toEqual(['a m behind']);
});

test("a record of version 1 is shown, and goes on with its client's next round", async () => {
  const name = createHash('sha256').update('127.0.0.1\0a').digest('hex').slice(0, 32);
  const offered = { path: 'old', revision: 'ab', checkedAt: 9e12, root: '1' };
  const outcome = { task: 'upgrade', exitCode: 0, changes: 1, revision: 'ab', detail: '' };
  const record = {
    version: 1,
    address: '127.0.0.1',
    module: 'old',
    lastSeen: 5,
    unfinished: 0,
    offer: offered,
    outcome,
  };
  const { cwd, client } = await netkiteScene({
    ...offer('m/x', 'name = /x'),
    ...offer('old/y', 'name = /y'),
    [`root/.netkite/${name}`]: JSON.stringify({ ...record, client: 'a' }),
    [`root/.netkite/${'0'.repeat(32)}`]: JSON.stringify(record),
  });
  await client('-m m --name=a');
  expect((await statusAfter(cwd, 1)).states).toEqual(['- old behind', 'a m current', 'a old behind']);
});

test('no dry run or check changes anything, on the client or the server', async () => {
  const { cwd, client } = await netkiteScene(offer('m/x', 'name = /etc/x\nrun = touch ran'));
  const leavesAlone = async (expected) => {
    const before = snapshot(cwd);
    for (const [args, result] of Object.entries(expected)) expect(await client(args), args).toMatchObject(result);
    expect(snapshot(cwd)).toEqual(before);
  };
  const plan = { code: 0, stdout: 'upgrade /etc/x\nrun touch ran\n', stderr: '' };
  await leavesAlone({
    '-m m -n --allow-run --dest-root=absent': plan,
    '--rollback -n': { code: 3 },
    '--check -r root -m typo': { code: 3, stderr: expect.stringContaining('unknown module') },
    '--check -r host': { code: 3, stderr: expect.stringContaining('nothing was checked') },
    '--check --rollback': { code: 1 },
  });
  await client('-m m --name=a');
  await statusAfter(cwd, 1);
  await sh('echo edited >host/etc/x', cwd);
  await leavesAlone({
    '-m m -n --allow-run': plan,
    '--rollback -n --allow-run': { code: 0, stdout: 'remove /etc/x\nremove /etc\nrun touch ran\n' },
    '--forget=a -n -r root': { code: 0 },
  });
});
