import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Scope } from '../../../src/engine/filter/git-tree.ts';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { sample } from '../../support/random-trees.js';
import { kitesync, LIBRARY, RSYNC, run, sandbox, sh, via } from '../../support/run.js';
import { build, read } from '../../support/tree.js';

const { list } = await import(LIBRARY);
const filesIn = async (directory) =>
  (await sh("find . -name .git -prune -o -type f -printf '%P\\n' | sort", directory)).split('\n').filter(Boolean);

async function keptByGit(directory, files) {
  const { stdout } = await run('git', ['check-ignore', '-z', '--stdin'], { cwd: directory, input: files.join('\0') });
  const ignored = new Set(stdout.split('\0'));
  return files.filter((file) => !ignored.has(file));
}

const REPOSITORY = {
  '.gitignore':
    '\xef\xbb\xbf# c\n*.log\r\n!keep.log\n/top\nbuild/\ndoc/**/*.pdf\n\\#hash\nspace\\ \ntrail  \nlib/**\n!lib/in\n[x]y\n',
  'sub/.gitignore': '!*.log\n/only\nbuild/\n!build/\n',
  'w[e]ird/.gitignore': '/x\n',
  'build/.gitignore': '!*\n',
  '.git/info/exclude': 'private\n',
  ...Object.fromEntries(
    'a.log,keep.log,top,sub/top,build/x,sub/build/x,o/build,doc/a.pdf,doc/x/y/a.pdf,sub/doc/a.pdf,#hash,space ,trail,lib/in,lib/out,xy,sub/a.log,sub/only,sub/d/only,sub/private,w[e]ird/x,weird/x'
      .split(',')
      .map((name) => [name, '']),
  ),
};

test.each([
  ['locally', ['src/', 'dst']],
  ['to rsync', [...via(RSYNC), 'src/', 'host:dst']],
  ['from rsync', [...via(RSYNC), 'host:src/', 'dst']],
])('it agrees with git %s, and --delete spares what is ignored', async (_, paths) => {
  const cwd = build(sandbox(), { 'src/': {}, 'dst/mine.log': 'mine', 'dst/extra': '' });
  await sh('git init -q src', cwd);
  build(`${cwd}/src`, REPOSITORY);
  expect(await kitesync(['-a', '--delete', '--gitignore', ...paths], { cwd })).toMatchObject({ code: 0, stderr: '' });
  expect(read(cwd, 'dst/mine.log')).toBe('mine');
  expect((await filesIn(`${cwd}/dst`)).filter((name) => name !== 'mine.log')).toEqual(
    await keptByGit(`${cwd}/src`, await filesIn(`${cwd}/src`)),
  );
  expect((await kitesync(['-a', '--gitignore', '--why=sub/only', ...paths], { cwd })).stdout).toContain(
    '"/only" (sub/.gitignore:2)',
  );
});

test('random patterns agree with git, from the top of a repository and from within', async () => {
  const names = ['a', 'b', 'ab'];
  const paths = names.flatMap((top) => [
    `${top}/ab`,
    ...['a', 'b'].flatMap((middle) => names.map((last) => `${top}/${middle}/${last}`)),
  ]);
  const cwd = build(sandbox(), Object.fromEntries(paths.map((path) => [path, ''])));
  await sh('git init -q', cwd);
  const part = fc.constantFrom('a', 'b', 'ab', '*', '**', 'a*', '?', '[!a]', '\\a', 'A', 'aB', '[A-A]', '[![:upper:]]');
  const line = fc.tuple(
    fc.constantFrom('', '', '!'),
    fc.constantFrom('', '/'),
    fc.array(part, { minLength: 1, maxLength: 3 }),
    fc.constantFrom('', '', '/'),
  );
  const file = fc
    .array(
      line.map(([not, lead, parts, tail]) => not + lead + parts.join('/') + tail),
      { maxLength: 3 },
    )
    .map((lines) => lines.join('\n'));
  const listed = async (source) =>
    (await list(source, { recursive: true, exclude: '.git/', gitignore: true }))
      .flatMap(({ kind, path }) => (kind === 'file' ? path : []))
      .sort();
  const agrees = async (top, nested, ignoresCase) => {
    const config = `[core]\nignoreCase = ${ignoresCase}\n`;
    build(cwd, { '.gitignore': top, 'a/.gitignore': nested, '.git/config': config });
    const kept = await keptByGit(cwd, [...paths, '.gitignore', 'a/.gitignore'].sort());
    expect(await listed(`${cwd}/`)).toEqual(kept);
    expect(await listed(`${cwd}/a`)).toEqual(kept.filter((path) => path.startsWith('a/')));
  };
  await fc.assert(fc.asyncProperty(file, file, fc.boolean(), agrees), {
    seed: 1,
    endOnFailure: true,
    numRuns: Number(process.env.RUNS ?? 50),
  });
});

