// --gitignore with several sources, and with all that git reads besides .gitignore. Real git is the judge.
import { basename, dirname } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { KITESYNC, kitesync, LIBRARY, RSYNC, run, sandbox, sh, via } from '../../support/run.js';
import { build, names, read } from '../../support/tree.js';

const { list } = await import(LIBRARY);
const GIT = 'git -c user.name=t -c user.email=t@example.org -c protocol.file.allow=always';
const empty = (paths) => Object.fromEntries(paths.split(' ').map((path) => [path, '']));
const filesIn = async (directory) =>
  (await sh("find . -name .git -prune -o -type f -printf '%P\\n' | sort", directory)).split('\n').filter(Boolean);

/** Git is asked in each file's own directory, so that the nearest repository answers. */
async function keptByGit(cwd, files) {
  const ask = (file) => `(cd "${dirname(file)}"; git check-ignore -q "./${basename(file)}" || echo "${file}")`;
  return (await sh(`export HOME=$PWD\n${files.map(ask).join('\n')}`, cwd)).split('\n').filter(Boolean);
}

const ROLES = {
  local: (sources) => [...sources, 'dst/'],
  push: (sources) => [...via(RSYNC), ...sources, 'host:dst/'],
  pull: (sources) => [...via(RSYNC), ...sources.map((path) => `host:${path}`), 'dst/'],
  'pull from kitesync': (sources) => [
    ...via(`nice -n 1 ${KITESYNC}`),
    ...sources.map((path) => `host:${path}`),
    'dst/',
  ],
};

const projects = build(sandbox(), {
  '.gitconfig': '[user]\nname = t ; [core]\n[includeIf "branch:x"]\npath = no\n[include]\n\tpath = more\n',
  more: '[alias]\nx = "a \\\n excludesfile = no"\n',
  '.config/git/ignore': '*.swp\n',
  'my ignore': '*.tmp\n',
  'a/.gitignore': '*.log\nbuild/\n/sub/only\nlogs/\n',
  'b/.gitignore': '.env\n',
  ...empty('a/x.log a/both.log a/t.log a/x.swp a/x.tmp a/build/t a/build/u a/sub/only a/sub/y a/sub/y.log'),
  ...empty('a/inner/i.log a/inner/i.swp b/.env b/notes.log b/b.swp b/b.tmp b/private lib/l.log lib/l'),
  'b/both.log': 'of b',
  link: { link: 'b' },
});
await sh(
  `for r in a b lib a/inner; do git init -q $r; done
  (cd lib; git add l; ${GIT} commit -qm l)
  (cd a; git add -f t.log build/t .gitignore; ${GIT} submodule -q add ../lib mod; ${GIT} commit -qm a; git worktree add -q ../w)
  git -C a update-index --index-version 4; git -C w update-index --split-index
  git -C b config core.excludesFile '~/my ignore'
  echo private | tee -a b/.git/info/exclude a/.git/info/exclude; echo secret >> a/.git/modules/mod/info/exclude
  touch a/mod/secret a/mod/m.log w/private w/w.log w/w`,
  projects,
);
const kept = await keptByGit(projects, await filesIn(projects));
const within = (directory, as = '') =>
  kept.flatMap((path) => (path.startsWith(`${directory}/`) ? as + path.slice(directory.length + 1) : []));

describe.each(Object.entries(ROLES))('%s', (role, pathsOf) => {
  const copy = async (options, sources, tree = {}, input = '') => {
    const to = build(sandbox(), tree);
    const paths = pathsOf(sources).map((word) => word.replace(/dst\/$/, `${to}/`));
    const result = await kitesync(['--gitignore', ...options, ...paths], {
      cwd: projects,
      env: { HOME: projects },
      input,
    });
    return { to, ...result };
  };

  test.each(
    [
      ['-a', 'a/ b/', [...within('a'), ...within('b')]],
      ['-avzP', 'link/ a/sub/ a/.', [...within('a'), ...within('a/sub'), ...within('b')]],
      ['-aHAX --delete', 'b a/sub w', [...within('b', 'b/'), ...within('a/sub', 'sub/'), ...within('w', 'w/')]],
      ['-aR', 'a/./sub/ b/.env a/build a/mod', [...within('a/sub', 'sub/'), 'a/build/t', ...within('a/mod', 'a/mod/')]],
      ['-a', 'a/x.log a/t.log a/build/ a/inner', ['t.log', 't', 'inner/i.log']],
      ['-ar --files-from=-', '.', ['a/t.log', 'b/notes.log', ...within('a/sub', 'a/sub/')]],
    ].slice(0, role.includes('kitesync') ? 2 : undefined),
  )('%s %s', async (options, sources, expected) => {
    const listed = 'a/x.log\na/t.log\na/build/u\nb/.env\nb/notes.log\na/sub\n';
    const { to, code, stderr } = await copy(options.split(' '), sources.split(' '), {}, listed);
    expect([code, stderr]).toEqual([0, '']);
    expect(await filesIn(to)).toEqual([...new Set(expected)].sort());
  });

  test('of two namesakes the one that git keeps is sent, .git stays whole, and --delete spares for both', async () => {
    const { to, code } = await copy(['-a', '--delete'], ['a/', 'b/'], empty('mine.log .env extra'));
    expect([code, read(to, 'both.log'), names(to, '.git')]).toEqual([0, 'of b', expect.arrayContaining(['logs'])]);
    expect(['mine.log', '.env', 'extra'].filter((name) => names(to, '.').includes(name))).toEqual(['mine.log', '.env']);
  });
});

