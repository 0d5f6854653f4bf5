import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError, UsageError } from '../../engine/core/errors.ts';
import { overLogin, splitShellCommand, startSession } from '../../engine/logins/shell.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { converse } from '../../engine/transport/converse.ts';
import type { Peer } from '../../engine/transport/peer.ts';
import type { HostName } from '../language/model.ts';
import { localStat } from '../local-stat.ts';
import type { KitedistSettings } from '../options.ts';
import type { ShellPool } from './shell-pool.ts';
import type { ShellResult } from './shell-text.ts';

/** ssh's exit code for a failure of its own. */
const NO_CONNECTION = 255;

/** The remote shell that -P or RSH names. Of several joined by colons, the first that exists. */
export function chooseShell({ shell }: KitedistSettings, { env }: Runtime): ByteString[] {
  const options = (shell || env.RSH || 'ssh').split(/:(?=\/)/).map(splitShellCommand);
  const found = options.find(([program = '']) => !program.includes('/') || localStat(program, true));
  if (!found) throw new UsageError(`No component of path "${shell || env.RSH}" exists.`);
  return found;
}

/** Starts commands on one host. */
export class HostShell {
  readonly isLocal: boolean;
  private readonly prefix: ByteString[];

  constructor(
    readonly name: HostName,
    shell: readonly ByteString[],
    readonly runtime: Runtime,
    readonly timeout: number,
    private readonly pool?: ShellPool,
  ) {
    const { accounts, identity } = runtime.storage;
    this.isLocal =
      name.name === 'localhost' &&
      (name.user ?? accounts.userName(identity().uid)) === accounts.userName(identity().uid);
    this.prefix = this.isLocal ? ['/bin/sh', '-c'] : [...shell, ...(name.user ? ['-l', name.user] : []), name.name];
  }

  /** `command` is for the login's own shell. */
  start(command: ByteString, onErrorLine: (line: ByteString) => void): Promise<Peer> {
    return startSession(this.prefix, [command], this.runtime, { onErrorLine });
  }

  /** The script goes on standard input, since the login's shell may not be `sh`, and is read whole before it runs. */
  async run(script: ByteString): Promise<ShellResult> {
    const input = `{\n${script}\n} </dev/null 2>&1\n`;
    const { pool, runtime, timeout } = this;
    const launch = async (words: readonly ByteString[]) => ({
      ended: pool
        ? pool.run([...words, 'sh'], input, timeout).then(({ status, lines }) => ({ status, lines: [], errors: lines }))
        : converse([...words, 'sh'], input, runtime, timeout),
    });
    const result = await (await overLogin(this.prefix, runtime, launch)).ended;
    if (result.status === NO_CONNECTION && result.errors.length > 0)
      throw new SyncError(Exit.stream, result.errors.join('; '));
    return { status: result.status, lines: [...result.lines, ...result.errors] };
  }

  async close(): Promise<void> {
    await this.runtime.logins?.logOut(this.prefix);
  }
}
