import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { UsageError } from '../../engine/core/errors.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { joinPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import { gatherText, TextLimits } from '../../engine/core/text-limits.ts';
import type { Remote } from '../../engine/ends/route.ts';
import type { Environment } from '../../engine/options/option.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { obstacleToShell, RemoteShell, splitHome } from '../remote-shell.ts';
import { type Answer, cannotTell, type Folder, type GitHost } from './host.ts';
import { VARIABLES } from './repository.ts';

const INSTEAD = "; without it, --filter=':- .gitignore' takes the plain patterns of each .gitignore";

/** For a POSIX shell. Most use only its built-in commands, since they run for each directory. */
const FUNCTIONS = String.raw`LC_ALL=C; export LC_ALL; start=$(pwd -P)
look() {
  [ -d "$1" ] || return 0
  cd -P "$1" || return
  if [ -h .git ] || [ -f .git ] || [ -e .git/HEAD ] || { [ -d .git ] && [ ! -x .git ]; }; then printf git; fi
  printf '\0%s\0' "$PWD"
  if [ -h "$1" ]; then readlink "$1" || return; fi
  printf '\0'
  if [ "$2" ]; then stat -c %d . 2>/dev/null || stat -f %d .; fi
}
list() {
  cd "$1" && command : <. || return
  for name in * .*; do if [ -d "$name" ]; then printf '%s\0' "$name"; fi; done
}
show() {
  if [ "$2" ]; then [ -f "$1" ] || { ls -dL "$1" >/dev/null; return; }
  else [ -f "$1" ] && [ ! -h "$1" ] || return 0; fi
  cat "$1"
}
run() { errors=$("$@" 2>&1 >&3); status=$?; printf '\0%s' "$errors"; return $status; } 3>&1
`;

/** The machine that a pull is from, through one login's shell. */
export class RemoteHost implements GitHost {
  private constructor(
    private readonly transfer: Transfer,
    private readonly shell: RemoteShell,
    readonly env: Environment,
  ) {}

  static async open(transfer: Transfer, remote: Remote, emit: EventSink): Promise<RemoteHost> {
    const obstacle = obstacleToShell(remote, transfer.end.settings);
    if (obstacle)
      throw new UsageError(`--gitignore asks git where the source is, so it cannot pull ${obstacle}${INSTEAD}`);
    const ending = `--gitignore needs a login that can run sh and git, and the login ended${INSTEAD}`;
    const shell = await RemoteShell.open(transfer, remote, { script: FUNCTIONS, ending, emit });
    const [printed] = await shell.ask(`printf '%s\\0' ${VARIABLES.map((name) => `"$${name}"`).join(' ')}`);
    const values = printed.split('\0');
    return new RemoteHost(transfer, shell, Object.fromEntries(VARIABLES.map((name, index) => [name, values[index]])));
  }

  async absolute(path: ByteString): Promise<ByteString> {
    const [home, rest] = splitHome(path);
    return path.startsWith('/') ? path : joinPath(await this.get(path, `printf %s ${home || '"$start"'}`), rest);
  }

  async look(path: ByteString): Promise<Folder | undefined> {
    const wantsDevice = this.transfer.end.settings.oneFileSystem ? 'device' : '';
    const [git, real, link, device] = (await this.get(path, `look ${shellQuote(path)} ${wantsDevice}`)).split('\0');
    if (!real) return undefined;
    const linkTarget = link?.slice(0, -1) || undefined;
    return { path: real.replace(/^\/+/, '/'), linkTarget, device: Number(device), hasGit: git === 'git' };
  }

  async subdirectories(path: ByteString): Promise<ByteString[]> {
    return (await this.get(path, `list ${shellQuote(path)}`)).split('\0').filter((name) => !/^\.{0,2}$|\//.test(name));
  }

  async read(path: ByteString, followsLink: boolean): Promise<Buffer | undefined> {
    const [text, status] = await this.shell.ask(`show ${shellQuote(path)} ${followsLink ? 'follow' : ''}`);
    if (status !== 0 && !/(No such file or|Not a) directory\n$/.test(text)) throw unreadable(path, text);
    if (status !== 0 || text === '') return undefined;
    let rest = toBuffer(text);
    const read = (into: Buffer, offset: number, length: number) => {
      const count = rest.copy(into, offset, 0, length);
      rest = rest.subarray(count);
      return count;
    };
    return gatherText({ size: rest.length, read }, path, TextLimits.rules);
  }

  async git(directory: ByteString, words: readonly ByteString[], changes: Environment): Promise<Answer> {
    const settings = Object.entries(changes).map(([name, value]) =>
      value === undefined ? `unset ${name};` : `export ${name}=${shellQuote(value)};`,
    );
    const command = ['git', '-C', directory, ...words].map(shellQuote).join(' ');
    const [text, status] = await this.shell.ask(`(${settings.join('')} run ${command})`);
    const end = text.lastIndexOf('\0');
    return { status, output: text.slice(0, end), errors: text.slice(end + 1) };
  }

  close(): Promise<number | undefined> {
    return this.shell.close();
  }

  private async get(path: ByteString, command: ByteString): Promise<ByteString> {
    const [text, status] = await this.shell.ask(command);
    if (status !== 0) throw unreadable(path, text);
    return text;
  }
}

const unreadable = (path: ByteString, complaint: ByteString) =>
  cannotTell(`failed to read ${path} on the other machine: ${complaint.trim()}`);
