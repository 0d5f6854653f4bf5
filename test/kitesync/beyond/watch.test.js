import { appendFileSync, existsSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { testUnless } from '../../support/needs.js';
import { KITESYNC, LIBRARY, RSYNC, SHELL, sandbox, sh, unprivileged } from '../../support/run.js';
import { startSshd, WITHOUT_LOGIN } from '../../support/sshd.js';
import { build, giveAway, names, read } from '../../support/tree.js';
import { arrives, command, matchesPlainRun, reaches, watching } from '../../support/watching.js';

const TREE = { 'src/a': 'a', 'src/d/b': 'b', 'src/d/e/c': 'c', 'src/other/f': 'f' };
const MIRROR = { archive: true, delete: true };
const TO_RSYNC = { rsh: SHELL, rsyncPath: RSYNC };

async function scene(options, tree = TREE) {
  const cwd = build(sandbox(), tree);
  const watch = await watching(`${cwd}/src/`, `${options.rsh ? 'host:' : ''}${cwd}/dst`, options);
  let mark = '';
  /** Makes a change, and waits for its batch to end: only then can a second file that is written after it arrive. */
  async function after(script) {
    await sh(script, cwd);
    for (const _ of ['with the change', 'in a later batch']) {
      mark += '.';
      // A new name ends the wait of removals.
      writeFileSync(`${cwd}/mark`, mark);
      renameSync(`${cwd}/mark`, `${cwd}/src/mark`);
      await arrives(cwd, 'dst/mark', mark);
    }
    await watch.rests();
  }
  return { cwd, watch, after };
}

/** The inodes that this process watches. */
const watchedInodes = () =>
  readdirSync('/proc/self/fdinfo')
    .filter((fd) => existsSync(`/proc/self/fdinfo/${fd}`))
    .flatMap((fd) => [...readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8').matchAll(/^inotify .*?ino:(\w+)/gm)])
    .map(([, inode]) => Number.parseInt(inode, 16))
    .sort();

test('a batch scans only what has changed, and only what is sent is watched', async () => {
  const { cwd, watch } = await scene({ ...MIRROR, exclude: ['other', '*.log'] }, { ...TREE, 'src/x.log': '' });
  const inodes = (...paths) => paths.map((path) => statSync(`${cwd}/${path}`).ino).sort();
  expect(watchedInodes()).toEqual(inodes('src', 'src/d', 'src/d/e'));
  appendFileSync(`${cwd}/src/x.log`, 'excluded');
  await watch.rests();
  writeFileSync(`${cwd}/src/d/b`, 'changed');
  await reaches(() => watch.batches().length, 2);
  expect(watch.batches()[1]).toMatchObject({
    isFull: false,
    exitCode: 0,
    statistics: { filesTransferred: 1, listed: { file: 1, directory: 2 } },
  });
  await sh('mv src/d/e outside; touch src/new', cwd);
  await reaches(watchedInodes, inodes('src', 'src/d'));
  await watch.stop();
  expect(watchedInodes()).toEqual([]);
});

test('a file is sent when it keeps its size and time, and when it never rests', async () => {
  const { cwd, after } = await scene({ ...MIRROR, ...TO_RSYNC, watchDelay: 0.05 });
  await after('printf A >src/a; touch -r src/d/b src/a');
  expect(read(cwd, 'dst/a')).toBe('A');
  const writer = setInterval(() => appendFileSync(`${cwd}/src/busy`, '.'), 5);
  onTestFinished(() => clearInterval(writer));
  await reaches(() => read(cwd, 'dst/busy').length > 20, true);
});

test.each([
  ['rsync', TO_RSYNC, []],
  ['kitesync', {}, []],
  ['rsync, under --streams', { ...TO_RSYNC, streams: 2 }, []],
  ['rsync, under -x', { ...TO_RSYNC, oneFileSystem: true }, []],
  ['rsync, under -m', { ...TO_RSYNC, pruneEmptyDirs: true }, ['-m']],
  ['rsync, in protocol 29', { ...TO_RSYNC, protocol: 29 }, []],
])('%s deletes only what a plain run would', async (name, options, words) => {
  const rules = name.includes(',') ? {} : { filter: ': .rules' };
  const tree = { ...TREE, 'src/.rules': 'P kept\n', 'src/d/.rules': 'P also\n' };
  const { cwd, after } = await scene({ ...MIRROR, ...options, ...rules }, tree);
  await after('touch dst/d/e/{kept,also}; rm src/d/e/c; echo >src/d/e/new');
  expect(names(cwd, 'dst/d/e')).toEqual(rules.filter ? ['also', 'kept', 'new'] : ['new']);
  await after('rm -f dst/d/e/{kept,also}; touch src/d/e');
  await matchesPlainRun(cwd, ['-a', ...words]);
});

test('a directory that the destination has lost is sent whole, even by a daemon that refuses -c', async () => {
  const cwd = build(sandbox(), TREE);
  const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}\nread only = no\nrefuse options = c\n`);
  onTestFinished(daemon.stop);
  const watch = await watching(`${cwd}/src/`, `${daemon.url}/m/dst`, MIRROR);
  build(cwd, { 'src/a': 'a' });
  await watch.warns(/without --checksum/);
  await sh('rm -r dst; echo >src/d/new', cwd);
  await matchesPlainRun(cwd, ['-a']);
});

test.each([
  ['locally', '', {}],
  ['to rsync', 'host:', TO_RSYNC],
])('a hard link keeps its mode when its other name goes to a look-alike, %s', async (_, host, options) => {
  const cwd = build(sandbox(), TREE);
  await sh('chmod 600 src/a; ln src/a src/d/link; printf z >new; touch -r src/a new', cwd);
  const watch = await watching(`${cwd}/src/`, `${host}${cwd}/dst`, { archive: true, hardLinks: true, ...options });
  await sh('rm src/d/link; printf x >src/later', cwd);
  await arrives(cwd, 'dst/later', 'x');
  await watch.rests();
  renameSync(`${cwd}/new`, `${cwd}/src/d/link`);
  await arrives(cwd, 'dst/d/link', 'z');
  await watch.rests();
  await matchesPlainRun(cwd, ['-aH']);
});

test('a file is sent when it is changed through a hard link that is excluded', async () => {
  const { cwd, after } = await scene({ ...MIRROR, exclude: '*.o' });
  await after('ln src/a src/d/a.o');
  writeFileSync(`${cwd}/src/d/a.o`, 'written');
  await arrives(cwd, 'dst/a', 'written');
  await after('printf last >src/d/a.o; rm src/d/a.o');
  expect(read(cwd, 'dst/a')).toBe('last');
});

test('a change of rule files brings in, and watches, what they left out', async () => {
  const { cwd, after } = await scene({ ...MIRROR, filter: ':- .skip' }, { ...TREE, 'src/d/.skip': 'e\n' });
  expect(names(cwd, 'dst/d')).toEqual(['.skip', 'b']);
  await after(': >src/d/.skip');
  await after('printf later >src/d/e/c');
  expect(read(cwd, 'dst/d/e/c')).toBe('later');
});

test("--gitignore follows new .gitignore files, and git's index", async () => {
  const cwd = build(sandbox(), { ...TREE, 'src/.gitignore': 'other\n*.o\n', 'src/d/x.o': 'object' });
  await sh('git init -q src', cwd);
  await watching(`${cwd}/src/`, `${cwd}/dst`, { ...MIRROR, gitignore: true, exclude: '.git' });
  expect(names(cwd, 'dst')).toEqual(['.gitignore', 'a', 'd']);
  await sh("mkdir -p new/cache; echo '*' >new/cache/.gitignore; touch new/cache/x new/y new/y.o; mv new src", cwd);
  await arrives(cwd, 'dst/new/y', '');
  await reaches(() => [names(cwd, 'dst/new'), names(cwd, 'dst/new/cache')], [['cache', 'y'], []]);
  await sh('git -C src add -f d/x.o; touch src/a', cwd);
  await arrives(cwd, 'dst/d/x.o', 'object');
  await sh("echo '*.o' >src/.gitignore", cwd);
  await arrives(cwd, 'dst/other/f', 'f');
});

test('sources may be files, named directories and followed symlinks', async () => {
  const cwd = build(sandbox(), { ...TREE, target: 'old', 'src/d/link': { link: '../../target' } });
  await watching([`${cwd}/./src/a`, `${cwd}/./src/d`], `${cwd}/dst`, { ...MIRROR, relative: true, copyLinks: true });
  await sh('printf saved >src/new; mv src/new src/a; rm src/d/b; touch src/d/new; printf new >target', cwd);
  await arrives(cwd, 'dst/src/a', 'saved');
  await arrives(cwd, 'dst/src/d/link', 'new');
  await reaches(() => [names(cwd, 'dst/src'), names(cwd, 'dst/src/d')].join(' '), 'a,d e,link,new');
});

test('its own destination and output inside the source do not feed it, and a failed file is tried again', async () => {
  const cwd = build(sandbox(), { a: 'a', 'closed/b': 'b', 'closed/': { mode: 0 }, out: '' });
  giveAway(cwd);
  const watch = command('sh', ['-c', `exec ${KITESYNC} -a --watch --json ./ copy >out`], { cwd, ...unprivileged });
  const events = () => read(cwd, 'out').trim().split('\n').map(JSON.parse);
  const exitCodes = () => events().flatMap(({ type, exitCode }) => (type === 'batch' ? exitCode : []));
  await reaches(() => exitCodes()[0], 23);
  await sh('chmod 755 closed', cwd);
  await arrives(cwd, 'copy/closed/b', 'b');
  await reaches(() => events().findLast(({ isFull }) => isFull).exitCode, 0);
  // Only a watch with nothing left to send ends with 0.
  await reaches(async () => {
    const before = events().length;
    await setTimeout(500);
    return events().length - before;
  }, 0);
  watch.child.kill('SIGINT');
  expect([(await watch.finished).code, events().at(-1).type]).toEqual([0, 'finish']);
  expect(names(cwd, 'copy')).not.toContain('copy');
});

test.each([
  ['its path', (cwd) => `host:${cwd}/src/copy`, ['a', 'd', 'other']],
  ['a symlink', (cwd) => `host:${cwd}/way/`, ['a', 'd', 'other']],
  ['a daemon', (_, daemon) => `${daemon.url}/m`, ['a', 'copy', 'd', 'other']],
  ['a symlink, under polling', (cwd) => `host:${cwd}/way/`, ['a', 'd', 'other']],
])('a destination in the source does not feed it, though a server reaches it by %s', async (way, reach, copied) => {
  const cwd = build(sandbox(), { ...TREE, 'src/copy/': '', 'src/d/d/own': '', way: { link: 'src/copy' } });
  const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}/src/copy\nread only = no\n`);
  onTestFinished(daemon.stop);
  const watch = await watching(`${cwd}/src/`, reach(cwd, daemon), {
    archive: true,
    ...(way !== 'a daemon' && TO_RSYNC),
    ...(way.endsWith('polling') && { watchPoll: 0.05 }),
  });
  for (const text of ['one', 'two', 'three']) {
    writeFileSync(`${cwd}/src/d/d/own`, text);
    await arrives(cwd, 'src/copy/d/d/own', text);
  }
  await watch.rests();
  expect([names(cwd, 'src/copy'), watch.warnings()]).toEqual([copied, []]);
  expect(existsSync(`${cwd}/src/copy/copy/d/d/own`) && read(cwd, 'src/copy/copy/d/d/own')).toBeFalsy();
});

test('at the limit of inotify it names the remedy, and polls', async () => {
  const cwd = build(sandbox(), TREE);
  const failing = '-D -o /dev/null -e trace=inotify_add_watch -e inject=inotify_add_watch:error=ENOSPC:when=2';
  const watch = command('strace', [...failing.split(' '), KITESYNC, '-a', '--watch', 'src/', 'dst'], { cwd });
  await watch.says('stderr', /sysctl fs.inotify.max_user_watches.*polling every 5 s/);
  await watch.says('stdout', /^full pass: 4 files sent \(4 bytes\) in [\d.]+ s\nfull pass: 0 files/);
  writeFileSync(`${cwd}/src/d/e/c`, 'polled');
  await arrives(cwd, 'dst/d/e/c', 'polled');
  await watch.says('stdout', /changes: 1 file sent/);
});

testUnless(WITHOUT_LOGIN)('through sshd, all batches share one login', async () => {
  const cwd = build(sandbox(), TREE);
  const sshd = await startSshd(cwd);
  const watch = await watching(`${cwd}/src/`, `host:${cwd}/dst`, { ...MIRROR, rsh: sshd.command });
  for (const text of ['one', 'another']) {
    writeFileSync(`${cwd}/src/a`, text);
    await arrives(cwd, 'dst/a', text);
  }
  await watch.rests();
  await watch.stop();
  expect([sshd.logins(), watch.events.filter(({ type }) => /error|warning/.test(type))]).toEqual([1, []]);
});

testUnless(WITHOUT_LOGIN)('a login that has no shell to show its mounts is used in silence', async () => {
  const cwd = build(sandbox(), { ...TREE, 'dst/': '' });
  const sshd = await startSshd(cwd, [`ForceCommand rrsync -no-lock ${cwd}/dst`]);
  const watch = command(KITESYNC, ['-a', '--watch', '-e', sshd.command, 'src/', 'host:/'], { cwd });
  await watch.says('stdout', /full pass/);
  writeFileSync(`${cwd}/src/a`, 'changed');
  await arrives(cwd, 'dst/a', 'changed');
  expect([watch.output.stderr, sshd.logins()]).toEqual(['', 1]);
});

test.each([
  ['host:src', {}, 1, /needs a source on this machine/],
  ['missing', {}, 23, /cannot find ".*missing"/],
  ['src/', { removeSourceFiles: true, ...MIRROR }, 1, /--watch cannot be used with --remove-source-files together/],
  ['src/', { append: true }, 1, /--watch cannot be used with --append/],
  ['src/', { inplace: true, update: true }, 1, /--watch cannot be used with --inplace/],
  ['src/', { sourceFs: 'memory' }, 1, /--source-fs/],
  ['src/', { watchDelay: '1s' }, 1, /--watch-delay=1s: expected seconds/],
])('%s with %j is refused', async (source, options, exitCode, message) => {
  const { watch } = await import(LIBRARY);
  const refused = watch(source, `${sandbox()}/dst`, options);
  await expect(refused).rejects.toMatchObject({ exitCode, message: expect.stringMatching(message) });
});
