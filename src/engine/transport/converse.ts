import type { ChildProcess } from 'node:child_process';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import type { Environment } from '../options/option.ts';
import { reasonOf } from '../sys/errno.ts';
import { spawnBytes } from './peer.ts';

const MAX_OUTPUT = 16 * 1024 * 1024;

/** Gives a program its input, and collects the lines that it prints. It is stopped after `timeout` seconds of silence. */
export function converse(
  argv: readonly ByteString[],
  input: ByteString,
  { env, signal }: { env: Environment; signal: AbortSignal },
  timeout: number,
) {
  signal.throwIfAborted();
  const child: ChildProcess = spawnBytes(argv, env, { stdio: 'pipe' });
  const printed = { stdout: '', stderr: '' };
  return new Promise<{ status: number; lines: ByteString[]; errors: ByteString[] }>((resolve, reject) => {
    const end = (settle: () => void) => {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      for (const stream of child.stdio) stream?.destroy();
      child.kill();
      settle();
    };
    const onAbort = () => end(() => reject(signal.reason));
    const timer =
      timeout > 0 ? setTimeout(() => end(() => reject(new SyncError(Exit.timeout, ''))), timeout * 1000) : undefined;
    const linesOf = (text: ByteString) => text.split(/\r?\n/).filter((line) => line !== '');
    const finish = () =>
      end(() =>
        resolve({
          status: child.exitCode ?? Exit.terminated,
          lines: linesOf(printed.stdout),
          errors: linesOf(printed.stderr),
        }),
      );
    for (const name of ['stdout', 'stderr'] as const) {
      child[name]?.on('data', (chunk: Buffer) => {
        timer?.refresh();
        if (printed[name].length < MAX_OUTPUT) printed[name] += chunk.toString('latin1');
      });
    }
    signal.addEventListener('abort', onAbort);
    child.on('error', (error) =>
      end(() => reject(new SyncError(Exit.ipc, `cannot run ${argv[0]}: ${reasonOf(error)}`))),
    );
    // A daemon that a command has started may hold the pipes open for ever.
    child.on('close', finish).on('exit', () => setTimeout(finish, 200).unref());
    child.stdin?.on('error', () => {}).end(toBuffer(input));
  });
}
