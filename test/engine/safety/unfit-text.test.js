// Each text file that a program reads, replaced by something that cannot be one.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { AS_OURSELVES, serving } from '../../support/daemons.js';
import { netkiteScene, offer } from '../../support/netkite.js';
import { KITESYNC, kitesync, program, run, sandbox, sh } from '../../support/run.js';
import { build, names } from '../../support/tree.js';

const MODULE = '[m]\npath = /\n';
const CHECK = 'kitesync --daemon --check-config --config=conf';

test.for([
  ['kitesync -a --exclude-from=image src/ dst/'],
  ['kitesync -a0 --files-from=image src/ dst/'],
  ['kitesync --daemon --check-config --config=image'],
  [CHECK, '&include image'],
  [CHECK, 'motd file = image'],
  [CHECK, 'tls certificate = image'],
  [CHECK, `${MODULE}auth users = ann\nsecrets file = image`],
  [CHECK, `${MODULE}exclude from = image`],
  [CHECK, `${MODULE}db config = image`],
  ['kitesync -ac --db=image src/ dst/'],
  ['kitesyncdb --db=image'],
  ['kitedist -f image'],
  ['netkite -f image'],
  ['kitepup install x --from src --trust image --root dst'],
])('a disk image is refused by name: %s %j', async ([command, conf = '']) => {
  const cwd = build(sandbox(), { 'src/a': '', conf });
  await sh('truncate -s 20G image; chmod 600 image', cwd);
  const [name, ...words] = command.split(' ');
  const { code, stderr } = await run(program(name), words, { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining('image: too large for ')]);
});

test.for([
  ['.popt', '-a'],
  ['.cvsignore', '-aC'],
  ['src/.rsync-filter', '-aF'],
  ['src/.gitignore', '-a --gitignore'],
])('a NUL in %s stops the run before anything is deleted', async ([name, options]) => {
  const cwd = build(sandbox(), { 'src/a': '', 'dst/kept': '', [name]: '# first\nke\0pt\n' });
  const { code, stderr } = await kitesync([...options.split(' '), '--delete', 'src/', 'dst/'], {
    cwd,
    env: { HOME: cwd },
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining(`${name.replace('src/', '')}:2: a NUL byte`)]);
  expect(names(cwd, 'dst')).toContain('kept');
});

test.for([
  ['yes', '--exclude-from=-', 'standard input: too long for a file of rules'],
  ['tr "\\0" x </dev/zero', '--files-from=-', 'standard input:1: the line is longer than 1 MiB'],
  ['find . -print0', '--files-from=-', 'need --from0'],
  [':', '-0 --files-from=/dev/zero', '/dev/zero: a run of NULs'],
  [':', '--include-from=/dev/urandom', 'a NUL byte'],
])('%s | kitesync %s is refused', async ([source, options, complaint]) => {
  const { code, stderr } = await run('sh', ['-c', `${source} | ${KITESYNC} ${options} . dst`], { cwd: sandbox() });
  expect([code, stderr]).toEqual([1, expect.stringContaining(complaint)]);
});

test('a daemon logs a motd that is not text, and serves; a client refuses such a password', async () => {
  const config = `motd file = /dev/zero\n${AS_OURSELVES}[m]\npath = $HERE/m\n[locked]\npath = $HERE/m\nauth users = ann`;
  const daemon = await serving(config);
  expect((await daemon.rsync(':m/file got')).code).toBe(0);
  await daemon.logged(/\/dev\/zero:1: a NUL byte/);
  const pull = (more) => run('sh', ['-c', `setsid -w ${KITESYNC} ${more} ${daemon.url}/locked/ </dev/zero`]);
  expect((await pull('--password-file=-')).stderr).toContain('standard input:1: a NUL byte');
  expect((await pull('')).stderr).toContain('the password on standard input is longer');
});

test('a long text that is no configuration is not read to its end', async () => {
  const cwd = sandbox();
  writeFileSync(`${cwd}/conf`, 'a line of some log\n'.repeat(20_000));
  const { stderr } = await kitesync(CHECK.split(' ').slice(1), { cwd });
  expect(stderr).toMatch(/conf:10001: there are 10000 problems, so the rest is not read\n$/);
});

test('netkite names a rule that is not text', async () => {
  const { cwd } = await netkiteScene(offer('base/file', '\0'));
  const { code, stderr } = await run(program('netkite'), ['--check', '-r', 'root'], { cwd });
  expect([code, stderr]).toEqual([3, expect.stringContaining('file.rule:1: a NUL byte')]);
});
