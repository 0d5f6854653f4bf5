import type { ChildProcess } from 'node:child_process';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { IS_WINDOWS } from '../../engine/core/windows.ts';
import { escapeLine } from '../../engine/report/escape.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { spawnBytes } from '../../engine/transport/peer.ts';

/** As a shell has it for a command that cannot be started. */
const NOT_STARTED = 127;

/** --watch-exec. Batches go on while the command runs, and what they change is given to its next run. */
export class Exec {
  private readonly names = new Set<ByteString>();
  private child: ChildProcess | undefined;

  constructor(
    private readonly command: ByteString,
    private readonly transfer: Transfer,
    private readonly emit: EventSink,
  ) {}

  /** Call after each batch, with what it has changed. */
  run(changed: Iterable<ByteString> = []): void {
    const { command, names, emit } = this;
    const { end, signal } = this.transfer;
    for (const name of changed) names.add(name);
    if (this.child || names.size === 0 || signal.aborted) return;
    const lines = [...names].map((name) => (end.settings.from0 ? `${name}\0` : escapeLine(`${name}\n`, 'all')));
    names.clear();
    const argv = IS_WINDOWS ? [command] : ['/bin/sh', '-c', command];
    const child = spawnBytes(argv, end.runtime.env, { stdio: ['pipe', 'pipe', 'pipe'], shell: IS_WINDOWS });
    this.child = child;
    // It need not read them.
    child.stdin?.on('error', () => {}).end(toBuffer(lines.join('')));
    const show = (stream: 'output' | 'error') => (text: ByteString) => emit({ type: 'peer-text', stream, text });
    child.stdout?.setEncoding('latin1').on('data', show('output'));
    child.stderr?.setEncoding('latin1').on('data', show('error'));
    const finish = (exitCode: number | null, reason: string) => {
      if (this.child !== child) return;
      this.child = undefined;
      const message = `--watch-exec: the command has failed (${reason})`;
      if (exitCode !== 0) emit({ type: 'problem', severity: 'warning', side: 'sender', message });
      emit({ type: 'exec', names: lines.length, exitCode });
      this.run();
    };
    child.on('error', ({ message }) => finish(NOT_STARTED, message));
    child.on('exit', (code, killer) => finish(code, killer ?? `exit code ${code}`));
  }

  /** A run is left to end by itself, since it may be half-way through a reload. */
  async close(): Promise<void> {
    const { child } = this;
    if (!child) return;
    await new Promise((resolve) => child.on('exit', resolve).on('error', resolve));
  }
}
