import { statSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { ODD_NAMES, SOURCE } from '../support/fixtures.js';
import { describeUnless } from '../support/needs.js';
import { KITESYNC, kitesync, RSYNC, run, SHELL, sandbox, sh, start, until, via } from '../support/run.js';
import { LOGIN, startSshd, WITHOUT_LOGIN } from '../support/sshd.js';
import { build, names, read, snapshot } from '../support/tree.js';

test('rsnapshot keeps snapshots that share unchanged files', async () => {
  const cwd = build(sandbox(), { 'src/same': 'same', 'src/edited': 'first', 'src/x.tmp': '' });
  const lines = [
    'config_version\t1.2',
    `snapshot_root\t${cwd}/snaps/`,
    `cmd_rsync\t${KITESYNC}`,
    'link_dest\t1',
    'retain\tdaily\t3',
    'exclude\t*.tmp',
    `backup\t${cwd}/src/\there/`,
  ];
  writeFileSync(`${cwd}/conf`, `${lines.join('\n')}\n`);
  await sh('rsnapshot -c conf daily; echo second >src/edited; rsnapshot -c conf daily', cwd);
  const [newer, older] = [0, 1].map((age) => `${cwd}/snaps/daily.${age}/here${cwd}/src`);
  expect([read(older, 'edited'), read(newer, 'edited'), names(newer)]).toEqual([
    'first',
    'second\n',
    ['edited', 'same'],
  ]);
  expect(statSync(`${newer}/same`).ino).toBe(statSync(`${older}/same`).ino);
});

test('lsyncd mirrors a tree as it changes', async () => {
  const cwd = build(sandbox(), { 'src/first': '1', 'src/doomed': '2', 'dst/': {} });
  const rsync = `{ binary = "${KITESYNC}", archive = true, rsh = "${SHELL}", rsync_path = "${KITESYNC}" }`;
  writeFileSync(
    `${cwd}/conf`,
    `sync { default.rsync, source = "${cwd}/src", target = "host:${cwd}/dst", delay = 0, rsync = ${rsync} }`,
  );
  const lsyncd = start('lsyncd', ['-nodaemon', 'conf'], { cwd });
  onTestFinished(() => lsyncd.child.kill());
  const mirrors = (listing) => until(() => lsyncd.child.exitCode !== null || names(cwd, 'dst').join() === listing);
  await mirrors('doomed,first');
  await sh('rm src/doomed; echo 3 >"src/new [1]"', cwd);
  await mirrors('first,new [1]');
  await until(() => lsyncd.child.exitCode !== null || read(cwd, 'dst/new [1]') === '3\n');
  expect(lsyncd.child.exitCode, lsyncd.output.stdout).toBe(null);
});

test('ansible sees no item when there is nothing to do', async () => {
  const cwd = build(sandbox(), SOURCE);
  const args = [
    '--delay-updates',
    '-F',
    '--compress',
    '--archive',
    '-e',
    SHELL,
    `--rsync-path=env ${KITESYNC}`,
    '--out-format=<<CHANGED>>%i %n%L',
    'src/',
    'h:dst/',
  ];
  expect((await kitesync(args, { cwd })).stdout).toContain('<<CHANGED>><f+++++++++ file\n');
  expect(await kitesync(args, { cwd })).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('ftpsync: options after the paths, silence, and totals in the log', async () => {
  const cwd = build(sandbox(), { 'src/a': 'a', 'dst/x': 'kept', 'dst/y': '' });
  const args = [
    '--quiet',
    'src/',
    'dst/',
    '-prltvHSB8192',
    '--delete',
    '--filter=protect_/x',
    '--stats',
    '--log-file',
    'log',
  ];
  expect(await kitesync(args, { cwd })).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(names(cwd, 'dst')).toEqual(['a', 'x']);
  expect(read(cwd, 'log')).toMatch(/Number of files: 2.*total size is 1 /s);
});

test('Vagrant: a remote shell with runs of spaces and quotes', async () => {
  const cwd = build(sandbox(), { 'src/a': 'a' });
  symlinkSync(SHELL, `${cwd}/it's a shell`);
  expect((await kitesync(['-a', '-e', `  './it''s a shell'   -l "some one" `, 'src/', 'h:dst/'], { cwd })).code).toBe(
    0,
  );
  expect(names(cwd, 'dst')).toEqual(['a']);
});

test('stock macOS: unbundled server options and no -e', async () => {
  const cwd = build(sandbox(), {
    ...SOURCE,
    server: { data: `#!/bin/sh\nexec ${KITESYNC} --server -g -l -o -p -D -r -t -v --dirs . dst`, mode: 0o755 },
  });
  expect((await run(RSYNC, ['-av', '--protocol=29', ...via('./server'), 'src/', 'h:dst'], { cwd })).code).toBe(0);
  expect(snapshot(`${cwd}/dst`, { nanos: false })).toEqual(snapshot(`${cwd}/src`, { nanos: false }));
});

test('arguments that are not UTF-8 survive, also through a remote shell', async () => {
  const cwd = build(sandbox(), { 'caf\xe9/a': 'a' });
  await sh(`${KITESYNC} -a -e ${SHELL} --rsync-path=${KITESYNC} $'caf\\xe9/' $'h:\\xff\\nb'`, cwd);
  expect(names(cwd, '\xff\nb')).toEqual(['a']);
});

describeUnless(WITHOUT_LOGIN)('a real sshd', () => {
  test.each([
    ['kitesync', 'rsync', KITESYNC, RSYNC],
    ['rsync', 'kitesync', RSYNC, `env PATH='${process.env.PATH}' ${KITESYNC}`],
  ])('%s pushes to %s, and pulls it back', async (_, __, client, server) => {
    const cwd = build(sandbox(), { ...SOURCE, ...ODD_NAMES });
    const env = { RSYNC_RSH: (await startSshd(cwd)).command };
    const remote = `${LOGIN}@127.0.0.1:${cwd}/far away/`;
    for (const paths of [
      ['src/', remote],
      [remote, 'back/'],
    ]) {
      const { code, stderr } = await run(client, ['-a', `--rsync-path=${server}`, ...paths], { cwd, env });
      expect(code, stderr).toBe(0);
    }
    expect(snapshot(`${cwd}/back`)).toEqual(snapshot(`${cwd}/src`));
  });
});

test("ansible's synchronize copies, and then reports no change", async () => {
  const cwd = build(sandbox(), { 'src/a': 'a', 'src/d/b': 'b', 'dst/extra': '', 'bin/rsync': { link: KITESYNC } });
  const env = {
    PATH: `${cwd}/bin:${process.env.PATH}`,
    HOME: cwd,
    LC_ALL: 'C.UTF-8',
    ANSIBLE_REMOTE_TMP: `${cwd}/tmp`,
  };
  const task = ['localhost', '-m', 'ansible.posix.synchronize', '-a', `src=${cwd}/src/ dest=${cwd}/dst delete=yes`];
  expect((await run('ansible', task, { cwd, env })).stdout).toMatch(
    new RegExp(`CHANGED.*"cmd": "${cwd}/bin/rsync`, 's'),
  );
  expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
  expect((await run('ansible', task, { cwd, env })).stdout).toContain('"changed": false');
});
