// A call that is forbidden, a C library that lacks one, no /proc: a slower way is taken, or the run says what is missing.
import { statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { AS_OURSELVES, serving, stalledClient } from '../../support/daemons.js';
import { KITESYNCDB } from '../../support/databases.js';
import { withLibc } from '../../support/imitations.js';
import { FROM, GOLD, KITEPUP, pupScene } from '../../support/kitepup.js';
import { testAsRoot } from '../../support/needs.js';
import { KITESYNC, kitesync, run, sandbox, sh, via } from '../../support/run.js';
import { build, noise, OLD, read, snapshot } from '../../support/tree.js';

const TREE = {
  'src/big': noise(300_000),
  'src/d/': { mode: 0o1777 },
  'src/d/small': { data: 'small', mode: 0o666, owner: [12, 34], time: OLD + 0.25 },
  'src/d/twin': { hardLink: 'src/d/small' },
  'src/link': { link: 'big' },
  'src/pipe': { node: 'p', mode: 0o666 },
};
const FINE = { code: 0, stderr: '' };
const expectCopy = (cwd) => expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));

/** Words for strace that make `calls` fail. */
const failing = (calls, how, ...more) => [
  ...['-f', '--seccomp-bpf', '-o', 'trace', '-e', `trace=${calls}`, '-e', `inject=${calls}:error=${how}`],
  ...more,
];

const without = (names) =>
  withLibc(`(name, call) => { if (/^(${names})$/.test(name)) throw new Error('no such symbol'); return call; }`);
const [FCHMODAT2, LISTXATTRAT] = [452, 465];
/** For a call that older straces do not know. */
const withoutNumber = (number, error) =>
  withLibc(`(name, call) => name !== 'syscall' ? call :
    (...args) => args[0] !== ${number} ? call(...args) : (ffi.errno(require('node:os').constants.errno.${error}), -1)`);

/** Runs a script where /proc is empty. */
const withoutProc = (script, cwd, env) =>
  run('unshare', ['-m', 'sh', '-ec', `mount -t tmpfs tmpfs /proc; ${script}`], { cwd, env });

describe('a call that the kernel refuses', () => {
  test.each(['EPERM', 'ENOSYS'])('with %s is done another way', async (error) => {
    const cwd = build(sandbox(), { ...TREE, 'src/device': { node: 'c 300 70000' } });
    const refusing = failing('statx,copy_file_range,fstatfs', error);
    expect(
      await run('strace', [...refusing, KITESYNC, '-aH', 'src/', 'dst'], { cwd, env: withoutNumber(FCHMODAT2, error) }),
    ).toMatchObject(FINE);
    expectCopy(cwd);
    for (const call of ['statx', 'copy_file_range'])
      expect(read(cwd, 'trace')).toMatch(new RegExp(`${call}.*INJECTED`));
  });

  test('before Linux 6.13, a change of xattrs alone is still found', async () => {
    const cwd = build(sandbox(), { 'src/a/f': '', 'src/b/f': '', 'src/c/f': '' });
    await sh('cp -a src dst; setfattr -n user.new -v 1 src/b/f; setfattr -n user.old -v 1 dst/c/f', cwd);
    const env = withoutNumber(LISTXATTRAT, 'ENOSYS');
    expect(await kitesync(['-aXi', 'src/', 'dst'], { cwd, env })).toMatchObject({
      ...FINE,
      stdout: '.f........x b/f\n.f........x c/f\n',
    });
  });

  test('is named where there is no other way', async () => {
    const cwd = build(sandbox(), TREE);
    const copy = (option) =>
      run('strace', [...failing('fallocate,fadvise64', 'EPERM'), KITESYNC, '-aH', option, 'src/', 'dst'], { cwd });
    expect(await copy('--no-cache')).toMatchObject({ code: 4, stderr: expect.stringContaining('--no-cache') });
    expect((await copy('--preallocate')).stderr).toMatch(/do_fallocate .*big": Operation not permitted/);
    expectCopy(cwd);
  });

  test('syncfs gives way to sync', async () => {
    const { cwd } = await pupScene({ 'tree/f': 'f' });
    const tracing = ['-f', '-o', 'trace', '-e', 'trace=sync,syncfs', '-e', 'inject=syncfs:error=ENOSYS'];
    // A real one would wait for whatever else the machine is writing.
    tracing.push('-e', 'inject=sync:retval=0');
    const words = `publish tree ${GOLD} --name p --version 1.0.0`.split(' ');
    expect(await run('strace', [...tracing, KITEPUP, ...words], { cwd })).toMatchObject(FINE);
    expect(read(cwd, 'trace')).toMatch(/syncfs.* ENOSYS.*\n\d+ +sync\(\)/);
  });

  test('a lock falls back to the older kind, and ENOLCK is not another run', async () => {
    const { cwd, publish } = await pupScene();
    await publish('p@1.0.0', { f: 'f' });
    const install = (how) =>
      run(
        'strace',
        [
          ...failing('fcntl', how, '-P', `${cwd}/host/var/lib/kitepup/lock`),
          KITEPUP,
          ...`install p ${FROM} --root host`.split(' '),
        ],
        { cwd },
      );
    expect((await install('ENOLCK')).stderr).toMatch(/cannot lock \S+: No locks available \(37\)/);
    expect(await install('EINVAL:when=1')).toMatchObject(FINE);
    expect(read(cwd, 'trace')).toMatch(/F_SETLK, .*\) = 0/);
  });

  test('max connections holds between daemons that have only the older kind of lock', async () => {
    const env = withLibc(
      `(name, call) => name === 'fcntl' ? (fd, command, lock) => call(fd, command === 37 ? -1 : command, lock) : call`,
    );
    const config = `${AS_OURSELVES}[m]\npath = $HERE/m\nmax connections = 1\nlock file = ${sandbox()}/lock\n`;
    const [first, second] = await Promise.all([serving(config, undefined, { env }), serving(config)]);
    await stalledClient(first.port, 'm');
    for (const daemon of [first, second]) expect((await daemon.rsync(':m/')).stderr).toContain('max connections (1)');
  });
});

