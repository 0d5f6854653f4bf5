// --gitignore in repositories that are set up in unusual ways. In each, s/a is to be sent and s/.env is not.
import { describe, expect, test } from 'vitest';
import { isRoot, kitesync, RSYNC, sandbox, sh, unprivileged, via } from '../../support/run.js';
import { build, names } from '../../support/tree.js';

const COMMIT = 'git -C s -c user.name=t -c user.email=t@example.org commit -qm one';
const SPARSE = `echo .env >s/.gitignore; git -C s add a .gitignore; ${COMMIT}; git -C s sparse-checkout set --no-cone /a`;
const ROLES = { here: (path) => [path], pulled: (path) => [...via(RSYNC), `host:${path}`] };

describe.each(Object.entries(ROLES))('%s', (_, sourceOf) => {
  /** `$T` in a variable is the directory that all is in. */
  async function copy(setUp, { source = 's/', words = [], env = {}, ...options } = {}) {
    const cwd = build(sandbox(), { 's/a': '', 's/.env': '', rules: '.env\n', 'dst/': {} });
    await sh(`export HOME=$PWD; git init -qb main s; ${setUp}`, cwd);
    const variables = Object.entries({ HOME: '$T', ...env }).map(([name, value]) => [name, value.replace('$T', cwd)]);
    const { code, stderr } = await kitesync(
      ['-a', '--gitignore', '--exclude=.git*', ...words, ...sourceOf(source), 'dst'],
      {
        cwd,
        env: Object.fromEntries(variables),
        ...options,
      },
    );
    return { code, stderr, sent: names(cwd, 'dst'), hasRun: names(cwd, '.').includes('ran') };
  }

  test.each([
    [
      'settings in variables',
      ':',
      { env: { GIT_CONFIG_COUNT: '1', GIT_CONFIG_KEY_0: 'core.excludesFile', GIT_CONFIG_VALUE_0: '$T/rules' } },
    ],
    ['XDG_CONFIG_HOME', 'mkdir -p x/git; ln -s ../../rules x/git/ignore', { env: { XDG_CONFIG_HOME: '$T/x' } }],
    [
      'GIT_CONFIG, which only `git config` reads',
      'git -C s config core.excludesFile ../rules',
      { env: { GIT_CONFIG: '/dev/null' } },
    ],
    [
      'an include for a branch',
      `git config -f more core.excludesFile '~/rules'; git config --global includeIf.onbranch:main.path more`,
    ],
    ['core.ignoreCase', 'git -C s config core.ignoreCase true; echo "*.E[M-O]V" >s/.gitignore'],
    ['a symlink as .git', 'mv s/.git r; ln -s ../r s/.git; cp rules r/info/exclude'],
    [
      'GIT_DIR with its work tree',
      'mv s/.git r; cp rules r/info/exclude',
      { env: { GIT_DIR: 'r', GIT_WORK_TREE: 's' } },
    ],
    [
      'GIT_INDEX_FILE',
      'cp rules s/.gitignore; git -C s add -f .env',
      { env: { GIT_DIR: 's/.git', GIT_WORK_TREE: 's', GIT_INDEX_FILE: '$T/none' } },
    ],
    ['a ceiling', 'mv s/.git .; echo a >.gitignore; cp rules s/.gitignore', { env: { GIT_CEILING_DIRECTORIES: '$T' } }],
    ['an empty .git inside a repository', 'mv s/.git .; mkdir s/.git; cp rules .gitignore'],
    [
      'a split index',
      'git -C s add .; git -C s update-index --split-index; git -C s rm -q --cached .env; cp rules s/.gitignore',
    ],
    ['a sparse checkout', SPARSE],
    ['a symlink into a repository', 'mkdir r; mv s/.git s r; cp rules r/.gitignore; ln -s r/s www', { source: 'www/' }],
    [
      'a name that needs quoting',
      `cp rules s/.gitignore; mkdir "s/it's \`x\`"; git init -q "s/it's \`x\`/$(printf '\\351\\nb')"`.replaceAll(
        '`',
        '\\`',
      ),
      { words: ['-m'] },
    ],
    [
      'an ignored loop of symlinks',
      'printf ".env\\nm/\\n" >s/.gitignore; mkdir s/m; ln -s . s/m/x; ln -s . s/m/y',
      { words: ['-Lx'] },
    ],
    [
      'a damaged repository that is excluded',
      'cp rules s/.gitignore; mkdir s/x; echo no >s/x/.git',
      { words: ['--exclude=x'] },
    ],
    [
      'a file system monitor',
      'cp rules s/.gitignore; git -C s add a; git -C s config core.fsmonitor "touch $PWD/ran #"',
    ],
  ])('%s', async (_name, setUp, options) => {
    expect(await copy(setUp, options)).toEqual({ code: 0, stderr: '', sent: ['a'], hasRun: false });
  });

  const asUser = (setUp) => `chown -R ${unprivileged.uid ?? '$(id -u)'} .; ${setUp}`;
  const PARTIAL = `${SPARSE}; rm s/.git/objects/$(git -C s rev-parse :.gitignore | sed 's,..,&/,')
    git -C s remote add origin "$PWD/none"; git -C s config remote.origin.promisor true
    git -C s config remote.origin.uploadPack "touch $PWD/ran #"`;

  test.each([
    ['.git/config', asUser('chmod 0 s/.git/config'), unprivileged],
    ['.git is damaged or unreadable|not a git repository', asUser('chmod 0 s/.git/HEAD'), unprivileged],
    ['git/ignore', asUser('mkdir -p .config/git; touch .config/git/ignore; chmod 0 .config/git/ignore'), unprivileged],
    ['s/d/.gitignore', asUser('mkdir s/d; touch s/d/.gitignore; chmod 0 s/d/.gitignore'), unprivileged],
    ['cat-file failed', PARTIAL],
    ['set both, or neither', 'mv s/.git r', { env: { GIT_DIR: '$T/r' } }],
    ['for which GIT_DIR is set', 'git init -q o', { env: { GIT_DIR: 'o/.git', GIT_WORK_TREE: 'o' } }],
    ['core.worktree is elsewhere', 'git -C s config core.worktree "$PWD/dst"'],
    ['leads back', 'ln -s . s/self', { words: ['-L'] }],
    ['.gitignore:2: versions of git differ', 'printf "x\\na**/b\\n" >s/.gitignore'],
    ['.gitignore:1: write "/"', 'printf %s "a\\/b" >s/.gitignore'],
    ['.gitignore: git does not understand UTF-16', 'echo .env | iconv -t utf-16 >s/.gitignore'],
    ...(isRoot ? [['safe.directory', 'chown -R 1 s']] : []),
  ])('it stops, and says "%s"', async (complaint, setUp, options) => {
    const { code, ...rest } = await copy(setUp, options);
    expect(rest).toEqual({ stderr: expect.stringMatching(new RegExp(complaint)), sent: [], hasRun: false });
    expect(code).toBeGreaterThan(0);
  });
});

test('git is needed for a repository, and for nothing else', async () => {
  const cwd = build(sandbox(), {
    's/a': '',
    's/.env': '',
    's/.gitignore': '.*\n',
    'bin/node': { link: process.execPath },
  });
  const copy = () => kitesync(['-a', '--gitignore', 's/', 'dst'], { cwd, env: { PATH: `${cwd}/bin` } });
  expect([(await copy()).code, names(cwd, 'dst')]).toEqual([0, ['a']]);
  await sh('git init -q s', cwd);
  expect(await copy()).toMatchObject({ code: 11, stderr: expect.stringContaining('git cannot be run') });
});
