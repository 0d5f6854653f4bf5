// A blank that is easy to miss keeps its meaning, and is pointed out.
import { expect, test } from 'vitest';
import { AS_OURSELVES, serving } from '../support/daemons.js';
import { KITESYNC, kitesync, RSYNC, run, sandbox, via } from '../support/run.js';
import { build, names } from '../support/tree.js';

const SOURCE = { 'src/secret': '', 'src/secret ': '' };
const ROUTES = {
  local: ['src/', 'dst/'],
  'to kitesync': [...via(KITESYNC), 'src/', 'host:dst/'],
  'from kitesync': [...via(KITESYNC), 'host:src/', 'dst/'],
  'from rsync': [...via(RSYNC), 'host:src/', 'dst/'],
};
const linesIn = (text) => text.split('\n').filter(Boolean);

test.each([
  ['--exclude-from=rules', 'local', { rules: '# note \n \nsecret \r\n' }, 'rules:3: the filter pattern "secret " ends'],
  ['--filter=. rules', 'from kitesync', { rules: '. more\n', more: '- secret \n' }, 'more:1: the filter pattern'],
  ['--exclude=secret ', 'to kitesync', {}, 'the filter pattern "secret " ends in a blank'],
  ['--filter=: ../.rules', 'local', { '.rules': '\n- secret \n' }, '/.rules:2: the filter pattern "secret " ends'],
  ['--filter=:e .rules', 'from kitesync', { 'src/.rules': '- secret \n' }, '.rules:1: the filter pattern ends in'],
])('%j (%s) warns once, and means what it does to rsync', async (option, route, tree, warning) => {
  const cwd = build(sandbox(), { ...SOURCE, ...tree });
  const { code, stderr } = await kitesync(['-r', option, ...ROUTES[route]], { cwd });
  expect([code, linesIn(stderr), names(cwd, 'dst')]).toEqual([0, [expect.stringContaining(warning)], ['secret']]);
});

test('each kind of stray blank is named, and one in brackets is meant', async () => {
  const cwd = build(sandbox(), { ...SOURCE, rules: Buffer.from('a\t\nb\u00a0\n  c\nd e\nsecret[ ]\n') });
  const { stderr } = await kitesync(['-r', '--exclude-from=rules', ...ROUTES.local], { cwd });
  const warned = linesIn(stderr).map((line) => /rules:(\d).*(ends|begins)/.exec(line).slice(1).join(' '));
  expect([warned, names(cwd, 'dst')]).toEqual([['1 ends', '2 ends', '3 begins'], ['secret']]);
});

test("a module's rule is pointed out to its administrator alone", async () => {
  const tree = { 'm/secret': '', rules: 'secret \n' };
  const { rsync, logged, config } = await serving(
    `${AS_OURSELVES}[m]\npath = $HERE/m\nexclude from = $HERE/rules\n`,
    tree,
  );
  expect(await rsync(':m/')).toMatchObject({ code: 0, stderr: '' });
  await logged(/rules:1: the filter pattern "secret " ends in a blank/);
  const { code, stderr } = await run(KITESYNC, ['--daemon', '--check-config', `--config=${config}`]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('rules:1: the filter pattern')]);
});

test.each(Object.keys(ROUTES))('a missing --files-from name says that it ends in a blank (%s)', async (route) => {
  const cwd = build(sandbox(), { ...SOURCE, 'src/a': '', list: 'a \nsecret \ngone\n' });
  const { code, stderr } = await kitesync(['--files-from=list', ...ROUTES[route]], { cwd });
  const hints = linesIn(stderr).filter((line) => line.includes('ends in a blank'));
  expect([code, hints, names(cwd, 'dst')]).toEqual([23, [expect.stringContaining('a "')], ['secret ']]);
});

test('a line of blanks in a file of filter rules is an empty line', async () => {
  const cwd = build(sandbox(), { ...SOURCE, rules: ' \t\n- secret[ ]\n' });
  const { code, stderr } = await kitesync(['-r', '--filter=. rules', ...ROUTES.local], { cwd });
  expect([code, stderr, names(cwd, 'dst')]).toEqual([0, '', ['secret']]);
});

test("a web page's no-break spaces around a key are spaces", async () => {
  const lines = '\u00a0\u00a0read\u00a0only = yes\n\u00a0\nexclude\u00a0=\u00a0secret\n';
  const config = `${AS_OURSELVES}[m]\npath = $HERE/m\n${Buffer.from(lines).toString('latin1')}`;
  const { rsync, directory } = await serving(config, { 'm/secret': '', 'm/open': '' });
  expect([(await rsync('-r :m/ dst')).code, names(directory, 'dst')]).toEqual([0, ['open']]);
});

test("the daemon's log says that a secret ends in a blank", async () => {
  const tree = { 'm/file': '', secrets: { data: 'ann:sesame \n', mode: 0o600 } };
  const config = `${AS_OURSELVES}[m]\npath = $HERE/m\nauth users = ann\nsecrets file = $HERE/secrets\n`;
  const { rsync, logged } = await serving(config, tree);
  expect((await rsync(':m/', { env: { USER: 'ann', RSYNC_PASSWORD: 'sesame' } })).code).toBe(5);
  await logged(/password mismatch \(the secret ends in a blank\)/);
});
