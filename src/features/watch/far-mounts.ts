import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Remote } from '../../engine/ends/route.ts';
import { derived, type Transfer } from '../../engine/session/transfer.ts';
import { unescapeMountField } from '../../engine/sys/mounts.ts';
import { obstacleToShell, RemoteShell, splitHome } from '../remote-shell.ts';
import { MountTable } from './mounts.ts';

const USE = { script: '', ending: 'the shell that looks at the mounts has ended', emit: () => {} };

/** The mounts of the machine that has the destination, as a shell there last showed them. */
export class FarMounts extends MountTable {
  /** The destination without symlinks, if it is there. */
  real: ByteString | undefined;
  private shell: RemoteShell | undefined;

  private constructor(
    private readonly transfer: Transfer,
    private readonly remote: Remote,
  ) {
    super();
  }

  /** Call once the destination is there. Undefined if the login has no shell, or the machine no such table. */
  static async for(transfer: Transfer): Promise<FarMounts | undefined> {
    const { remote } = transfer.route;
    if (!remote || obstacleToShell(remote, transfer.end.settings)) return undefined;
    const mounts = new FarMounts(derived(transfer, { capturesErrors: true }), remote);
    await mounts.look().catch(() => transfer.signal.throwIfAborted());
    if (mounts.real !== undefined) return mounts;
    await mounts.close();
    return undefined;
  }

  /** The shell may have gone with its link since it was last asked. One that fell silent is for the watch to mend. */
  async refresh(): Promise<void> {
    await this.look().catch(async (failure) => {
      await this.close();
      if (failure.exitCode === Exit.timeout) throw failure;
      await this.look();
    });
  }

  async close(): Promise<void> {
    const { shell } = this;
    this.shell = undefined;
    await shell?.close();
  }

  private async look(): Promise<void> {
    const [home, rest] = splitHome(this.transfer.route.destination ?? '');
    const path = rest.startsWith('/') && !home ? shellQuote(rest) : `${home || '.'}/${shellQuote(rest)}`;
    this.shell ??= await RemoteShell.open(this.transfer, this.remote, USE);
    const [text, status] = await this.shell.ask(
      `(cd -P ${path} 2>/dev/null && printf %s "$PWD"; printf '\\0'; exec cut -d' ' -f3-5 /proc/self/mountinfo)`,
    );
    const [real = '', table = ''] = text.split('\0');
    if (status !== 0)
      throw new SyncError(Exit.fileIo, `cannot read the mounts of ${this.remote.host}: ${table.trim()}`);
    const lines = [...table.matchAll(/^(.*) (\/[^ \n]*)$/gm)];
    this.table = new Map(lines.map(([, key = '', point]) => [unescapeMountField(point), key]));
    this.real = real.startsWith('/') ? real.replace(/^\/+/, '/') : undefined;
  }
}
