// A POSIX shell beside a transfer's server, for what rsync's protocol cannot ask.
import { randomUUID } from 'node:crypto';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import type { EventSink } from '../engine/core/events.ts';
import type { Remote } from '../engine/ends/route.ts';
import { splitShellCommand, startShell } from '../engine/logins/shell.ts';
import { derive } from '../engine/options/derive.ts';
import type { Settings } from '../engine/options/settings.ts';
import type { Transfer } from '../engine/session/transfer.ts';
import { PARTING_MILLISECONDS } from '../engine/session/wire-session.ts';
import type { Peer } from '../engine/transport/peer.ts';

const FIRST_ANSWER_MILLISECONDS = 5000;
/** Of all its answers together. */
const MAX_BYTES = 500 * 1024 ** 2;
/** What may stand before the server's program, since it leaves paths as the login sees them. */
const WRAPPER = /^((.*\/)?(sudo|doas|env|nice|ionice|node)|\w+=.*|-[nc]?\d*|\d+)$/s;

const startsPlainly = (command: ByteString) =>
  !/[;&|]/.test(command) &&
  splitShellCommand(command)
    .slice(0, -1)
    .every((word) => WRAPPER.test(word));

/** Why a shell there may not find the files that the server does. */
export const obstacleToShell = (remote: Remote, settings: Settings) =>
  [
    remote.daemon && 'from a daemon',
    remote.connect && 'through a connect function',
    settings.oldArgs > 0 && 'with --old-args',
    settings.charset !== undefined && 'with --iconv',
    !startsPlainly(settings.rsyncPath) && 'with an --rsync-path that may change directory, root or machine',
  ].find(Boolean);

/** `~/dir` as the word that expands to the home, and the rest. */
export function splitHome(path: ByteString): [home: ByteString, rest: ByteString] {
  const [, home = '', rest = ''] = /^(?:(~[\w.-]*)(?:\/|$))?(.*)$/s.exec(path) ?? [];
  return [home, rest];
}

export interface ShellUse {
  /** Run first. What it prints is passed over. */
  readonly script: ByteString;
  /** The message for a login that ends, as one with a forced command does. */
  readonly ending: ByteString;
  readonly emit: EventSink;
}

/** Questions are sent without waiting for earlier answers. */
export class RemoteShell {
  /** Ends each answer, and is followed by its exit status in three digits. */
  private readonly mark = randomUUID();
  private readonly waiting = new Set<{ resolve(answer: [ByteString, number]): void; reject(error: unknown): void }>();
  private silence: NodeJS.Timeout | undefined;
  private failure: unknown;

  private constructor(private readonly peer: Peer) {}

  static async open(transfer: Transfer, remote: Remote, use: ShellUse, isProven = false): Promise<RemoteShell> {
    const { settings, runtime } = transfer.end;
    const shell = new RemoteShell(
      await startShell(derive(settings, { rsyncPath: 'sh' }), runtime, remote, [], use.emit),
    );
    const { output } = shell.peer.link;
    shell.listen(transfer, use.ending).catch((error) => {
      shell.failure = error;
      for (const { reject } of shell.waiting) reject(error);
    });
    output.on('error', () => {}).write(toBuffer(use.script));
    // A forced command may wait in silence, as a slow login does. At the end of its input it ends, and a shell answers.
    const doubt = isProven ? undefined : setTimeout(() => output.end(), FIRST_ANSWER_MILLISECONDS);
    await shell.ask(':').finally(() => clearTimeout(doubt));
    return output.writableEnded ? shell.close().then(() => RemoteShell.open(transfer, remote, use, true)) : shell;
  }

  /** Gives what the command prints, with its errors, and its exit status. */
  ask(command: ByteString): Promise<[ByteString, number]> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.waiting.size === 0) this.silence?.refresh();
    this.peer.link.output.write(toBuffer(`${command} 2>&1 </dev/null; printf '%s%03d' ${this.mark} $?\n`));
    return new Promise((resolve, reject) => this.waiting.add({ resolve, reject }));
  }

  close(): Promise<number | undefined> {
    return this.peer.close(PARTING_MILLISECONDS);
  }

  private async listen({ end, signal }: Transfer, ending: ByteString): Promise<void> {
    const { mark, waiting } = this;
    const { input } = this.peer.link;
    const { timeout } = end.settings;
    const stop = () => input.destroy(signal.reason);
    const late = new SyncError(Exit.timeout, `the remote shell gave no answer in ${timeout} seconds`);
    if (timeout > 0) this.silence = setTimeout(() => waiting.size > 0 && input.destroy(late), timeout * 1000);
    signal.addEventListener('abort', stop);
    const marked = new RegExp(`${mark}(\\d{3})`);
    let [answer, tail, total] = ['', '', 0];
    try {
      signal.throwIfAborted();
      for await (const chunk of input.setEncoding('latin1')) {
        this.silence?.refresh();
        total += chunk.length;
        if (total > MAX_BYTES)
          throw new SyncError(Exit.fileIo, `the remote shell printed more than ${MAX_BYTES} bytes`);
        const pieces = (tail + chunk).split(marked);
        for (let at = 0; at + 1 < pieces.length; at += 2) {
          const [first] = waiting;
          if (first && waiting.delete(first)) first.resolve([answer + pieces[at], Number(pieces[at + 1])]);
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
      clearTimeout(this.silence);
      signal.removeEventListener('abort', stop);
    }
    const code = await this.close();
    signal.throwIfAborted();
    throw new SyncError(code || Exit.stream, ending);
  }
}
