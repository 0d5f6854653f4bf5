import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';
import { KITESYNC, kitesync, RSYNC, run, sandbox, via } from '../../support/run.js';
import { build, noise, OLD, snapshot } from '../../support/tree.js';

const ROUTES = {
  local: ['src/', 'dst'],
  push: [...via(RSYNC), 'src/', 'host:dst'],
  pull: [...via(RSYNC), 'host:src/', 'dst'],
};

describe.each(Object.entries(ROUTES))('%s', (route, paths) => {
  test('--json prints events and nothing else, and names survive', async () => {
    const cwd = build(sandbox(), {
      'src/\xff\n\xc3\xa9': 'x',
      'src/mode': { mode: 0o600 },
      'dst/mode': '',
      'dst/extra': '',
    });
    const { stdout } = await kitesync(['-avP', '--stats', '--delete', '--json', ...paths], { cwd });
    const events = Buffer.from(stdout, 'latin1').toString().trim().split('\n').map(JSON.parse);
    expect(events.filter(({ type }) => type === 'change')).toMatchObject([
      { action: 'remove', path: 'extra' },
      { action: 'attributes', path: 'mode', itemized: '.f...p.....' },
      { action: 'create', path: '\udcff\né', kind: 'file', size: 1 },
    ]);
    expect(events.at(-1)).toMatchObject({ type: 'finish', exitCode: 0, statistics: { filesTransferred: 1 } });
  });

  const cwd = build(sandbox(), {
    rules: '# ours\n- *.log\n- /cache/\nP keep\n',
    'src/new': '',
    'src/a.log': '',
    'src/cache/x': '',
    'src/same': '',
    'src/grown': 'more',
    'src/older': 'ours',
    'dst/same': '',
    'dst/grown': '',
    'dst/older': { time: OLD + 9 },
    'dst/extra/deep': '',
    'dst/keep': '',
  });
  test.each([
    ['src/new', 'sent: the destination does not have it'],
    ['grown', 'sent: it differs in size'],
    ['same', "skipped: the destination's copy has the same size and time"],
    ['older', "skipped: the destination's copy is newer (--update)"],
    ['a.log', 'skipped: the rule "- *.log" (rules:2) excludes it'],
    ['cache/x', 'skipped: the rule "- /cache/" (rules:3) excludes its parent cache/'],
    ['dst/extra/deep', 'deleted: the source does not have it'],
    [
      'keep',
      'skipped: the source does not list it, and a copy is kept because the rule "- keep" (rules:4) protects it',
    ],
  ])('--why %s', async (path, answer) => {
    const before = snapshot(cwd);
    const result = await kitesync(['-au', '--delete', '-f. rules', '--why', path, ...paths], { cwd });
    expect(result).toEqual({ code: 0, stdout: `${path} would be ${answer}\n`, stderr: '' });
    expect(snapshot(cwd)).toEqual(before);
  });

  test('--why takes any spelling of a path', async () => {
    const far = { push: ['host:dst/grown', `host:${cwd}/dst/grown`], pull: ['host:src//grown', 'host:~/src/grown'] };
    const here = [`${cwd}/src/grown`, './grown', 'src/cache/../grown', './src//./grown/', `${cwd}/dst/grown`];
    for (const path of [...here, ...(far[route] ?? [`../${basename(cwd)}/src/grown`])]) {
      const { stdout } = await kitesync(['-avzP', '--why', path, ...paths], { cwd });
      expect(stdout).toBe(`${path} would be sent: it differs in size\n`);
    }
    expect((await kitesync(['-a', '--why=/etc/grown', ...paths], { cwd })).stdout).toContain('in neither the source');
  });

  test.runIf(route === 'local')('--why cites a per-directory rule, and a server will not answer it', async () => {
    const here = build(sandbox(), { 'src/d/.rsync-filter': '\n- x', 'src/d/x': '' });
    expect((await kitesync(['-aF', '--why=d/x', ...paths], { cwd: here })).stdout).toContain(
      'src/d/.rsync-filter:2) excludes it',
    );
    expect(
      (await run(RSYNC, ['-aF', ...via(KITESYNC), '-M--why=d/x', 'host:src/', 'dst'], { cwd: here })).stderr,
    ).toContain('--why is not for a server');
  });
});