test.each([
  ['locally', ['src', 'dst']],
  ['to rsync', [...via(RSYNC), 'src', 'host:dst']],
  ['from rsync', [...via(RSYNC), 'host:src', 'dst']],
])('the .gitignore of a removed directory goes on sparing its files, %s', async (_, paths) => {
  const cwd = build(sandbox(), {
    'src/live/a': '',
    'dst/src/live/.gitignore': 'a\nb\n',
    'dst/src/live/b': '',
    'dst/src/gone/app/.gitignore': '.env\n*.db\n!sample.db\n',
    'dst/src/gone/app/conf/.env': '',
    'dst/src/gone/app/sample.db': '',
    'dst/src/gone/code': '',
    'dst/src/idle/.gitignore': '.env\n',
    'dst/src/idle/code': '',
  });
  for (const _time of [1, 2]) {
    expect(await kitesync(['-a', '--delete', '--gitignore', ...paths], { cwd })).toMatchObject({ code: 0, stderr: '' });
    expect(await filesIn(`${cwd}/dst/src`)).toEqual(['gone/app/.gitignore', 'gone/app/conf/.env', 'live/a']);
  }
});

test.each([false, true])('random classes and escapes agree with git; core.ignoreCase=%s', async (ignoresCase) => {
  const pieces = [...'aAbZ*?[]-\\/ !^:\v', '[:upper:]', '[:lower:]', '[:space:]', '[:bad:]'];
  const text = (maxLength) => fc.array(fc.constantFrom(...pieces), { maxLength }).map((all) => all.join(''));
  const patterns = sample(300, text(1), text(4), text(1)).map(([head, inner, tail]) => `${head}[${inner}]${tail}`);
  patterns.push('[A]', '[!A]', '\\A', '[Z-A]', '[a/b]');
  const names = [...'aAbBzZ_-][\\ !^:\t\v', 'aB', 'a]', '[a', 'a/b', 'A/a'];
  const cwd = build(sandbox(), Object.fromEntries(patterns.map((pattern, at) => [`${at}/.gitignore`, pattern])));
  await sh(`git init -q; git config core.ignoreCase ${ignoresCase}`, cwd);
  const paths = patterns.flatMap((_, at) => names.map((name) => `${at}/${name}`));
  const kept = new Set(await keptByGit(cwd, paths));
  for (const [at, pattern] of patterns.entries()) {
    if (pattern.includes('\\/')) continue;
    const top = Scope.top({ ignoreFiles: [], ignoresCase, tracked: new Map() }).with('f', Buffer.from(pattern));
    const isKept = ([name, inner]) => !(inner ? top.below(name) : top).ruleAgainst(inner ?? name, false);
    const expected = names.filter((name) => kept.has(`${at}/${name}`));
    expect([pattern, names.filter((name) => isKept(name.split('/')))]).toEqual([pattern, expected]);
  }
});

test('a pull outlasts a slow login, and is refused by a forced command that waits in silence', async () => {
  const cwd = build(sandbox(), {
    'src/.gitignore': '.*',
    'src/a': '',
    slow: 'mkdir tried 2>&- && sleep 5.5; shift; exec sh -c "$*"',
    forced: 'cat >input',
  });
  const pull = (shell) => kitesync(['-a', '--gitignore', '-e', `sh ${shell}`, 'host:src/', `${shell}-copy`], { cwd });
  const [slow, forced] = await Promise.all(['slow', 'forced'].map(pull));
  expect([slow.code, await filesIn(`${cwd}/slow-copy`)]).toEqual([0, ['a']]);
  expect(forced).toMatchObject({ code: 12, stderr: expect.stringContaining('needs a login that can run sh and git') });
});

test('--retry covers the login that asks git', async () => {
  const cwd = build(sandbox(), {
    'src/.gitignore': '.*',
    'src/a': '',
    shell: 'mkdir tried 2>&- && exit 255; shift; exec sh -c "$*"',
  });
  const { code, stderr } = await kitesync(['-a', '--gitignore', '--retry=1', '-e', 'sh shell', 'host:src/', 'dst'], {
    cwd,
  });
  expect([code, stderr, await filesIn(`${cwd}/dst`)]).toEqual([0, expect.stringContaining('retry 1 of 1'), ['a']]);
});

test('a destination that may only be written still takes a push with --delete', async () => {
  const to = build(sandbox(), { 'mine.log': '', 'extra/x': '', 'gone/app/.gitignore': '.env', 'gone/app/.env': '' });
  const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${to}\nread only = no\nwrite only = yes\n`);
  onTestFinished(() => daemon.stop());
  const cwd = build(sandbox(), { '.gitignore': '*.log\n' });
  const { code, stderr } = await kitesync(
    ['-r', '--delete', '--gitignore', './', `rsync://127.0.0.1:${daemon.port}/m`],
    { cwd },
  );
  expect([code, stderr]).toEqual([0, expect.stringContaining('the destination may not be read')]);
  expect(await filesIn(to)).toEqual(['.gitignore', 'gone/app/.env', 'gone/app/.gitignore', 'mine.log']);
});
