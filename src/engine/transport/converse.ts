import type { ChildProcess } from 'node:child_process';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import type { Environment } from '../options/option.ts';
import { reasonOf } from '../sys/errno.ts';
import { spawnBytes } from './peer.ts';

const MAX_OUTPUT = 16 * 1024 * 1024;

/**
 * Gives a program its input, and collects the lines that it prints. It is stopped after `timeout` seconds of silence.
 * If it `isGroup`, to stop it stops all that it has started.
 */
export function converse(
  argv: readonly ByteString[],
  input: ByteString,
  { env, signal, isGroup = false }: { env: Environment; signal: AbortSignal; isGroup?: boolean },
  timeout: number,
) {
  signal.throwIfAborted();
  const child: ChildProcess = spawnBytes(argv, env, { stdio: 'pipe', detached: isGroup });
  const printed = { stdout: '', stderr: '' };
  return new Promise<{ status: number; lines: ByteString[]; errors: ByteString[] }>((resolve, reject) => {
    const end = (settle: () => void) => {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      for (const stream of child.stdio) stream?.destroy();
      const isRunning = child.exitCode === null && child.signalCode === null;
      if (isGroup && isRunning && child.pid) stopGroup(child.pid);
      else child.kill();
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

function stopGroup(leader: number): void {
  try {
    process.kill(-leader);
  } catch (error) {
    // It has ended meanwhile, or has become another user's.
    if (!['ESRCH', 'EPERM'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
  }
}