test('--bar never runs backwards, and honours NO_COLOR and pipes', async () => {
  const files = Object.fromEntries(Array.from({ length: 6 }, (_, index) => [`src/d${index}/f`, noise(300_000, index)]));
  const cwd = build(sandbox(), files);
  const onTerminal = async (to, env) =>
    (await run('script', ['-qec', `${KITESYNC} -a --bar --bwlimit=1500 src/ ${to}`, '/dev/null'], { cwd, env })).stdout;
  const [coloured, plain] = await Promise.all([onTerminal('a', {}), onTerminal('b', { NO_COLOR: '1' })]);
  const shares = plain.match(/\d+(?=%)/g).map(Number);
  expect([shares, shares.at(-1), shares.length > 1]).toEqual([shares.toSorted((a, b) => a - b), 100, true]);
  expect([coloured.includes('\x1b[32m'), plain.includes('\x1b[32m')]).toEqual([true, false]);
  expect((await kitesync(['-a', '--bar', 'src/', 'c'], { cwd })).stdout).toMatch(
    /^([ -~]+\n)*100% +1\.72M\/1\.72M +\S+\/s +0:00:00 left\n$/,
  );
});

test.each([
  ['a server', [...via(RSYNC), 'host:missing', 'dst'], 'missing'],
  ['a server, in the stream', [...via(KITESYNC), '--stderr=client', 'host:missing', 'dst'], 'missing'],
  ['a server, under --why', [...via(RSYNC), '--why=x', 'host:missing', 'dst'], 'missing'],
  ['the shell', [...via('no-such-program'), 'host:src', 'dst'], 'no-such-program'],
])('--json has an event for an error of %s', async (_, words, named) => {
  const { code, stdout } = await kitesync(['-a', '--json', ...words], { cwd: sandbox() });
  const events = stdout.trim().split('\n').map(JSON.parse);
  expect(events).toContainEqual(expect.objectContaining({ type: 'error', message: expect.stringContaining(named) }));
  expect(events.at(-1)).toMatchObject({ type: 'finish', exitCode: code });
});

test('--bar stands in for the progress of -P, and stops short after a failure', async () => {
  const cwd = build(sandbox(), { 'src/f': noise(1000) });
  const good = await kitesync(['-avzP', '--bar', 'src/', 'a'], { cwd });
  expect([good.code, /^100%/m.test(good.stdout), good.stdout.includes('xfr#')]).toEqual([0, true, false]);
  const bad = await kitesync(['-aP', '--bar', 'src/', 'missing', 'b'], { cwd });
  expect([bad.code, bad.stdout.includes('100%'), bad.stdout.endsWith('incomplete\n')]).toEqual([23, false, true]);
});

test('--bar follows the width of the terminal', async () => {
  const cwd = build(sandbox(), { 'src/f': noise(3_000_000) });
  const narrow = '(until [ -n "$(find dst -size +300k 2>/dev/null)" ]; do sleep 0.05; done; stty cols 60 </dev/tty) &';
  const script = `stty cols 120; ${narrow} ${KITESYNC} -a --bar --bwlimit=1500 src/ dst`;
  const { stdout } = await run('script', ['-qec', script, '/dev/null'], { cwd, env: { NO_COLOR: '1' } });
  const widths = stdout.match(/\[[= ]+\]/g).map(({ length }) => length);
  expect([widths[0], widths.at(-1)]).toEqual([52, 11]);
});

test('a local copy warns once of each debugging topic that it lacks, given with -M or without', async () => {
  const cwd = build(sandbox(), { 'src/f': '' });
  const { stderr } = await kitesync(['-a', '--debug=io', '-M--debug=hash', 'src/', 'dst'], { cwd });
  expect(
    stderr
      .toLowerCase()
      .match(/--debug=\w+(?= is not)/g)
      .sort(),
  ).toEqual(['--debug=hash', '--debug=io']);
});
