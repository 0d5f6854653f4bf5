// When a watch sends a file, and what it does besides: rescans, commands and drop folders.
import { closeSync, futimesSync, openSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { expect, test } from 'vitest';
import { KITESYNC, RSYNC, SHELL, sandbox, sh } from '../../support/run.js';
import { build, names, OLD, read } from '../../support/tree.js';
import { arrives, command, hastened, reaches, watching } from '../../support/watching.js';

test('an open file waits and is then sent in part; the part is never a backup, and never blocks the whole', async () => {
  const cwd = build(sandbox(), { 'src/film': 'old' });
  const skip = hastened();
  const variants = {
    backing: { backup: true },
    updating: { update: true, rsh: SHELL, rsyncPath: RSYNC },
    ignoring: { ignoreExisting: true, exclude: 'film' },
  };
  for (const [name, options] of Object.entries(variants))
    await watching(`${cwd}/src/`, `${options.rsh ? 'host:' : ''}${cwd}/${name}`, { archive: true, ...options });
  const files = ['film', 'new'].map((name) => openSync(`${cwd}/src/${name}`, 'w'));
  const write = (text) => files.map((fd) => writeSync(fd, text));
  write('first');
  writeFileSync(`${cwd}/src/done`, 'done');
  await arrives(cwd, 'backing/done', 'done');
  expect(read(cwd, 'backing/film')).toBe('old');
  skip(5);
  for (const path of ['backing/film', 'updating/film', 'ignoring/new']) await arrives(cwd, path, 'first');
  write(', last');
  for (const fd of files) closeSync(futimesSync(fd, OLD, OLD) ?? fd);
  for (const path of ['backing/film', 'updating/film', 'ignoring/new']) await arrives(cwd, path, 'first, last');
  expect([read(cwd, 'backing/film~'), names(cwd, 'backing')]).toEqual(['old', ['done', 'film', 'film~', 'new']]);
});

test.each([
  ['--backup', { backup: true }, ['edited', 'edited~', 'film', 'sized'], 'first, last'],
  ['-u', { update: true, rsh: SHELL, rsyncPath: RSYNC }, ['edited', 'film', 'sized'], 'edit'],
  ['--ignore-existing', { ignoreExisting: true }, ['edited', 'film', 'sized'], 'edit'],
])('after a restart a part is still known as one, unless it has been edited; %s', async (_, given, left, edited) => {
  const cwd = build(sandbox(), { 'src/': '', 'state/': '' });
  const options = { archive: true, env: { ...process.env, XDG_STATE_HOME: `${cwd}/state` }, ...given };
  const start = () => watching(`${cwd}/src/`, `${given.rsh ? 'host:' : ''}${cwd}/dst`, options);
  const skip = hastened();
  const files = ['film', 'edited', 'sized'].map((name) => openSync(`${cwd}/src/${name}`, 'w'));
  for (const fd of files) writeSync(fd, 'first');
  const first = await start();
  skip(5);
  for (const name of ['film', 'edited', 'sized']) await arrives(cwd, `dst/${name}`, 'first');
  await first.stop().catch(() => {});

  await sh('printf edit >dst/edited; touch -d tomorrow dst/edited; touch -r src/sized time', cwd);
  for (const fd of files.slice(0, 2)) {
    writeSync(fd, ', last');
    futimesSync(fd, OLD, OLD);
  }
  writeSync(files[2], 'whole', 0);
  for (const fd of files) closeSync(fd);
  await sh('touch -r time src/sized', cwd);
  await start();
  await arrives(cwd, 'dst/film', 'first, last');
  await arrives(cwd, 'dst/sized', 'whole');
  await reaches(() => names(cwd, 'state/kitesync/parts-1'), []);
  await reaches(() => [names(cwd, 'dst'), read(cwd, 'dst/edited')], [left, edited]);
});

test('a file that is removed while it waits for its writer is deleted', async () => {
  const cwd = build(sandbox(), { 'src/f': 'old' });
  await watching(`${cwd}/src/`, `${cwd}/dst`, { archive: true, delete: true });
  const fd = openSync(`${cwd}/src/f`, 'w');
  writeFileSync(`${cwd}/src/first`, '1');
  await arrives(cwd, 'dst/first', '1');
  rmSync(`${cwd}/src/f`);
  writeFileSync(`${cwd}/src/second`, '2');
  await reaches(() => names(cwd, 'dst'), ['first', 'second']);
  closeSync(fd);
});

test.each([
  ['kitesync', {}],
  ['rsync', { rsh: SHELL, rsyncPath: RSYNC }],
])('-u keeps an edit that is later within the same second; to %s', async (_, options) => {
  const cwd = build(sandbox(), { 'src/a': 'earlier', 'dst/a': 'later', 'src/b': 'later', 'dst/b': 'earlier' });
  await sh(`touch -d @${OLD}.2 src/a dst/b; touch -d @${OLD}.7 dst/a src/b`, cwd);
  await watching(`${cwd}/src/`, `${options.rsh ? 'host:' : ''}${cwd}/dst`, { archive: true, update: true, ...options });
  expect([read(cwd, 'dst/a'), read(cwd, 'dst/b')]).toEqual(['later', 'later']);
});

test.each([
  ['events', {}],
  ['polling, to rsync', { watchPoll: 0.05, rsh: SHELL, rsyncPath: RSYNC }],
])('a drop folder moves each file once it is closed; %s', async (_, options) => {
  const cwd = build(sandbox(), { 'src/d/ready': 'ready' });
  const fd = openSync(`${cwd}/src/d/open`, 'w');
  writeSync(fd, 'first');
  const moving = { archive: true, removeSourceFiles: true, ...options };
  await watching(`${cwd}/src/`, `${options.rsh ? 'host:' : ''}${cwd}/dst`, moving);
  await reaches(() => names(cwd, 'src/d'), ['open']);
  expect(names(cwd, 'dst/d')).toEqual(['ready']);
  writeSync(fd, ', last');
  closeSync(fd);
  await reaches(() => names(cwd, 'src/d'), []);
  expect(read(cwd, 'dst/d/open')).toBe('first, last');
});

test('a change of any link or directory on the way to a followed file is sent', async () => {
  const cwd = build(sandbox(), { 'one/f': '1', 'two/f': '2', live: { link: 'one' }, 'src/f': { link: '../live/f' } });
  await watching(`${cwd}/src/`, `${cwd}/dst`, { archive: true, copyLinks: true });
  await sh('ln -sfn two live', cwd);
  await arrives(cwd, 'dst/f', '2');
});

test('--watch-exec is given the changed names, never overlaps, and may fail', async () => {
  const cwd = build(sandbox(), { 'src/a': 'a', 'dst/': '' });
  const watchExec = `cd ${cwd}; mkdir lock || touch overlap; cat >>names; until [ -e go ]; do sleep 0.02; done; rmdir lock; exit 3`;
  const watch = await watching(`${cwd}/src/`, `${cwd}/dst`, { recursive: true, times: true, delete: true, watchExec });
  await sh("mv src/a $'src/two\\nlines'", cwd);
  await reaches(() => names(cwd, 'dst'), ['two\nlines']);
  await watch.rests();
  writeFileSync(`${cwd}/go`, '');
  await reaches(() => watch.events.filter(({ type }) => type === 'exec').map(({ exitCode }) => exitCode), [3, 3]);
  expect(read(cwd, 'names').split('\n').sort()).toEqual(['', 'a', 'a', 'two\\#012lines']);
  expect(names(cwd)).not.toContain('overlap');
  await watch.warns(/--watch-exec: the command has failed \(exit code 3\)/);
});

test('--watch-rescan mends the destination', async () => {
  const cwd = build(sandbox(), { 'src/a': 'a' });
  await watching(`${cwd}/src/`, `${cwd}/dst`, { archive: true, watchRescan: 0.1 });
  await sh('rm dst/a', cwd);
  await arrives(cwd, 'dst/a', 'a');
});

test('SIGHUP makes a full pass, which goes to a new log', async () => {
  const cwd = build(sandbox(), { 'src/a': 'a' });
  const watch = command(KITESYNC, ['-a', '--watch', '--log-file=log', 'src/', 'dst'], { cwd });
  await watch.says('stdout', /full pass/);
  await sh('rm dst/a; mv log log.1', cwd);
  watch.child.kill('SIGHUP');
  await reaches(() => read(cwd, 'log'), expect.stringContaining('full pass: 1 file sent'));
});

test('a watch ends when its terminal closes', async () => {
  const cwd = build(sandbox(), { 'src/a': 'a' });
  const line = `echo $$ >pid; exec ${KITESYNC} -a --watch --log-file=log src/ dst`;
  const terminal = command('script', ['-qc', line, '/dev/null'], { cwd, input: null });
  await terminal.says('stdout', /full pass/);
  terminal.child.kill('SIGKILL');
  await reaches(() => read(cwd, 'log'), expect.stringMatching(/ sent \d+ bytes +received/));
});
