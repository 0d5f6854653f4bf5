import type { ChildProcess, StdioOptions } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import type { ByteString } from '../engine/core/bytes.ts';
import { IS_WINDOWS } from '../engine/core/windows.ts';
import type { Accounts } from '../engine/storage/storage.ts';
import { spawnBytes } from '../engine/transport/peer.ts';
import { socketPair } from '../engine/transport/sockets.ts';
import { expand, type SectionValues } from './config/section.ts';
import { ClientRefusal, daemonIdentity, refusal } from './module.ts';

type HookName = 'early exec' | 'pre-xfer exec' | 'post-xfer exec' | 'name converter';

/** How much of what `pre-xfer exec` prints is kept for the client. */
const MAX_OUTPUT = 8192;
/** No quoting is right for a command that may start further shells, so any other value is refused. */
const INERT = IS_WINDOWS ? /^[\w@+=:,./\\\x80-\xff-]*$/ : /^[\w@%+=:,./\x80-\xff-]*$/;

/** Runs a module's commands as the daemon's user. A client's text reaches them only in variables. */
export class Hooks {
  constructor(
    private readonly values: SectionValues,
    private readonly accounts: Accounts,
    /** Where their output goes: nowhere, if ours leads to a client. */
    private readonly output: 'inherit' | 'ignore',
  ) {}

  has(name: HookName): boolean {
    const isOff = name.includes('xfer') && this.values.variables.RSYNC_NO_XFER_EXEC !== undefined;
    return Boolean(this.values.section.written.get(name)?.text) && !isOff;
  }

  async early(input: Buffer | undefined): Promise<void> {
    if (!this.has('early exec')) return;
    const child = this.start('early exec', {}, ['pipe', this.output, this.output]);
    child.stdin?.on('error', () => {}).end(input);
    const status = await statusOf(child);
    if (status !== 0) throw new ClientRefusal('early exec failed', `early exec returned failure (${status})`, 'hook');
  }

  /** If the command fails: our words, then each line of its own. */
  async before(request: ByteString, words: readonly ByteString[]): Promise<ByteString[] | undefined> {
    if (!this.has('pre-xfer exec')) return undefined;
    const numbered = Object.fromEntries(['rsyncd', ...words].map((word, index) => [`RSYNC_ARG${index}`, word]));
    const child = this.start('pre-xfer exec', { RSYNC_REQUEST: request, ...numbered }, ['ignore', 'pipe', this.output]);
    let printed = '';
    child.stdout?.on('data', (chunk: Buffer) => {
      printed = (printed + chunk.toString('latin1')).slice(0, MAX_OUTPUT);
    });
    const status = await statusOf(child, 'close');
    return status === 0
      ? undefined
      : [`pre-xfer exec returned failure (${status})`, ...(printed.match(/[^\r\n]+/g) ?? [])];
  }

  async after(exitCode: number): Promise<void> {
    if (!this.has('post-xfer exec')) return;
    const raw = exitCode < 0 ? constants.signals.SIGKILL : exitCode << 8;
    const variables = { RSYNC_EXIT_STATUS: `${exitCode}`, RSYNC_RAW_STATUS: `${raw}` };
    await statusOf(this.start('post-xfer exec', variables, ['ignore', this.output, this.output]));
  }

  /** A socket that leads to the converter, which ends when that is closed. */
  async startConverter(): Promise<Socket | undefined> {
    if (!this.has('name converter')) return undefined;
    const [ours, theirs] = await socketPair();
    try {
      void statusOf(this.start('name converter', {}, [theirs, theirs, this.output]));
      return ours.on('error', () => {});
    } finally {
      theirs.destroy();
    }
  }

  private start(name: HookName, more: Record<string, ByteString>, stdio: StdioOptions): ChildProcess {
    const { values } = this;
    const variables = { ...values.variables, ...more };
    const admit = (value: ByteString, variable: string) => {
      if (!variable.startsWith('RSYNC_') || INERT.test(value)) return value;
      throw refusal('hook', `refusing to run shell hook: %${variable}% holds a shell metacharacter`);
    };
    const command = expand(values.section.written.get(name)?.text ?? '', variables, admit);
    if (IS_WINDOWS && !variables.RSYNC_SHELL) {
      // cmd.exe expands further spellings by itself, before it looks for commands.
      for (const variable of command.toUpperCase().match(/(?<=%)RSYNC_\w+/g) ?? [])
        admit(variables[variable] ?? '', variable);
      return spawnBytes([command], variables, { stdio, shell: true, windowsHide: true });
    }
    const root = values.get('daemon chroot');
    const { uid, groups } = daemonIdentity(values, this.accounts);
    const user = uid === undefined && !groups ? [] : [`--userspec=${uid ?? 0}:${groups?.[0] ?? 0}`];
    const shell = [...(root ? ['chroot', ...user, root] : []), variables.RSYNC_SHELL || '/bin/sh'];
    return spawnBytes([...shell, '-c', command], variables, { stdio });
  }
}

function statusOf(child: ChildProcess, event: 'exit' | 'close' = 'exit'): Promise<number> {
  return new Promise((resolve) =>
    child.on('error', () => resolve(127)).on(event, (code: number | null) => resolve(code ?? -1)),
  );
}
