// What `npm run package` makes, used where there is no Node.
import { execFile } from 'node:child_process';
import { existsSync, linkSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, isListening, startDaemon } from '../support/daemons.js';
import { EDITED, LARGE } from '../support/fixtures.js';
import { describeAsRoot, describeUnless } from '../support/needs.js';
import { freePort, NOBODY, RSYNC, run, SHELL, sandbox, sh, until } from '../support/run.js';
import { build, OLD, read, snapshot } from '../support/tree.js';
import { describeOnWindows, prepareWine, runInWine, startInWine } from '../support/wine.js';
import { wineEnvironment } from '../support/wine-environment.js';

const { bin, version } = JSON.parse(readFileSync('package.json', 'utf8'));
const PROGRAMS = Object.keys(bin).sort();
const TREE = { 'src/large': LARGE, 'src/dir/small': 'small', 'dst/large': { data: EDITED, time: OLD - 1 } };
const SUCCESS = { code: 0, stdout: '', stderr: '' };

async function make(target, env) {
  const words = ['scripts/package.js', '--quick', `--out=${sandbox()}`, target];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, words, { env: { ...process.env, ...env } });
  expect(stderr).toBe('');
  return stdout.trim();
}

/** Gives the archive's folder, whose path has a space. */
async function unpack(command, archive) {
  const folder = `${build(sandbox(), { 'my tools/': {} })}/my tools`;
  await sh(`${command} ${archive}`, folder);
  return `${folder}/${readdirSync(folder)[0]}`;
}

/** The owner's run would replace compiled code that its Node does not take. */
async function expectCompiledCode(dist, copy) {
  const caches = () => readdirSync(dist).filter((name) => name.endsWith('.cache'));
  const stamps = () => caches().map((name) => [name, statSync(`${dist}/${name}`).mtimeMs]);
  const before = stamps();
  expect(caches().join()).toContain('part-local');
  const cwd = build(sandbox(), { 'src/a': 'a' });
  expect(await copy(['-r', 'src/', 'dst'], { cwd })).toEqual(SUCCESS);
  expect([read(cwd, 'dst/a'), stamps()]).toEqual(['a', before]);
}

describe('the archive for this machine', () => {
  let top;
  beforeAll(async () => {
    top = await unpack('tar -xf', await make(`linux-${process.arch}`));
  });
  const env = { PATH: '/nowhere' };

  test('has compiled code for its Node', () =>
    expectCompiledCode(`${top}/lib/kitesync/dist`, (words, { cwd }) =>
      run(`${top}/bin/kitesync`, words, { cwd, env }),
    ));

  test('has each program, the units and the licences', async () => {
    expect(readdirSync(`${top}/bin`).sort()).toEqual(PROGRAMS);
    for (const name of PROGRAMS)
      expect((await run(`${top}/bin/${name}`, ['--version'], { env })).stdout).toContain(version);
    expect(readdirSync(`${top}/lib/systemd/system`)).toContain('kitesync-snapshot@.timer');
    expect(read(top, 'share/doc/kitesync/LICENSE.node')).toMatch(/^Node\.js is licensed/);
  });

  test("stands in for rsync through links, and gets each argument's bytes", async () => {
    const names = ['two  spaces', `'"$HOME\\*`, 'line\nend\n', 'caf\xe9', '-e'];
    const cwd = build(sandbox(), {
      ...Object.fromEntries(names.map((name) => [`src/${name}`, name])),
      'my bin/rsync': { link: '../link' },
      link: { link: `${top}/bin/kitesync` },
    });
    await sh(`cd src; PATH='../my bin' rsync -t -- * ../dst/`, cwd);
    expect(names.map((name) => read(cwd, `dst/${name}`))).toEqual(names);
  });

  test('starts its workers and its own server with its Node', async () => {
    const cwd = build(sandbox(), TREE);
    const daemon = await startDaemon(`${top}/bin/kitesync`, `${AS_OURSELVES}[m]\npath = ${cwd}/src\n`, { env });
    onTestFinished(daemon.stop);
    expect(await run(RSYNC, ['-az', `${daemon.url}/m/`, 'dst'], { cwd })).toEqual(SUCCESS);
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
    const worker = (await sh(`pgrep -P ${daemon.child.pid}`)).trim();
    expect(readlinkSync(`/proc/${worker}/exe`)).toBe(`${top}/lib/kitesync/node`);

    const noNode = build(sandbox(), { node: { data: '#!/bin/sh\nexit 99', mode: 0o755 } });
    const options = { cwd, env: { PATH: `${noNode}:${process.env.PATH}` } };
    expect(await run(`${top}/bin/kitedist`, ['-c', 'src', `localhost:${cwd}/pushed`], options)).toMatchObject({
      code: 0,
    });
    expect(read(cwd, 'pushed/dir/small')).toBe('small');
  });
});

describeUnless(process.arch !== 'x64' && 'is the archive for this machine')('the archive for arm64', () => {
  test('copies under qemu, with compiled code for its Node', async () => {
    const home = `${await unpack('tar -xf', await make('linux-arm64'))}/lib/kitesync`;
    const start = ['-L', '/usr/aarch64-linux-gnu', `${home}/node`, `${home}/dist/kitesync.js`];
    // ACLs need the FFI's binary for arm64.
    await expectCompiledCode(`${home}/dist`, (words, options) =>
      run('qemu-aarch64', [...start, '-A', ...words], options),
    );
  });
});

