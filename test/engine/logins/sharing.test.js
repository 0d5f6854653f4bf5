// One OpenSSH login for a whole command, beside whatever sharing its user has set up.
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { KITEDIST } from '../../support/kitedist.js';
import { KITEPUP, quickScene } from '../../support/kitepup.js';
import { testUnless } from '../../support/needs.js';
import { KITESYNC, kitesync, run, sandbox, start, until } from '../../support/run.js';
import { startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, read } from '../../support/tree.js';
import { arrives } from '../../support/watching.js';

const test = testUnless(WITHOUT_LOGIN);
const NOTING = { data: '#!/bin/sh\necho "$*" >>"$0.calls"\nexec /usr/bin/ssh "$@"\n', mode: 0o755 };

/** `ssh` is a command that notes how it is called. */
async function scene(cwd = sandbox()) {
  build(cwd, { 'src/a': 'a', 'src/b': 'b', ssh: NOTING });
  const { command, logins } = await startSshd(cwd);
  const calls = () => read(cwd, 'ssh.calls');
  const sockets = () => [...new Set(calls().match(/(?<=ControlPath=)\S+\/ssh\b/g))];
  const mine = (words) => run('sh', ['-c', `${command} -S ${cwd}/mine ${words}`]);
  onTestFinished(() => mine('-O exit host'));
  const push = (ssh, words, env) => kitesync(['-a', '-e', ssh, ...words, 'src/', `host:${cwd}/dst`], { cwd, env });
  return { cwd, command, ssh: `${cwd}/${command}`, logins, calls, sockets, mine, push };
}

async function watch(cwd, ssh) {
  const watching = start(KITESYNC, ['-a', '--watch', '-e', ssh, 'src/', `host:${cwd}/dst`], { cwd });
  onTestFinished(() => void watching.child.kill('SIGKILL'));
  await until(() => watching.output.stdout.includes('full pass'));
  return watching;
}

async function masterAt(socket) {
  const { stderr } = await run('ssh', ['-F', 'none', '-S', socket, '-O', 'check', 'host']);
  return /pid=(\d+)/.exec(stderr)[1];
}

/** One that has ended may wait for init to collect it, and has no command line meanwhile. */
const isRunning = async (pid) => (await run('cat', [`/proc/${pid}/cmdline`])).stdout !== '';

test('a plain transfer runs ssh once, as it was written', async () => {
  const { ssh, push, calls } = await scene();
  expect((await push(ssh, ['--delete'])).code).toBe(0);
  expect(calls()).toMatch(/^-F none [^\n]* --server [^\n]*\n$/);
});

test('every feature of a command uses one login, with no TMPDIR, and nothing is left', async () => {
  const { cwd, ssh, logins, sockets } = await scene();
  const words = ['-a', '--gitignore', '--delete', '--retry=1', '--streams=2', '-e', ssh, `host:${cwd}/src/`, 'dst'];
  const { code, stderr } = await kitesync(words, { cwd, env: { TMPDIR: `${cwd}/gone` } });
  expect([code, stderr, logins(), read(cwd, 'dst/b')]).toEqual([0, '', 1, 'b']);
  expect(sockets().map((socket) => existsSync(dirname(socket)))).toEqual([false]);
});

test('through a jump host, only the first ssh is given our options', async () => {
  const { cwd, command, ssh, push, calls } = await scene();
  const { code, stderr } = await push(`${ssh} jump ${command}`, ['--streams=2']);
  expect([code, stderr, read(cwd, 'dst/a')]).toEqual([0, '', 'a']);
  expect(calls()).toMatch(/ControlPath.* jump /);
  expect(calls()).not.toMatch(/ jump .*Control/);
});

test("--retry shows a jump host's refusal, and stops at it", async () => {
  const { cwd, command, ssh, push } = await scene();
  const jump = `${command.replace('user-key', 'host-key')} -W %h:%p jump`;
  const { stderr } = await push(`${ssh} -o 'ProxyCommand=${jump}'`, ['--retry=3']);
  expect([stderr, stderr.includes('retry 2'), existsSync(`${cwd}/dst`)]).toEqual([
    expect.stringContaining('Permission denied'),
    false,
    false,
  ]);
});

test("no master is left at the user's path, and none is made under ControlPath=none", async () => {
  const { cwd, ssh, push, logins } = await scene();
  await push(`${ssh} -o ControlPath=${cwd}/mine -o ControlMaster=auto`, ['--streams=2']);
  expect([logins(), existsSync(`${cwd}/mine`)]).toEqual([1, false]);
  await push(`${ssh} -o ControlPath=none`, ['--streams=2', '-I']);
  expect(logins()).toBe(4);
});

test("kitedist uses the user's master and leaves it running, or else logs in once whatever TMPDIR is", async () => {
  const { cwd, ssh, logins, mine } = await scene();
  const push = (shell, env) => run(KITEDIST, ['-P', shell, '-c', `${cwd}/src`, `host:${cwd}/dst`], { cwd, env });
  await mine('-o ControlMaster=yes -o ControlPersist=60 host true');
  expect((await push(`${ssh} -o ControlPath=${cwd}/mine`)).code).toBe(0);
  expect([logins(), read(cwd, 'dst/a'), (await mine('-O check host')).code]).toEqual([1, 'a', 0]);
  build(cwd, { 'my %tmp/': {}, 'src/c': 'c' });
  expect((await push(ssh, { TMPDIR: `${cwd}/my %tmp` })).code).toBe(0);
  expect([logins(), read(cwd, 'dst/c')]).toEqual([2, 'c']);
});

test('kitepup installs over one login', async () => {
  const { cwd, publish } = await quickScene();
  await publish('app@1.0.0', { app: '1' });
  const { ssh, logins } = await scene(cwd);
  const words = ['install', 'app', `--from=far:${cwd}/repo`, '-e', ssh, '--trust=keys/root.json', '--root=host'];
  expect((await run(KITEPUP, words, { cwd })).stderr).toBe('');
  expect([read(cwd, 'host/app'), logins()]).toEqual(['1', 1]);
});

test("a watch takes no session of the user's with it", async () => {
  const { cwd, ssh, sockets } = await scene();
  const watching = await watch(cwd, `${ssh} -o ControlPath=${cwd}/mine -o ControlMaster=auto`);
  const master = await masterAt(sockets()[0]);
  expect(existsSync(`${cwd}/mine`)).toBe(false);
  watching.child.kill();
  await watching.finished;
  await until(async () => !(await isRunning(master)));
  expect(existsSync(dirname(sockets()[0]))).toBe(false);
});

test('a watch outlives a cleaning of /tmp, and no master outlives the watch, even if that is killed', async () => {
  const { cwd, ssh, sockets } = await scene();
  const watching = await watch(cwd, ssh);
  const masters = [await masterAt(sockets()[0])];
  rmSync(dirname(sockets()[0]), { recursive: true });
  for (const name of ['c', 'd', 'e']) {
    writeFileSync(`${cwd}/src/${name}`, name);
    await arrives(cwd, `dst/${name}`, name);
  }
  expect(sockets()).toHaveLength(2);
  masters.push(await masterAt(sockets()[1]));
  watching.child.kill('SIGKILL');
  for (const master of masters) await until(async () => !(await isRunning(master)));
  rmSync(dirname(sockets()[1]), { recursive: true });
});
