import fc from 'fast-check';
import { expect, test } from 'vitest';
import { kitesync, LIBRARY, RSYNC, run, sandbox, sh, via } from '../../support/run.js';
import { build, read } from '../../support/tree.js';

const { list } = await import(LIBRARY);
const filesIn = async (directory) =>
  (await sh("find . -name .git -prune -o -type f -printf '%P\\n' | sort", directory)).split('\n').filter(Boolean);

async function keptByGit(directory, files) {
  const { stdout } = await run('git', ['check-ignore', '-z', '--stdin'], { cwd: directory, input: files.join('\0') });
  return files.filter((file) => !stdout.split('\0').includes(file));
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
  const part = fc.constantFrom('a', 'b', 'ab', '*', '**', 'a*', '?', '[!a]', '\\a');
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
  const agrees = async (top, nested) => {
    build(cwd, { '.gitignore': top, 'a/.gitignore': nested });
    const kept = await keptByGit(cwd, [...paths, '.gitignore', 'a/.gitignore'].sort());
    expect(await listed(`${cwd}/`)).toEqual(kept);
    expect(await listed(`${cwd}/a`)).toEqual(kept.filter((path) => path.startsWith('a/')));
  };
  await fc.assert(fc.asyncProperty(file, file, agrees), {
    seed: 1,
    endOnFailure: true,
    numRuns: Number(process.env.RUNS ?? 100),
  });
});
