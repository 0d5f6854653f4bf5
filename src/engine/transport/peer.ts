import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { type ByteString, fromText, toText } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import type { Link } from '../core/link.ts';
import { shellQuote } from '../core/text.ts';
import type { Environment } from '../options/option.ts';
import { reasonOf } from '../sys/errno.ts';
import { loadReadline } from '../sys/packages.ts';
import { spareDescriptor, withInherited } from './descriptors.ts';
import { widenSendBuffer } from './socket-options.ts';
import { socketPair } from './sockets.ts';

const LAST_WORDS_MILLISECONDS = 200;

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
  const script = `exec env ${[...odd, ...argv].map(shellQuote).join(' ')}`;
  const spelled = script.replace(/[^\w ]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);
  return spawn('/bin/sh', ['-c', 'eval "$(printf "$1")"', 'sh', spelled], settings);
}

/** Node makes a child's first three descriptors blocking, so a shell moves another into place. */
const outputFrom = (fd: number) => ['/bin/sh', '-c', `exec "$@" >&${fd} ${fd}>&-`, 'sh'];
const HIGHEST_SHELL_DESCRIPTOR = 9;

interface PeerOptions {
  /** Takes the program's errors, which are otherwise ours. */
  readonly onErrorLine?: ((line: ByteString) => void) | undefined;
  readonly isOutputNonBlocking?: boolean;
}

/** Starts a program whose standard input and output lead to a server. */
export async function spawnPeer(
  argv: readonly ByteString[],
  env: Environment,
  { onErrorLine, isOutputNonBlocking }: PeerOptions,
): Promise<Peer> {
  const readline = onErrorLine && loadReadline();
  const stderr = onErrorLine ? 'pipe' : 'inherit';
  const spare = spareDescriptor();
  const [ours, theirs] = isOutputNonBlocking && spare <= HIGHEST_SHELL_DESCRIPTOR ? await socketPair() : [];
  const child = theirs
    ? spawnBytes([...outputFrom(spare), ...argv], env, { stdio: ['pipe', 'ignore', stderr, theirs] })
    : spawnBytes(argv, env, { stdio: ['pipe', 'pipe', stderr] });
  theirs?.destroy();
  const errors =
    child.stderr &&
    readline
      ?.createInterface(child.stderr.setEncoding('latin1'))
      .on('line', (line) => line !== '' && onErrorLine?.(line));
  const heard = errors && once(errors, 'close');
  // Ctrl-C reaches the shell too, and we may hear of its end before our own signal.
  const exited = new Promise<number>((resolve) =>
    child.on('exit', (code, signal) => resolve(code ?? (signal === 'SIGINT' ? Exit.signal : Exit.terminated))),
  );
  const [stdin, stdout] = [child.stdin, ours ?? child.stdout];
  try {
    await once(child, 'spawn');
  } catch (error) {
    throw new SyncError(Exit.ipc, `Failed to exec ${argv[0]}: ${reasonOf(error)}`);
  }
  if (!stdin || !stdout) throw new SyncError(Exit.ipc, `no pipes to ${argv[0]}`);
  widenSendBuffer(stdin);
  return {
    link: { input: stdout, output: stdin },
    async close(patience) {
      stdin.end();
      stdout.resume();
      const code = await Promise.race([exited, setTimeout(patience, undefined, { ref: false })]);
      if (code === undefined) child.kill();
      // Its last words may still be in the pipe, which a shared ssh login can also hold open.
      if (heard && code) await Promise.race([heard, setTimeout(LAST_WORDS_MILLISECONDS, undefined, { ref: false })]);
      child.stderr?.destroy();
      stdin.destroy();
      stdout.destroy();
      return code;
    },
  };
}