test.each([
  [['rsync://127.0.0.1:1/m/'], 'cannot pull from a daemon'],
  [[...via(`cd a && ${RSYNC}`), 'host:sub/'], 'with an --rsync-path that may'],
  [[...via(`env -C a ${RSYNC}`), 'host:sub/'], 'with an --rsync-path that may'],
  [[...via(RSYNC), '--iconv=utf8,latin1', 'host:b/'], 'cannot pull with --iconv'],
  [
    ['-e', `sh -c 'SSH_ORIGINAL_COMMAND="$2" exec rrsync -ro .' sh`, 'host:b/'],
    'needs a login that can run sh and git',
  ],
  [[...via(RSYNC), 'host:absent/'], 'there is no directory'],
])('a pull is refused where git cannot be asked: %j', async (words, complaint) => {
  const to = sandbox();
  const { code, stderr } = await kitesync(['-a', '--gitignore', ...words, to], { cwd: projects });
  expect([code > 0, stderr, names(to, '.')]).toEqual([true, expect.stringContaining(complaint), []]);
});

test('what cannot be known is refused, and an ignored source is pointed out', async () => {
  const cwd = build(sandbox(), { 'r/.gitignore': 'out/', 'r/out/f': '', 'r/f': '' });
  await sh('git init -q r; git -C r add f', cwd);
  const said = async (...words) => (await kitesync(['-a', '--gitignore', ...words, 'dst'], { cwd })).stderr;
  expect(await said('r/out/')).toContain('git ignores the source out/ itself');
  expect(await said(...via(RSYNC), 'host:*/')).toContain('cannot tell which remote directory');
  build(cwd, { 'r/.git/index': 'damaged '.repeat(9) });
  expect(await said('r/')).toContain('index file corrupt');
  expect(names(cwd, 'dst')).toEqual([]);
});

test('random patterns, tracked files and sources agree with git', async () => {
  const files = ['p', 'q'].flatMap((top) => ['x', 'd/x', 'd/y', 'd/d/x'].map((path) => `${top}/${path}${top}`));
  const cwd = build(sandbox(), empty(files.join(' ')));
  await sh('git init -q p; git init -q q', cwd);
  const line = fc.constantFrom('x*', '!x*', '/x*', 'd', 'd/', '!d/', '/d/d', 'd/*', '*', '**/d/y?', '!y?', '!*/');
  const text = fc.array(line, { maxLength: 3 }).map((lines) => lines.join('\n'));
  const source = fc.constantFrom('p', 'p/', 'q/', 'p/d', 'q/d', 'q/d/', 'p/d/d/', 'p/d/xp', 'q/d/d');
  const agrees = async (texts, tracked, sources, relative) => {
    const places = ['p/.gitignore', 'p/d/.gitignore', 'q/.gitignore', 'q/.git/info/exclude'];
    build(cwd, Object.fromEntries(places.map((place, index) => [place, texts[index]])));
    const adds = tracked.map((file) => `git -C ${file[0]} add -f ${file.slice(2)}`);
    await sh(['rm -f ?/.git/index', ...adds].join(';'), cwd);
    const ask = async (top) => {
      const input = files.flatMap((file) => (file[0] === top ? file.slice(2) : [])).join('\n');
      const { stdout } = await run('git', ['check-ignore', '--stdin'], { cwd: `${cwd}/${top}`, input });
      return stdout.split('\n').map((path) => `${top}/${path}`);
    };
    const ignored = [...(await ask('p')), ...(await ask('q'))];
    const expected = sources.flatMap((path) => {
      const sent = files.filter((file) => !ignored.includes(file) && `${file}/`.startsWith(path.replace(/\/?$/, '/')));
      return sent.map((file) => file.slice(relative ? 0 : path.lastIndexOf('/') + 1));
    });
    const options = { recursive: true, relative, exclude: '.git*', gitignore: true };
    const listed = await list(
      sources.map((path) => `${cwd}/./${path}`),
      options,
    );
    const found = listed.flatMap(({ kind, path }) => (kind === 'file' ? path : []));
    expect(found.sort()).toEqual([...new Set(expected)].sort());
  };
  const inputs = [
    fc.tuple(text, text, text, text),
    fc.subarray(files, { maxLength: 2 }),
    fc.array(source, { minLength: 1, maxLength: 3 }),
    fc.boolean(),
  ];
  await fc.assert(fc.asyncProperty(...inputs, agrees), {
    seed: 1,
    endOnFailure: true,
    numRuns: Number(process.env.RUNS ?? 30),
  });
});
