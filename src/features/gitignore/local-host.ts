import { once } from 'node:events';
import type { Readable } from 'node:stream';
import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { TextLimits } from '../../engine/core/text-limits.ts';
import { fromWindowsPath, IS_WINDOWS, shownPath, toWindowsPath } from '../../engine/core/windows.ts';
import type { Environment } from '../../engine/options/option.ts';
import type { Setup } from '../../engine/session/setup.ts';
import { type ErrorCode, failedWith, tolerating } from '../../engine/storage/error.ts';
import { readText } from '../../engine/storage/files/read-whole.ts';
import { patiently } from '../../engine/storage/pending.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { spawnBytes } from '../../engine/transport/peer.ts';
import { findProgram } from '../../engine/transport/windows-program.ts';
import { type Answer, cannotTell, type Folder, type GitHost, MAX_OUTPUT } from './host.ts';

const ABSENT: ErrorCode[] = ['ENOENT', 'ENOTDIR'];
/** The transfer cannot enter such a directory either, and will say so. */
const CLOSED: ErrorCode[] = [...ABSENT, 'EACCES', 'ELOOP'];

export class LocalHost implements GitHost {
  readonly env: Environment;
  private readonly pace: Pace;
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly end: Setup,
    private readonly isOnDisk: boolean,
    signal: AbortSignal,
  ) {
    this.env = isOnDisk ? end.runtime.env : {};
    this.pace = new Pace(signal);
  }

  async absolute(path: ByteString): Promise<ByteString> {
    return path.startsWith('/') ? path : joinPath(this.end.paths.home.path, path);
  }

  look(path: ByteString): Promise<Folder | undefined> {
    return this.within(path, CLOSED, (directory) => {
      const git = directory.stat('.git');
      const lacksHead = () => closing(directory.openDirectory('.git'), (own) => !own.stat('HEAD'));
      const [parent, name] = splitPath(path);
      const readLink = (holder: Directory) =>
        isSymlink(holder.stat(name)?.mode ?? 0) ? holder.readLink(name) : undefined;
      return {
        path: directory.path,
        linkTarget: directory.path === path || name === '' ? undefined : closing(this.open(parent), readLink),
        device: directory.stat('.')?.device ?? 0,
        hasGit: git !== undefined && !(isDirectory(git.mode) && tolerating(lacksHead, 'EACCES')),
      };
    });
  }

  async subdirectories(path: ByteString): Promise<ByteString[]> {
    const leadsOn = (mode = 0) => isDirectory(mode) || isSymlink(mode);
    const list = (directory: Directory) => directory.list().filter((name) => leadsOn(directory.stat(name)?.mode));
    return (await this.within(path, CLOSED, list)) ?? [];
  }

  read(written: ByteString, followsLink: boolean): Promise<Buffer | undefined> {
    const { paths } = this.end;
    const path = this.isOnDisk ? fromWindowsPath(written) : written;
    return this.attempt(path, ABSENT, () => {
      const { directory, name } = paths.source.locate(paths.home, path, followsLink);
      const read = () => readText(directory.openFile(name), path, TextLimits.rules);
      return closing(directory, () => (isRegular(directory.stat(name)?.mode ?? 0) ? read() : undefined));
    });
  }

  git(directory: ByteString, words: readonly ByteString[], changes: Environment): Promise<Answer> {
    return this.inTurn(async () => {
      if (!this.isOnDisk) throw cannotTell(`git cannot read the repository ${directory}, which is not on a disk`);
      const [env, { signal }] = [{ ...this.env, ...changes }, this.pace];
      const argv = [...(IS_WINDOWS ? findProgram(['git'], env) : ['git']), '-C', toWindowsPath(directory), ...words];
      const child = spawnBytes(argv, env, { stdio: ['ignore', 'pipe', 'pipe'], signal });
      const [output, errors, [status]] = await Promise.all([
        textOf(child.stdout),
        textOf(child.stderr),
        once(child, 'close').catch((error) => {
          signal.throwIfAborted();
          throw cannotTell(`${shownPath(directory)} is a repository, and git cannot be run: ${reasonOf(error)}`);
        }),
      ]);
      return { status: status ?? -1, output, errors };
    });
  }

  /** Drops the work that still waits. */
  close(): Promise<unknown> {
    this.pace.fail(new Error('closed'));
    return this.last;
  }

  private open(path: ByteString): Directory {
    const { source, home } = this.end.paths;
    return source.openDirectory(home, path);
  }

  private within<T>(path: ByteString, expected: ErrorCode[], use: (directory: Directory) => T) {
    return this.attempt(path, expected, () => closing(this.open(path), use));
  }

  private attempt<T>(path: ByteString, expected: ErrorCode[], action: () => T): Promise<T | undefined> {
    return this.inTurn(async () => {
      try {
        return await patiently(action);
      } catch (error) {
        if (!failedWith(error)) throw error;
        if (expected.includes(error.code)) return undefined;
        throw cannotTell(`failed to read ${shownPath(path)}: ${error.description} (${error.errno})`);
      }
    });
  }

  /** A walk asks for a whole level at once, and must neither hold the event loop nor start a git for each. */
  private inTurn<T>(action: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(() => (this.pace.due ? this.pace.rest().then(action) : action()));
    this.last = Promise.allSettled([result]);
    return result;
  }
}

async function textOf(stream: Readable | null): Promise<ByteString> {
  let text = '';
  for await (const chunk of stream?.setEncoding('latin1') ?? []) {
    text += chunk;
    if (text.length > MAX_OUTPUT) throw cannotTell(`git printed more than ${MAX_OUTPUT} bytes`);
  }
  return text;
}