test('a call that is interrupted is made again', async () => {
  const cwd = build(sandbox(), TREE);
  const calls = 'statx,getdents64,mkdirat,renameat,utimensat,symlinkat,linkat,mknodat,pwrite64,fchmod,fchown,fchownat';
  // Node is not as patient while it loads the program.
  const paths = ['src', 'src/d', 'dst', 'dst/d'].flatMap((path) => ['-P', `${cwd}/${path}`]);
  const interrupting = failing(calls, 'EINTR:when=1+2', ...paths);
  expect(await run('strace', [...interrupting, KITESYNC, '-aH', 'src/', 'dst'], { cwd })).toMatchObject(FINE);
  expect(read(cwd, 'trace')).toMatch(/getdents64.*EINTR/);
  expectCopy(cwd);
});

test.each([
  ['ENOKEY', 'Required key not available (126)', ''],
  ['EL2HLT', 'Level 2 halted (51)', ''],
  ['EUCLEAN', 'Structure needs cleaning (117)', '1'],
  ['EDQUOT', 'Disk quota exceeded (122)', '1'],
  ['EL2HLT', 'Unknown error 51 (51)', '1'],
])('%s is reported as "%s"', async (error, words, KITESYNC_NO_FFI) => {
  const cwd = build(sandbox(), { 'src/f': 'f' });
  const args = [...failing('/^rename', error), KITESYNC, '-r', 'src/', 'dst'];
  expect((await run('strace', args, { cwd, env: { KITESYNC_NO_FFI } })).stderr).toContain(words);
});

test('a C library that lacks calls, as musl and older glibc do, costs no feature', async () => {
  const cwd = build(sandbox(), TREE);
  await sh('setfattr -n user.k -v v src/big', cwd);
  const env = without('statx|getdents64|mknodat|copy_file_range|fallocate|syncfs|innetgr|getrlimit');
  expect(await kitesync(['-aHX', '--preallocate', 'src/', 'dst'], { cwd, env })).toMatchObject(FINE);
  expectCopy(cwd);
  expect(await sh('getfattr --only-values -n user.k dst/big', cwd)).toBe('v');
  const { stderr } = await kitesync(['-aH', 'src/', 'other'], { cwd, env: without('symlinkat') });
  expect([stderr, read(cwd, 'other/d/small')]).toEqual([expect.stringContaining('Function not implemented'), 'small']);
});

test.each([
  ['on one machine', 'dst', '--defer-write'],
  ['across a wire', 'host:dst', '-M--defer-write'],
])('short reads and writes change nothing %s', async (_, destination, deferring) => {
  const cwd = build(sandbox(), TREE);
  const env = withLibc(`(name, call) => name === 'copy_file_range' ? () => 0 : !/^p(read|write)$/.test(name) ? call :
    (fd, buffer, length, ...position) => call(fd, buffer, Math.ceil(length / 2), ...position)`);
  const copy = (...options) => kitesync(['-aH', ...options, ...via(KITESYNC), 'src/', destination], { cwd, env });
  expect(await copy()).toMatchObject(FINE);
  expectCopy(cwd);
  expect(await copy('-ci')).toMatchObject({ ...FINE, stdout: '' });
  const { ino } = statSync(`${cwd}/dst/big`);
  expect(await copy('-I', deferring)).toMatchObject(FINE);
  expect(statSync(`${cwd}/dst/big`).ino).toBe(ino);
});

describe('without /proc', () => {
  testAsRoot('modes are set on an old kernel, and the xattrs of what cannot be opened are copied', async () => {
    const cwd = build(sandbox(), TREE);
    expect(await withoutProc(`${KITESYNC} -aH src/ dst`, cwd, withoutNumber(FCHMODAT2, 'ENOSYS'))).toMatchObject(FINE);
    expectCopy(cwd);
    await sh('setfattr -h -n trusted.k -v v src/link', cwd);
    expect((await withoutProc(`${KITESYNC} -aHXni src/ dst`, cwd)).stdout).toBe('.L........x link -> big\n');
    expect(await withoutProc(`${KITESYNC} -aHX src/ dst`, cwd)).toMatchObject(FINE);
    expect(await sh('getfattr -h --only-values -n trusted.k dst/link', cwd)).toBe('v');
  });

  testAsRoot('--mounts says what it lacks', async () => {
    const cwd = build(sandbox(), { 'db.conf': 'dbtype: SQLite\ndbname: sums.db\n' });
    expect(await withoutProc(`${KITESYNCDB} --db=db.conf --init --mounts`, cwd)).toMatchObject({
      code: 11,
      stderr: expect.stringContaining('the list of mounts needs /proc'),
    });
  });
});
