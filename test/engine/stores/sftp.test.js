import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SFTP_SHELL } from '../../support/differential.js';
import { DISKS } from '../../support/disks.js';
import { describeUnless, testAsRoot, testUnless } from '../../support/needs.js';
import { startRelay } from '../../support/relay.js';
import { KITESYNC, kitesync, sandbox, sh, start, unprivileged, until, via } from '../../support/run.js';
import { startSftpHost, WITHOUT_EXTENSIONS, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, giveAway, names, noise, read, snapshot } from '../../support/tree.js';
import { arrives, watching } from '../../support/watching.js';

const QUIET = { code: 0, stdout: '', stderr: '' };
const LARGE = noise(6_000_000);
const TREE = { 'src/a': 'a', 'src/dir/b': 'b', 'src/large': LARGE, 'src/link': { link: 'a' } };
const DST = 'sftp://host/~/dst/';

/** With OpenSSH's server and no ssh. `server` has its options. */
const direct = (cwd, words, server = '', more = {}) =>
  kitesync(['-e', SFTP_SHELL, ...words], { cwd, env: { SFTP_OPTIONS: server }, ...more });

/** An SFTP-only sshd behind a relay, whose port is in `url`. */
async function hostFor(tree, relayOptions) {
  const cwd = build(sandbox(), tree);
  const { command, port, logins } = await startSftpHost(cwd);
  const relay = await startRelay(port, relayOptions);
  onTestFinished(relay.stop);
  const rsh = command.replace(`-p ${port} `, '');
  const url = `sftp://host:${relay.port}${cwd}`;
  return { cwd, command, rsh, url, logins, run: (...words) => kitesync(['-e', rsh, ...words], { cwd }) };
}

/** What happens to each of the first `count` connections after so many bytes in one direction. */
const after = (verdict, { count = 1, replies = false } = {}) => ({
  meddle: (_, { connection, offset, isReply }) =>
    connection < count && isReply === replies && offset > 2_000_000 ? verdict : undefined,
});

// On a starved machine the signal may be sent later than any real one is heard.
test('a Ctrl-C that is heard only after the end of ssh still gives 20', { retry: 3 }, async () => {
  const partWay = `stdbuf -o0 head -c 2000000 | ${SFTP_SHELL}`;
  const late = '(while kill -0 $$; do :; done; sleep 0.05; kill -INT $PPID) <&- >&- 2>&- &';
  const ssh = { data: `#!/bin/sh\n${partWay}\n${late}\nexit 255\n`, mode: 0o755 };
  const cwd = build(sandbox(), { ...TREE, shell: ssh });
  expect((await kitesync(['-a', '-e', './shell', 'src/', DST], { cwd })).code).toBe(20);
});

