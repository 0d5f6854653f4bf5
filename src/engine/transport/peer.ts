import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { type ByteString, fromText, toText } from '../core/bytes.ts';
import { Exit, LAST_ORDINARY_CODE, SyncError, UsageError } from '../core/errors.ts';
import type { Link } from '../core/link.ts';
import { shellQuote } from '../core/text.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import type { Environment } from '../options/option.ts';
import { reasonOf } from '../sys/errno.ts';
import { loadReadline } from '../sys/packages.ts';
import { spareDescriptor, withInherited } from './descriptors.ts';
import { widenSendBuffer } from './socket-options.ts';
import { socketPair } from './sockets.ts';

const LAST_WORDS_MILLISECONDS = 200;
/** On a busy machine, the thread that takes a signal can be this late. */
const SIGNAL_MILLISECONDS = 200;
/** The exit code of a Windows program that Ctrl-C has ended. */
const CONTROL_C_EXIT = 0xc000_013a;

/** The other end of a client's link. */
export interface Peer {
  readonly link: Link;
  /** Hangs up, waiting at most `patience` milliseconds. Gives the exit code of the peer's process, if it has one. */
  close(patience: number): Promise<number | undefined>;
}

/** Node passes only UTF-8 to a program, so any other bytes are spelled out for a shell to put together. */
export function spawnBytes(argv: readonly ByteString[], env: Environment, options: SpawnOptions): ChildProcess {
  const isText = (bytes: ByteString) => fromText(toText(bytes)) === bytes;
  const variables = Object.entries(env).filter((pair): pair is [string, string] => pair[1] !== undefined);
  const plain = Object.fromEntries(
    variables.filter(([, value]) => isText(value)).map(([name, value]) => [name, toText(value)]),
  );
  const odd = variables.filter(([, value]) => !isText(value)).map(([name, value]) => `${name}=${value}`);
  const settings = { ...options, env: plain, stdio: withInherited(options.stdio) };
  if (odd.length === 0 && argv.every(isText)) return spawn(toText(argv[0] ?? ''), argv.slice(1).map(toText), settings);
  if (IS_WINDOWS) throw new UsageError(`Windows can give ${argv[0]} only UTF-8, and an argument is not`);
  const script = `exec env ${[...odd, ...argv].map(shellQuote).join(' ')}`;
  const spelled = script.replace(/[^\w ]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);
  return spawn('/bin/sh', ['-c', 'eval "$(printf "$1")"', 'sh', spelled], settings);
}

/** Node makes a child's first three descriptors blocking, so a shell moves another into place. */
const outputFrom = (fd: number) => ['/bin/sh', '-c', `exec "$@" >&${fd} ${fd}>&-`, 'sh'];
const HIGHEST_SHELL_DESCRIPTOR = 9;

export interface PeerOptions {
  /** Takes the program's errors, which are otherwise ours. */
  readonly onErrorLine?: ((line: ByteString) => void) | undefined;
  readonly isOutputNonBlocking?: boolean;
  /** The one word is a command for the system's shell. */
  readonly shell?: boolean;
}

/** Starts a program whose standard input and output lead to a server. */
export async function spawnPeer(
  argv: readonly ByteString[],
  env: Environment,
  { onErrorLine, isOutputNonBlocking, shell }: PeerOptions,
): Promise<Peer & { ended: Promise<number> }> {
  const readline = onErrorLine && loadReadline();
  const stderr = onErrorLine ? 'pipe' : 'inherit';
  const spare = spareDescriptor();
  const [ours, theirs] =
    isOutputNonBlocking && !IS_WINDOWS && spare <= HIGHEST_SHELL_DESCRIPTOR ? await socketPair() : [];
  const child = theirs
    ? spawnBytes([...outputFrom(spare), ...argv], env, { stdio: ['pipe', 'ignore', stderr, theirs] })
    : spawnBytes(argv, env, { stdio: ['pipe', isOutputNonBlocking ? 'overlapped' : 'pipe', stderr], shell });
  theirs?.destroy();
  const errors =
    child.stderr &&
    readline
      ?.createInterface(child.stderr.setEncoding('latin1'))
      .on('line', (line) => line !== '' && onErrorLine?.(line));
  const heard = errors && once(errors, 'close');
  // Ctrl-C reaches the shell too, and we may hear of its end before our own signal.
  const exited = new Promise<number>((resolve) =>
    child.on('exit', (code, signal) =>
      resolve(signal === 'SIGINT' || code === CONTROL_C_EXIT ? Exit.signal : (code ?? Exit.terminated)),
    ),
  );
  const [stdin, stdout] = [child.stdin, ours ?? child.stdout];
  await once(child, 'spawn').catch((error) => {
    throw new SyncError(Exit.ipc, `Failed to exec ${argv[0]}: ${reasonOf(error)}`);
  });
  if (!stdin || !stdout) throw new SyncError(Exit.ipc, `no pipes to ${argv[0]}`);
  widenSendBuffer(stdin);
  return {
    link: { input: stdout, output: stdin },
    ended: exited,
    async close(patience) {
      stdin.end();
      stdout.resume();
      const code = await Promise.race([exited, setTimeout(patience, undefined, { ref: false })]);
      if (code === undefined) child.kill();
      // ssh gives the same code for Ctrl-C as for a lost link, so our own signal must have time to tell them apart.
      else if (code > LAST_ORDINARY_CODE) await setTimeout(SIGNAL_MILLISECONDS);
      // Its last words may still be in the pipe, which a shared ssh login can also hold open.
      if (heard && code) await Promise.race([heard, setTimeout(LAST_WORDS_MILLISECONDS, undefined, { ref: false })]);
      child.stderr?.destroy();
      stdin.destroy();
      stdout.destroy();
      return code;
    },
  };
}
