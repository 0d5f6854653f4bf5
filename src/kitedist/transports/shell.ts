import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { Exit, SyncError, UsageError } from '../../engine/core/errors.ts';
import { splitPath } from '../../engine/core/path.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { converse } from '../../engine/transport/converse.ts';
import { type Peer, spawnPeer } from '../../engine/transport/peer.ts';
import { splitShellCommand } from '../../engine/transport/shell.ts';
import type { HostName } from '../language/model.ts';
import { localStat } from '../local-stat.ts';
import type { KitedistSettings } from '../options.ts';
import type { ShellPool } from './shell-pool.ts';
import type { ShellResult } from './transport.ts';

/** ssh's exit code for a failure of its own. */
const NO_CONNECTION = 255;

/** The remote shell that -P or RSH names. Of several joined by colons, the first that exists. */
export function chooseShell({ shell }: KitedistSettings, { env }: Runtime): ByteString[] {
  const options = (shell || env.RSH || 'ssh').split(/:(?=\/)/).map(splitShellCommand);
  const found = options.find(([program = '']) => !program.includes('/') || localStat(program, true));
  if (!found) throw new UsageError(`No component of path "${shell || env.RSH}" exists.`);
  return found;
}

/** Starts commands on one host. With OpenSSH they share one login. */
export class HostShell {
  readonly isLocal: boolean;
  private readonly prefix: ByteString[];
  private readonly controlDirectory: string | undefined;

  constructor(
    readonly name: HostName,
    shell: readonly ByteString[],
    readonly runtime: Runtime,
    readonly timeout: number,
    sharesLogin: boolean,
    private readonly pool?: ShellPool,
  ) {
    const { accounts, identity } = runtime.storage;
    this.isLocal =
      name.name === 'localhost' &&
      (name.user ?? accounts.userName(identity().uid)) === accounts.userName(identity().uid);
    const isSsh = !this.isLocal && sharesLogin && splitPath(shell[0] ?? '')[1] === 'ssh';
    // A socket's path must be short, which TMPDIR need not be.
    this.controlDirectory = isSsh ? mkdtempSync(`${tmpdir().length < 50 ? tmpdir() : '/tmp'}/kitedist-`) : undefined;
    const sharing = [
      'ControlMaster=auto',
      `ControlPath=${fromText(this.controlDirectory ?? '')}/s`,
      `ControlPersist=${Math.max(timeout, 900)}`,
    ];
    const options = isSsh ? sharing.flatMap((option) => ['-o', option]) : [];
    this.prefix = this.isLocal
      ? ['/bin/sh', '-c']
      : [...shell, ...options, ...(name.user ? ['-l', name.user] : []), name.name];
  }

  /** `command` is for the login's own shell. */
  start(command: ByteString, onErrorLine: (line: ByteString) => void): Promise<Peer> {
    return spawnPeer([...this.prefix, command], this.runtime.env, { onErrorLine });
  }

  /** The script goes on standard input, since the login's shell may not be `sh`, and is read whole before it runs. */
  async run(script: ByteString): Promise<ShellResult> {
    const [argv, input] = [[...this.prefix, 'sh'], `{\n${script}\n} </dev/null 2>&1\n`];
    const result = this.pool
      ? await this.pool
          .run(argv, input, this.timeout)
          .then(({ status, lines }) => ({ status, lines: [], errors: lines }))
      : await converse(argv, input, this.runtime, this.timeout);
    if (result.status === NO_CONNECTION && result.errors.length > 0)
      throw new SyncError(Exit.stream, result.errors.join('; '));
    return { status: result.status, lines: [...result.lines, ...result.errors] };
  }

  async close(): Promise<void> {
    const { controlDirectory, prefix } = this;
    if (controlDirectory === undefined) return;
    const host = { ...this.runtime, signal: new AbortController().signal };
    if (localStat(fromText(`${controlDirectory}/s`)))
      await converse([...prefix.slice(0, -1), '-O', 'exit', this.name.name], '', host, 10).catch(() => {});
    rmSync(controlDirectory, { recursive: true, force: true });
  }
}