describeAsRoot('the Debian package', () => {
  let file;
  beforeAll(async () => {
    file = await make(`debian-${process.arch}`);
  });

  test('has no error for lintian, except for its own Node and the lack of an address', async () => {
    const { stdout } = await run('lintian', ['--tag-display-limit=0', file]);
    const errors = stdout.match(/^E: .*/gm);
    expect(
      errors.filter((line) => !line.includes('usr/lib/kitesync/node]') && !line.includes(' /usr/lib/kitesync/node ')),
    ).toEqual([
      expect.stringContaining('bogus-mail-host-in-debian-changelog'),
      expect.stringContaining('malformed-contact Maintainer'),
    ]);
  });

  test('installs in a root without Node, exchanges with rsync for a plain user, and goes cleanly', async () => {
    const root = build(sandbox(), {
      ...TREE,
      'tmp/': { mode: 0o1777 },
      'home/': {},
      'var/lib/dpkg/updates/': {},
      'dev/': {},
    });
    // Only what the package depends on, and the programs that this test calls.
    await sh(
      `depends=$(dpkg-deb -f ${file} Depends | sed 's/([^)]*)//g; s/,//g')
      dpkg-query -s $depends | grep -v '^Depends:' >var/lib/dpkg/status
      programs="/bin/sh /bin/rm /usr/bin/rsync"
      libraries=$(dpkg -L $depends | grep '\\.so[.0-9]*$' | grep -v /gconv/; ldd $programs | grep -o '\\s/\\S*')
      cp --parents $(printf '%s\\n' $programs $libraries | sort -u) .
      cp ${SHELL} shell; cp -a /dev/null dev; chown -R ${NOBODY}:${NOBODY} src dst home`,
      root,
    );
    const dpkg = (words) => sh(`PATH=$PATH:/usr/sbin:/sbin dpkg --root=${root} --log=/dev/null ${words} 2>&1`);
    expect(await dpkg(`--install ${file}`)).not.toContain('kitesync: no compiled code');
    expect(readdirSync(`${root}/usr/bin`).sort()).toEqual([...PROGRAMS, 'rsync']);
    const paths = ['man/man1/kitepup.1.gz', 'bash-completion/completions/netkite', 'zsh/vendor-completions/_kitesync'];
    expect(paths.filter((path) => !existsSync(`${root}/usr/share/${path}`))).toEqual([]);
    expect([existsSync(`${root}/usr/lib/systemd/system/kitesync.service`), existsSync(`${root}/etc`)]).toEqual([
      true,
      false,
    ]);

    const script = `kitesync -az --zc=lz4 -e /shell src/ host:dst
      rsync -az -e /shell --rsync-path=kitesync host:dst/ home/back`;
    const asUser = [`--userspec=${NOBODY}:${NOBODY}`, root, '/bin/sh', '-ec', script];
    expect(await run('/usr/sbin/chroot', asUser, { env: { PATH: '/usr/bin:/bin', HOME: '/home' } })).toEqual(SUCCESS);
    expect(snapshot(`${root}/home/back`)).toEqual(snapshot(`${root}/src`));
    // Without root's compiled code, the user's own would be here.
    expect(readdirSync(`${root}/home`)).toEqual(['back']);

    expect(await dpkg('--verify kitesync')).toBe('');
    await dpkg(`--install ${file}`);
    await dpkg('--remove kitesync');
    expect([readdirSync(`${root}/usr/bin`), existsSync(`${root}/usr/lib/kitesync`)]).toEqual([['rsync'], false]);
  });
});

describeOnWindows('the archive for Windows', () => {
  let top;
  let exe;
  beforeAll(async () => {
    await prepareWine();
    top = await unpack('unzip -q', await make('windows-x64', wineEnvironment()));
    exe = `${top}/kitesync.exe`;
  });

  test('has compiled code for its Node', () =>
    expectCompiledCode(`${top}/dist`, (words, options) => runInWine(exe, words, options)));

  test("sends to rsync as rsync.exe, and gets cmd's special characters as they are", async () => {
    const name = 'a & %PATH% ^ (b)!';
    const cwd = build(sandbox(), { ...TREE, [name]: 'odd' });
    const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}/dst\nread only = no\n`);
    onTestFinished(daemon.stop);
    linkSync(exe, `${top}/rsync.exe`);
    const { code, stdout } = await runInWine(`${top}/rsync.exe`, ['-az', '--stats', 'src\\', name, `${daemon.url}/m`], {
      cwd,
    });
    expect([code, stdout]).toEqual([0, expect.stringMatching(/Matched data: \d{3},\d{3} bytes/)]);
    expect([read(cwd, 'dst/large') === read(cwd, 'src/large'), read(cwd, `dst/${name}`)]).toEqual([true, 'odd']);
  });

  test('is a daemon whose worker receives from rsync', async () => {
    const cwd = build(sandbox(), { ...TREE, conf: 'use chroot = no\n[m]\npath = dst\nread only = no\n' });
    const port = await freePort();
    const words = [
      '--daemon',
      '--no-detach',
      '--config=conf',
      '--log-file=log',
      '--address=127.0.0.1',
      `--port=${port}`,
    ];
    const { child, output } = await startInWine(exe, words, { cwd });
    onTestFinished(() => void child.kill('SIGKILL'));
    await until(() => child.exitCode !== null || isListening(port));
    expect(await run(RSYNC, ['-az', 'src/', `rsync://127.0.0.1:${port}/m`], { cwd }), output.stderr).toEqual(SUCCESS);
    expect([read(cwd, 'dst/large') === read(cwd, 'src/large'), read(cwd, 'dst/dir/small')]).toEqual([true, 'small']);
  });
});
