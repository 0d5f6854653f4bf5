// What a repository adds to its .gitignore files. Git is asked, so that its configuration and index are never parsed here.
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { joinPath, lineOf, splitPath } from '../../engine/core/path.ts';
import { fromWindowsPath, IS_WINDOWS, shownPath } from '../../engine/core/windows.ts';
import type { Repository } from '../../engine/filter/git-tree.ts';
import { cannotTell, type GitHost } from './host.ts';

/** These speak of one repository: the one that git finds from the working directory. */
const PLACING = ['GIT_DIR', 'GIT_WORK_TREE', 'GIT_INDEX_FILE', 'GIT_COMMON_DIR', 'GIT_OBJECT_DIRECTORY'];
/** All that is read of a host's environment. */
export const VARIABLES = [...PLACING, 'GIT_CEILING_DIRECTORIES', 'HOME', 'XDG_CONFIG_HOME'];

/**
 * The commands used here only read, so they start no hook, filter or pager. That leaves two ways for a repository to have
 * a program run: its file system monitor, and a partial clone's fetch of a missing object. An older git knows only
 * the list of allowed protocols, and no protocol is named `/`.
 */
const SAFE_WORDS = ['-c', 'core.fsmonitor='];
const SAFE_ENV = { GIT_NO_LAZY_FETCH: '1', GIT_ALLOW_PROTOCOL: '/' };

/** Told of each file that the rules come from, before it is read. */
export type NoteFile = (path: ByteString) => void;

/** Runs git in one directory. */
class Git {
  constructor(
    readonly host: GitHost,
    readonly directory: ByteString,
    private readonly keepsPlacing: boolean,
  ) {}

  async ask(...words: ByteString[]): Promise<ByteString> {
    // GIT_CONFIG would change the answers of `git config` alone.
    const unset = ['GIT_CONFIG', ...(this.keepsPlacing ? [] : PLACING)].map((name) => [name, undefined]);
    const changes = { ...Object.fromEntries(unset), ...SAFE_ENV, LC_ALL: 'C' };
    const { status, output, errors } = await this.host.git(this.directory, [...SAFE_WORDS, ...words], changes);
    // After that warning git goes on without the file.
    if (status === 0 && !errors.includes('unable to access')) return output;
    const said = errors.trim().replace(/[\t\n\r ]+/g, ' ') || `exit code ${status}`;
    throw cannotTell(`git ${words[0]} failed in ${shownPath(this.directory)}: ${said}`);
  }

  async line(...words: ByteString[]): Promise<ByteString> {
    return (await this.ask(...words)).replace(/\n$/, '');
  }

  setting(name: string, type: 'bool' | 'path', usual: ByteString): Promise<ByteString> {
    return this.line('config', `--type=${type}`, `--default=${usual}`, '--get', name);
  }
}

/** Git for Windows writes `C:/dir`. */
function pathFrom(directory: ByteString, path: ByteString): ByteString {
  if (IS_WINDOWS && /^([a-z]:|[\\/]{2})/i.test(path)) return fromWindowsPath(path);
  return path.startsWith('/') ? path : joinPath(directory, path);
}

/** The repository of a directory that has a `.git`. Undefined if it is bare. */
export async function repositoryAt(host: GitHost, top: ByteString, note?: NoteFile): Promise<Repository | undefined> {
  const git = new Git(host, top, false);
  const facts = await git.line('rev-parse', '--is-bare-repository', '--is-inside-work-tree', '--show-prefix');
  if (facts.startsWith('true')) return undefined;
  if (facts === 'false\ntrue\n') return readRepository(git, top, note);
  throw cannotTell(`${shownPath(joinPath(top, '.git'))} is damaged or unreadable, or its core.worktree is elsewhere`);
}

/** The repository that GIT_DIR or its like names, if any is set. */
export async function repositoryOfEnvironment(host: GitHost, note?: NoteFile) {
  const { env } = host;
  const variable = PLACING.find((name) => env[name]);
  if (!variable) return undefined;
  const git = new Git(host, await host.absolute(''), true);
  const top = pathFrom('/', await git.line('rev-parse', '--show-toplevel'));
  // Git then takes any directory that it is run in for the top.
  if (env.GIT_DIR && !env.GIT_WORK_TREE && top === git.directory && !(await host.look(top))?.hasGit)
    throw cannotTell('GIT_DIR is set without GIT_WORK_TREE; set both, or neither');
  return { variable, top, repository: await readRepository(git, top, note) };
}

async function readRepository(git: Git, top: ByteString, note: NoteFile | undefined): Promise<Repository> {
  const { host, directory } = git;
  const ownFile = async (name: string) => pathFrom(directory, await git.line('rev-parse', '--git-path', name));
  const userFile = (name: string) => `${host.env.XDG_CONFIG_HOME || '~/.config'}/git/${name}`;
  if (note) {
    const origins = (await git.ask('config', '--list', '--name-only', '--show-origin', '-z')).split('\0');
    const configs = origins.flatMap((origin) => (origin.startsWith('file:') ? pathFrom(top, origin.slice(5)) : []));
    const unwritten = ['~/.gitconfig', userFile('config')].map((path) => path.replace(/^~/, () => host.env.HOME ?? ''));
    for (const path of [...configs, ...unwritten, await ownFile('HEAD'), await ownFile('index')]) note(path);
  }
  const [ownExcludes, userExcludes, ignoreCase, index] = await Promise.all([
    ownFile('info/exclude'),
    git.setting(
      'core.excludesFile',
      'path',
      IS_WINDOWS || host.env.HOME || host.env.XDG_CONFIG_HOME ? userFile('ignore') : '',
    ),
    git.setting('core.ignoreCase', 'bool', 'false'),
    git.ask('ls-files', '-z', '-t', '--full-name', ...(directory === top ? [] : [':/'])),
  ]);
  const ignoresCase = ignoreCase === 'true';
  const ignoreFiles = [];
  for (const path of [ownExcludes, ...(userExcludes ? [pathFrom(top, userExcludes)] : [])]) {
    note?.(path);
    const content = await host.read(path, true);
    if (content) ignoreFiles.push({ path, content, ignoresCase });
  }
  // Each is a letter, a space and a path. `S` marks a file that a sparse checkout leaves out.
  const entries = index.split('\0');
  const sparse = new Set(entries.filter((entry) => entry.startsWith('S ') && entry.endsWith('.gitignore')));
  return {
    ignoreFiles,
    ignoresCase,
    tracked: byDirectory(entries.map((entry) => entry.slice(2))),
    readSparseIgnoreFile(holder) {
      const path = joinPath(holder, '.gitignore');
      return sparse.has(`S ${path}`) ? git.ask('cat-file', 'blob', `:0:${path}`).then(toBuffer) : undefined;
    },
  };
}

function byDirectory(paths: readonly ByteString[]): Repository['tracked'] {
  const tracked = new Map<ByteString, Set<ByteString>>();
  for (const path of paths) {
    for (const [directory, name] of lineOf(path.replace(/^\/+/, '')).map(splitPath)) {
      const names = tracked.get(directory);
      tracked.set(directory, (names ?? new Set<ByteString>()).add(name));
      if (names) break;
    }
  }
  return tracked;
}
