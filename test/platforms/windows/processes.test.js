import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { expect, onTestFinished, test } from 'vitest';
import { isListening } from '../../support/daemons.js';
import { freePort, RSYNC, run, SHELL, sandbox, until } from '../../support/run.js';
import { build, names, noise, read } from '../../support/tree.js';
import {
  describeOnWindows,
  NODE_EXE,
  prepareWine,
  runInWine,
  startInWine,
  WINDOWS_DIST,
  windowsKitesync,
  windowsPath,
} from '../../support/wine.js';
import { wineEnvironment } from '../../support/wine-environment.js';
import { CONSOLE_EVENTS, callOnWindows, inside, startInConsole } from '../../support/wine-programs.js';

const RELAY = inside('relay.cjs');
const BIG = noise(3_000_000);
const isBig = (cwd, path) => read(cwd, path) === BIG.toString('latin1');

describeOnWindows('processes on Windows', () => {
  test('-e finds its program, keeps backslashes and spaces, and reaches rsync', async () => {
    const port = await freePort();
    const sshd = createRequire(import.meta.url)(RELAY).serve(port);
    onTestFinished(() => void sshd.close());
    // Node is ssh.exe, and takes the host's name for its script.
    const far = `const words = process.argv.slice(2);
      if (words[0] === '-i') require('fs').writeFileSync('key-path', words.splice(0, 3)[1]);
      require(${JSON.stringify(windowsPath(RELAY))}).logIn(${port}, words);`;
    const cwd = build(sandbox(), { far, 'my src/big': BIG, 'old/big': BIG, 'ssh.exe': 'not ours', 'shell.cmd': '' });
    await prepareWine();
    mkdirSync(`${cwd}/Open SSH`);
    symlinkSync(NODE_EXE, `${cwd}/Open SSH/ssh.exe`);
    const here = windowsPath(cwd);
    const env = { WINEPATH: `${here}\\Open SSH` };
    const pushed = await windowsKitesync(
      ['-az', `--link-dest=${cwd}/old`, `${here}\\my src\\`, `far:${cwd}/a "b" (c)`],
      { cwd, env },
    );
    expect([pushed.stderr, pushed.code, isBig(cwd, 'a "b" (c)/big')]).toEqual(['', 0, true]);
    expect(await run('stat', ['-c%h', `${cwd}/old/big`])).toMatchObject({ stdout: '2\n' });

    const pull = (to, rsh, more) => ['sync', `far:${cwd}/my src/`, `${here}\\${to}`, { archive: true, rsh, ...more }];
    const calls = {
      quoted: pull('quoted', `"${here}\\Open SSH\\ssh.exe" far -i "C:\\Users\\my name\\key"`),
      bare: pull('bare', `${here}\\Open SSH\\ssh`, { blockingIo: false }),
      script: pull('script', `${here}\\shell.cmd`),
      missing: pull('missing', 'plonk'),
    };
    const { quoted, bare, script, missing } = await callOnWindows(calls, { cwd });
    expect([quoted.failure, bare.failure, isBig(cwd, 'quoted/big'), isBig(cwd, 'bare/big')]).toEqual([
      undefined,
      undefined,
      true,
      true,
    ]);
    expect(read(cwd, 'key-path')).toBe('C:\\Users\\my name\\key');
    expect(script.failure).toContain('shell.cmd cannot be the remote shell');
    expect(missing).toEqual({ exitCode: 14, failure: expect.stringMatching(/^Failed to exec plonk: No such file/) });
  });

  test('rsync pushes to and pulls from a --server that cmd.exe starts', async () => {
    const port = await freePort();
    const cwd = build(sandbox(), { 'src/big': BIG, 'src/a [1].txt': 'a', 'home/': '' });
    const here = windowsPath(cwd);
    writeFileSync(
      `${cwd}/rsync.cmd`,
      `@set HOME=${here}\\home\r\n@${windowsPath(NODE_EXE)} ${windowsPath(WINDOWS_DIST)}\\kitesync.js %*\r\n`,
    );
    const sshd = await startInWine(NODE_EXE, [windowsPath(RELAY), `${port}`], { cwd });
    onTestFinished(() => void sshd.child.kill('SIGKILL'));
    await until(() => isListening(port));
    const rsync = async (...args) => {
      const { code, stderr } = await run(RSYNC, ['-a', '-e', `${process.execPath} ${RELAY} ${port}`, ...args], { cwd });
      expect({ code, stderr: stderr + sshd.output.stderr }).toEqual({ code: 0, stderr: '' });
    };
    await rsync('-z', 'src/', `far:${here}\\my - files $1\\`);
    expect(isBig(cwd, 'my - files $1/big')).toBe(true);
    // A delta has both ends writing at once.
    build(cwd, { 'back/big': { data: BIG.subarray(1000), time: 1 } });
    await rsync('-B64', `far:Z:${cwd}/my - files $1/*`, 'back');
    expect([names(cwd, 'back'), isBig(cwd, 'back/big')]).toEqual([['a [1].txt', 'big'], true]);
    await rsync('-R', `far:Z:${cwd}/src/a [1].txt`.replace(/[[\]]/g, '\\$&'), `:/cygdrive/z${cwd}/src/big`, 'whole');
    expect([read(cwd, `whole/Z:${cwd}/src/a [1].txt`), isBig(cwd, `whole/cygdrive/z${cwd}/src/big`)]).toEqual([
      'a',
      true,
    ]);
    await rsync('src/big', 'far:~/');
    expect(isBig(cwd, 'home/big')).toBe(true);
    await rsync('-s', `--link-dest=${here}\\src`, 'src/', `far:${here}\\this & that`);
    expect(await run('stat', ['-c%h', `${cwd}/this & that/big`])).toMatchObject({ stdout: '2\n' });
  });

  test('a --server ends while its client keeps open a handle that is no pipe of Windows', async () => {
    await prepareWine();
    const cwd = build(sandbox(), { 'src/file': 'content' });
    const server = `--rsync-path=wine ${NODE_EXE} ${WINDOWS_DIST}/kitesync.js`;
    const pushed = await run(RSYNC, ['-a', '-e', SHELL, server, 'src/', 'far:dst'], { cwd, env: wineEnvironment() });
    expect([pushed.code, read(cwd, 'dst/file')]).toEqual([0, 'content']);
  });

  test.each(Object.keys(CONSOLE_EVENTS))('%s removes the temporary file, and exits with 20', async (event) => {
    const cwd = build(sandbox(), { 'src/big': BIG, 'dst/': '' });
    const { raise } = await startInConsole(['-a', '--bwlimit=100', 'src\\', 'dst'], { cwd });
    await until(() => names(cwd, 'dst').length > 0);
    expect([(await raise(event)).code, names(cwd, 'dst')]).toEqual([20, []]);
  });

  test('the programs that need a POSIX system say so', async () => {
    const cwd = sandbox();
    const { kitedist, kitepup } = await callOnWindows(
      { kitedist: ['distribute', []], kitepup: ['managePackages', ['status']] },
      { cwd },
    );
    const netkite = await runInWine(NODE_EXE, [windowsPath(`${WINDOWS_DIST}/netkite.js`), '127.0.0.1'], { cwd });
    for (const [name, text] of Object.entries({
      kitedist: kitedist.failure,
      kitepup: kitepup.failure,
      netkite: netkite.stderr,
    }))
      expect(text).toContain(`${name} is not supported on Windows`);
    expect([netkite.code, existsSync(`${cwd}/var`)]).toEqual([4, false]);
  });
});
