import { randomUUID } from 'node:crypto';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { Exit, SyncError, UsageError } from '../../engine/core/errors.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { joinPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import { gatherText, TextLimits } from '../../engine/core/text-limits.ts';
import type { Remote } from '../../engine/ends/route.ts';
import { splitShellCommand, startShell } from '../../engine/logins/shell.ts';
import { derive } from '../../engine/options/derive.ts';
import type { Environment } from '../../engine/options/option.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { PARTING_MILLISECONDS } from '../../engine/session/wire-session.ts';
import type { Peer } from '../../engine/transport/peer.ts';
import { type Answer, cannotTell, type Folder, type GitHost, MAX_OUTPUT } from './host.ts';
import { VARIABLES } from './repository.ts';

const INSTEAD = "; without it, --filter=':- .gitignore' takes the plain patterns of each .gitignore";
const FIRST_ANSWER_MILLISECONDS = 5000;

/** What may stand before the server's program, since it leaves paths as the login sees them. */
const WRAPPER = /^((.*\/)?(sudo|doas|env|nice|ionice|node)|\w+=.*|-[nc]?\d*|\d+)$/s;
const startsPlainly = (command: ByteString) =>
  !/[;&|]/.test(command) &&
  splitShellCommand(command)
    .slice(0, -1)
    .every((word) => WRAPPER.test(word));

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

/** The machine that a pull is from, through one login's shell. Questions are sent without waiting for earlier answers. */
export class RemoteHost implements GitHost {
  env: Environment = {};
  /** Ends each answer, and is followed by its exit status in three digits. */
  private readonly mark = randomUUID();
  private readonly waiting: { resolve(answer: [ByteString, number]): void; reject(error: unknown): void }[] = [];
  private answered = 0;
  private failure: unknown;

  private constructor(
    private readonly transfer: Transfer,
    private readonly peer: Peer,
  ) {}

  static async open(transfer: Transfer, remote: Remote, emit: EventSink, isShell = false): Promise<RemoteHost> {
    const { settings, runtime } = transfer.end;
    // In each of these, the files that a shell finds there may not be those that are sent.
    const obstacle = [
      remote.daemon && 'from a daemon',
      remote.connect && 'through a connect function',
      settings.oldArgs > 0 && 'with --old-args',
      settings.charset !== undefined && 'with --iconv',
      !startsPlainly(settings.rsyncPath) && 'with an --rsync-path that may change directory, root or machine',
    ].find(Boolean);
    if (obstacle)
      throw new UsageError(`--gitignore asks git where the source is, so it cannot pull ${obstacle}${INSTEAD}`);
    const host = new RemoteHost(
      transfer,
      await startShell(derive(settings, { rsyncPath: 'sh' }), runtime, remote, [], emit),
    );
    host.listen().catch((error) => host.fail(error));
    host.peer.link.output.on('error', () => {}).write(FUNCTIONS);
    // A forced command may wait in silence, as a slow login does. At the end of its input it ends, and a shell answers.
    const { output } = host.peer.link;
    const doubt = isShell ? undefined : setTimeout(() => output.end(), FIRST_ANSWER_MILLISECONDS);
    const asked = host.ask(`printf '\\0%s' ${VARIABLES.map((name) => `"$${name}"`).join(' ')}`);
    const [printed] = await asked.finally(() => clearTimeout(doubt));
    if (output.writableEnded) return host.close().then(() => RemoteHost.open(transfer, remote, emit, true));
    // A login may print a greeting first.
    const values = printed.split('\0').slice(-VARIABLES.length);
    host.env = Object.fromEntries(VARIABLES.map((name, index) => [name, values[index]]));
    return host;
  }

  async absolute(path: ByteString): Promise<ByteString> {
    const [, home = '', rest = ''] = /^(?:(~[\w.-]*)(?:\/|$))?(.*)$/s.exec(path) ?? [];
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
    const [text, status] = await this.ask(`show ${shellQuote(path)} ${followsLink ? 'follow' : ''}`);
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
    const [text, status] = await this.ask(`(${settings.join('')} run ${command})`);
    const end = text.lastIndexOf('\0');
    return { status, output: text.slice(0, end), errors: text.slice(end + 1) };
  }

  close(): Promise<number | undefined> {
    return this.peer.close(PARTING_MILLISECONDS);
  }

  private async get(path: ByteString, command: ByteString): Promise<ByteString> {
    const [text, status] = await this.ask(command);
    if (status !== 0) throw unreadable(path, text);
    return text;
  }

  /** Gives what the command prints, with its errors, and its exit status. */
  private ask(command: ByteString): Promise<[ByteString, number]> {
    if (this.failure) return Promise.reject(this.failure);
    this.peer.link.output.write(toBuffer(`${command} 2>&1 </dev/null; printf '%s%03d' ${this.mark} $?\n`));
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  private async listen(): Promise<void> {
    const { mark, transfer } = this;
    const { input } = this.peer.link;
    const { timeout } = transfer.end.settings;
    const stop = () => input.destroy(transfer.signal.reason);
    const giveUp = () => input.destroy(new SyncError(Exit.timeout, `--gitignore got no answer in ${timeout} seconds`));
    const timer = timeout > 0 ? setTimeout(giveUp, timeout * 1000) : undefined;
    transfer.signal.addEventListener('abort', stop);
    const ending = new RegExp(`${mark}(\\d{3})`);
    let [answer, tail, total] = ['', '', 0];
    try {
      for await (const chunk of input.setEncoding('latin1')) {
        timer?.refresh();
        total += chunk.length;
        if (total > MAX_OUTPUT) throw cannotTell(`the remote shell printed more than ${MAX_OUTPUT} bytes`);
        const pieces = (tail + chunk).split(ending);
        for (let at = 0; at + 1 < pieces.length; at += 2) {
          this.waiting[this.answered++]?.resolve([answer + pieces[at], Number(pieces[at + 1])]);
          answer = '';
        }
        // The start of the next mark may be here already.
        const rest = pieces.at(-1) ?? '';
        [answer, tail] = [answer + rest.slice(0, -mark.length - 2), rest.slice(-mark.length - 2)];
      }
    } catch (error) {
      await this.close();
      throw error;
    } finally {
      clearTimeout(timer);
      transfer.signal.removeEventListener('abort', stop);
    }
    const code = await this.close();
    transfer.signal.throwIfAborted();
    throw new SyncError(
      code || Exit.stream,
      `--gitignore needs a login that can run sh and git, and the login ended${INSTEAD}`,
    );
  }

  private fail(error: unknown): void {
    this.failure = error;
    for (const { reject } of this.waiting.slice(this.answered)) reject(error);
  }
}

const unreadable = (path: ByteString, complaint: ByteString) =>
  cannotTell(`failed to read ${path} on the other machine: ${complaint.trim()}`);
