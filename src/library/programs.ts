// The daemon, kitedist and kitepup, each loaded on first use.
import type { PathLike } from 'node:fs';
import { UsageError } from '../engine/core/errors.ts';
import type { DistEvent, HostResult } from '../kitedist/host-report.ts';
import type { PackageEvent } from '../kitepup/events.ts';
import { asText, type CallOptions, call, KitesyncError } from './call.ts';
import { pathWord } from './paths.ts';

export interface DaemonOptions<Path extends PathLike = string> extends Pick<CallOptions<never>, 'env'> {
  /** The path of an rsyncd.conf. */
  readonly config: Path;
  /** 0 for any free one. */
  readonly port?: number | undefined;
  readonly address?: string | undefined;
  /** Given each line in place of the `log file` or syslog. */
  readonly onLog?: ((line: string) => void) | undefined;
}

export interface RunningDaemon {
  readonly port: number;
  /** Lets running transfers finish, within the `drain timeout`, and stops. */
  close(): Promise<void>;
}

/** Listens in this process. As always, transfers run in worker processes. */
export function startDaemon({ config, port, address, onLog, env }: DaemonOptions<PathLike>): Promise<RunningDaemon> {
  return call({ env }, async (runtime) => {
    const { embedDaemon } = await import('../daemon/embedded.ts');
    const log = onLog && ((line: string) => onLog(asText(line)));
    const { ports, drain } = await embedDaemon(pathWord(config), { port, address }, runtime, log);
    return { port: ports[0] ?? 0, close: drain };
  });
}

function wordsOf(args: readonly PathLike[]): string[] {
  if (!Array.isArray(args)) throw new UsageError('give the arguments as a list, with one word in each item');
  return args.map(pathWord);
}

/** Runs kitedist with these arguments, and gives how each host has fared. Rejects if one failed or was skipped. */
export function distribute(args: readonly PathLike[], options: CallOptions<DistEvent> = {}): Promise<HostResult[]> {
  return call(options, async (runtime, emit) => {
    const { prepareRollout } = await import('../kitedist/embedded.ts');
    const standings = asText(await prepareRollout(wordsOf(args), runtime, emit).run());
    const failures = standings.filter(({ status }) => status === 'failed' || status === 'skipped');
    if (failures.length > 0)
      throw new KitesyncError(failures.map((each) => `${each.host}: ${each.reason}`).join('\n'), 1);
    return standings;
  });
}

/** Runs one kitepup command, such as `['update', '--root', '/srv']`. `drift` counts what `verify` has found. */
export function managePackages(
  args: readonly PathLike[],
  options: CallOptions<PackageEvent> = {},
): Promise<{ readonly drift: number }> {
  return call(options, async (runtime, emit) => {
    const [{ parseKitepupOptions }, { runCommand }] = await Promise.all([
      import('../kitepup/options.ts'),
      import('../kitepup/commands.ts'),
    ]);
    const parsed = parseKitepupOptions(wordsOf(args), runtime);
    if (parsed.poll !== undefined || parsed.json)
      throw new UsageError(`--${parsed.json ? 'json' : 'poll'} is only for the command`);
    return { drift: (await runCommand({ options: parsed, runtime, emit })).drift };
  });
}
