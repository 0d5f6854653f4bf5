import type { ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { spawnBytes } from '../../engine/transport/peer.ts';
import type { ShellResult } from './shell-text.ts';

const MAX_OUTPUT = 1024 * 1024;

/** Starts short programs from shells that stay, since a fork of Node costs several times what one of `sh` does. */
export class ShellPool {
  private readonly idle: ChildProcess[] = [];
  /** Ends an input and an output. No program is shown it. */
  private readonly mark = randomBytes(16).toString('hex');

  constructor(private readonly runtime: Runtime) {}

  /** `input` ends in a newline. The program's output and errors come back together, within `timeout` seconds. */
  run(argv: readonly ByteString[], input: ByteString, timeout: number): Promise<ShellResult> {
    const { mark, runtime } = this;
    runtime.signal.throwIfAborted();
    const shell = this.idle.pop() ?? this.start();
    return new Promise((resolve, reject) => {
      let output = '';
      const detach = () => {
        clearTimeout(timer);
        runtime.signal.removeEventListener('abort', onAbort);
        shell.removeAllListeners('exit').removeAllListeners('error').stdout?.removeAllListeners('data');
      };
      const fail = (failure: unknown) => {
        detach();
        shell.kill();
        for (const stream of shell.stdio) stream?.destroy();
        reject(failure);
      };
      const onAbort = () => fail(runtime.signal.reason);
      const timer = timeout > 0 ? setTimeout(() => fail(new SyncError(Exit.timeout, '')), timeout * 1000) : undefined;
      runtime.signal.addEventListener('abort', onAbort);
      shell.on('error', (error) => fail(new SyncError(Exit.ipc, `cannot run /bin/sh: ${reasonOf(error)}`)));
      shell.on('exit', () => fail(new SyncError(Exit.ipc, 'the shell that starts the remote shell has ended')));
      shell.stdout?.on('data', (chunk: Buffer) => {
        output += chunk.toString('latin1');
        const [text = '', status] = output.split(mark);
        if (output.length > MAX_OUTPUT) fail(new SyncError(Exit.protocol, 'the answer is longer than 1 MiB'));
        else if (status?.endsWith('\n')) {
          detach();
          this.idle.push(shell);
          resolve({ status: Number.parseInt(status, 10), lines: text.split(/\r?\n/).filter((line) => line !== '') });
        }
      });
      const program = argv.map(shellQuote).join(' ');
      shell.stdin?.write(toBuffer(`exec ${program} <<'${mark}' 2>&1 &\n${input}${mark}\nwait $!; echo "${mark}$?"\n`));
    });
  }

  close(): void {
    for (const shell of this.idle.splice(0)) for (const stream of shell.stdio) stream?.destroy();
  }

  private start(): ChildProcess {
    const shell = spawnBytes(['/bin/sh'], this.runtime.env, { stdio: ['pipe', 'pipe', 'ignore'] });
    shell.stdin?.on('error', () => {}).write(`trap 'kill $!; exit' INT TERM\n`);
    return shell;
  }
}