describeUnless(WITHOUT_LOGIN)('a host that offers only SFTP', () => {
  test('takes a tree and gives it back, with one login each, and a second run finds nothing to do', async () => {
    const { cwd, url, run, logins } = await hostFor({ ...TREE, 'src/a': { data: 'a', owner: [1, 2] } });
    expect(await run('-a', 'src/', `${url}/dst`)).toEqual(QUIET);
    expect(await run('-ai', '--delete', 'src/', `${url}/dst`)).toEqual(QUIET);
    expect(await run('-az', `${url}/dst/`, 'back')).toEqual(QUIET);
    expect([snapshot(`${cwd}/back`), logins()]).toEqual([snapshot(`${cwd}/src`), 3]);
  });

  test('is named as such to someone who writes host:path', async () => {
    const { cwd, command } = await hostFor(TREE);
    const { code, stderr } = await kitesync(['-a', '-e', command, 'src/', 'host:dst'], { cwd });
    expect([code, stderr]).toEqual([2, expect.stringContaining('sftp://')]);
  });

  test('so is one that has no rsync', async () => {
    const { code, stderr } = await kitesync([...via('absent'), 'src/a', 'host:dst'], { cwd: build(sandbox(), TREE) });
    expect([code, stderr]).toEqual([127, expect.stringContaining('sftp://')]);
  });

  test('a cut link leaves the old file, and no other', async () => {
    const { cwd, url, run } = await hostFor({ 'src/large': LARGE, 'dst/large': 'old' }, after('cut'));
    const { code, stderr } = await run('-a', 'src/', `${url}/dst`);
    expect([code, stderr]).toEqual([255, expect.stringContaining('closed unexpectedly')]);
    expect([names(cwd, 'dst'), read(cwd, 'dst/large')]).toEqual([['large'], 'old']);
  });

  test.each([
    ['a push that is cut', after('cut'), (url) => ['src/', `${url}/dst`]],
    ['a pull that is cut', after('cut', { replies: true }), (url) => [`${url}/src/`, 'dst']],
    ['a link that falls silent', after('stall'), (url) => ['--timeout=3', 'src/', `${url}/dst`]],
    ['a first login that is cut', { meddle: (_, at) => at.connection === 0 && 'cut' }, (url) => ['src/', `${url}/dst`]],
  ])('--retry finishes %s', async (_, relayOptions, paths) => {
    const { cwd, url, run } = await hostFor(TREE, relayOptions);
    expect(await run('-a', '--retry=5', ...paths(url))).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('retry 1 of 5'),
    });
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
  });

  test('--retry deletes nothing that its first try has moved', async () => {
    const { cwd, url, run } = await hostFor({ 'src/a': 'a', 'src/large': LARGE }, after('cut'));
    await run('-a', '--retry=5', '--delete', '--remove-source-files', 'src/', `${url}/dst`);
    expect([names(cwd, 'src'), names(cwd, 'dst')]).toEqual([[], ['a', 'large']]);
  });

  test('--retry does not try a login that is refused again', async () => {
    const { cwd, url, run } = await hostFor(TREE);
    writeFileSync(`${cwd}/user-key.pub`, '');
    const { code, stderr } = await run('-a', '--retry=5', 'src/', `${url}/dst`);
    expect([code, /Permission denied/.test(stderr), /retry 1/.test(stderr)]).toEqual([255, true, false]);
  });

  test('Ctrl-C, which ends ssh too, leaves no unfinished file', async () => {
    const { cwd, rsh, url } = await hostFor({ 'src/large': LARGE, 'dst/': {} }, after('stall'));
    const { child, finished } = start(KITESYNC, ['-a', '-e', rsh, 'src/', `${url}/dst`], { cwd, detached: true });
    await until(() => names(cwd, 'dst').length > 0);
    process.kill(-child.pid, 'SIGINT');
    const { code, stderr } = await finished;
    // On a busy machine, the login that tidies up may be given up.
    expect([code, names(cwd, 'dst').length === 0 || /may be left/.test(stderr)]).toEqual([20, true]);
  });

  test('--watch keeps one login, and makes another after a cut', async () => {
    const { cwd, rsh, url, logins } = await hostFor({ 'src/a': 'a' }, after('cut'));
    await watching(`${cwd}/src/`, `${url}/dst`, { archive: true, rsh });
    writeFileSync(`${cwd}/src/b`, 'b');
    await arrives(cwd, 'dst/b', 'b');
    expect(logins()).toBe(1);
    writeFileSync(`${cwd}/src/large`, LARGE);
    await until(() => statSync(`${cwd}/dst/large`));
    expect([names(cwd, 'dst'), logins()]).toEqual([['a', 'b', 'large'], 2]);
  });
});

test('-A is refused by name, and nothing is made', async () => {
  const cwd = build(sandbox(), TREE);
  const stderr = expect.stringContaining('--acls is not supported by this store');
  expect([await direct(cwd, ['-aA', 'src/', DST]), names(cwd, '.')]).toMatchObject([{ code: 4, stderr }, ['src']]);
});

test('snapshots on a host share the files that have not changed', async () => {
  const cwd = build(sandbox(), { 'src/a': 'a' });
  for (const day of ['2020-01-01', '2020-01-02'])
    expect(await direct(cwd, ['-a', `--snapshot=${day}`, 'src/', DST])).toMatchObject({ code: 0, stderr: '' });
  expect(statSync(`${cwd}/dst/latest/a`).nlink).toBe(2);
});

describe('what a host cannot keep', () => {
  const odd = {
    'src/a': { data: 'a', time: 1_600_000_000.5 },
    'src/twin': { hardLink: 'src/a' },
    'src/far': { time: 2 ** 32 + 5 },
    'src/link': { link: 'a' },
    'src/fifo': { node: 'p' },
    'src/fifo-2': { node: 'p' },
  };

  test.each([
    ['with', '', /^[^\n]*special files[^\n]*\n$/],
    ['without', WITHOUT_EXTENSIONS, /^([^\n]*(special files|hard links)[^\n]*\n){2}$/],
  ])('is said once, and a second run finds nothing to do, %s extensions', async (_, server, said) => {
    const cwd = build(sandbox(), odd);
    const first = await direct(cwd, ['-aH', 'src/', DST], server);
    expect(first).toEqual({ ...QUIET, stderr: expect.stringMatching(said) });
    expect(await direct(cwd, ['-aHi', 'src/', DST], server)).toEqual(first);
    expect(await direct(cwd, ['-aHc', 'src/', DST], server)).toEqual(first);
    expect(names(cwd, 'dst')).toEqual(['a', 'far', 'link', 'twin']);
  });

  test('files land though it refuses all attributes', async () => {
    const cwd = build(sandbox(), TREE);
    const { code, stderr } = await direct(cwd, ['-a', '--no-o', '--no-g', 'src/', DST], '-P setstat,lsetstat');
    expect([code, stderr.match(/refuses to set times/g), read(cwd, 'dst/dir/b')]).toEqual([
      0,
      [expect.any(String)],
      'b',
    ]);
  });

  testAsRoot('a device is skipped, and not made with wrong numbers', async () => {
    const cwd = build(sandbox(), { 'src/null': { node: 'c 1 3' } });
    const { code, stdout } = await direct(cwd, ['-a', 'sftp://host/~/src/', 'dst']);
    expect([code, stdout, names(cwd, 'dst')]).toEqual([0, 'skipping non-regular file "null"\n', []]);
  });

  testUnless(DISKS['exfat-fuse'].obstacle)(
    'two names that its disk takes for one never replace each other',
    async () => {
      const cwd = build(sandbox(), { 'src/File': 'upper', 'src/file': 'lower!', 'src/Dir/x': '1', 'src/dir/x': '22' });
      mkdirSync(`${cwd}/dst`);
      onTestFinished(await DISKS['exfat-fuse'].mount(`${cwd}/dst`));
      for (let pass = 0; pass < 2; pass++) {
        const { code, stderr } = await direct(cwd, ['-r', '--remove-source-files', 'src/', DST]);
        expect([code, stderr.match(/cannot tell its name/g)?.length]).toEqual([23, 2]);
        expect(await sh("grep -rh '' src dst | sort", cwd)).toBe('1\n22\nlower!\nupper\n');
      }
    },
  );
});

describe('refusals', () => {
  test('a host that takes no writes fails each file, and keeps its own', async () => {
    const cwd = build(sandbox(), { ...TREE, 'dst/a': 'old' });
    const { code, stderr } = await direct(cwd, ['-r', '--remove-source-files', 'src/a', 'src/large', DST], '-R');
    expect([code, stderr.match(/Permission denied/g).length, read(cwd, 'dst/a')]).toEqual([23, 2, 'old']);
    expect(names(cwd, 'src')).toEqual(['a', 'dir', 'large', 'link']);
  });

  test.each(['write', 'posix-rename,rename'])('a refused %s leaves the old file, and no other', async (request) => {
    const cwd = build(sandbox(), { 'src/a': 'newer', 'dst/a': 'old' });
    expect(await direct(cwd, ['-a', 'src/', DST], `-P ${request}`)).toMatchObject({ code: 23 });
    expect([names(cwd, 'dst'), read(cwd, 'dst/a')]).toEqual([['a'], 'old']);
  });

  test('a source that cannot be listed, or entered, deletes nothing', async () => {
    const cwd = build(sandbox(), { 'src/dir/a': 'a', 'src/dir/': { mode: 0o644 }, 'dst/dir/a': 'a' });
    giveAway(cwd);
    for (const server of ['', '-P readdir']) {
      const words = ['-r', '--delete', 'sftp://host/~/src/', 'dst'];
      expect(await direct(cwd, words, server, unprivileged)).toMatchObject({ code: 23 });
      expect(names(cwd, 'dst/dir')).toEqual(['a']);
    }
    await sh('chmod 755 src/dir', cwd);
  });

  test.each(['-a', '-a --no-W'])('%s does not move a file onto itself', async (words) => {
    const cwd = build(sandbox(), { 'dst/a': 'a' });
    const { code } = await direct(cwd, [...words.split(' '), '--remove-source-files', DST, `sftp://host${cwd}/dst`]);
    expect([code, names(cwd, 'dst')]).toEqual([23, ['a']]);
  });

  testAsRoot('a full disk is named as such', async () => {
    const cwd = build(sandbox(), { 'src/large': LARGE, 'dst/': {} });
    await sh('mount -t tmpfs -o size=1m none dst', cwd);
    onTestFinished(() => sh('umount --lazy dst', cwd));
    const { code, stderr } = await direct(cwd, ['-a', 'src/', DST]);
    expect([code === 0, stderr, names(cwd, 'dst')]).toEqual([false, expect.stringMatching(/No space left/), []]);
  });

  test.each([
    [['src', 'sftp://me:secret@host/x'], 1, /^(?!.*secret).*cannot hold a password/s],
    [['src', 'sftp://-oProxyCommand=x/x'], 1, /invalid URL/],
    [['src', 'sftp://host:dir/x'], 1, /invalid URL/],
    [['sftp://a/x', 'sftp://b/x', 'dst'], 1, /same machine/],
    [['src', 'sftp://a/x', 'dst'], 1, /same machine/],
    [['--rsync-path=sudo rsync', 'src', DST], 1, /--rsync-path/],
    [['--fsync', 'src', DST], 4, /--fsync/],
  ])('%j', async (words, code, message) => {
    const result = await direct(build(sandbox(), { src: 'x' }), words, WITHOUT_EXTENSIONS);
    expect(result).toMatchObject({ code, stderr: expect.stringMatching(message) });
  });
});
