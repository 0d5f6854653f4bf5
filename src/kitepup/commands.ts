import { refuseOnWindows } from '../engine/core/windows.ts';
import { withSharedLogins } from '../engine/logins/pool.ts';
import { readOnly } from '../engine/storage/wrappers/read-only.ts';
import { fleet } from './fleet.ts';
import { ManagedHost } from './host/managed-host.ts';
import { install, remove, rollback, status, update, verify } from './host/operations.ts';
import { audit, files, list } from './host/queries.ts';
import { sendReport } from './host/reporting.ts';
import type { CommandName, Invocation } from './options.ts';
import { describeRepository } from './repository/queries.ts';

type Command = (invocation: Invocation) => Promise<unknown>;

const ONLY_LOOKS: readonly CommandName[] = ['verify', 'status', 'fleet', 'list', 'files', 'audit'];

const onHost =
  (work: (host: ManagedHost) => Promise<void>): Command =>
  (invocation) =>
    ManagedHost.use(invocation, work, sendReport);

const onEither =
  (query: (host: ManagedHost) => void): Command =>
  (invocation) =>
    invocation.options.repo === undefined ? ManagedHost.use(invocation, query) : describeRepository(invocation);

const onGoldServer =
  (name: keyof typeof import('./repository/gold.ts')): Command =>
  async (invocation) =>
    (await import('./repository/gold.ts'))[name](invocation);

const WORK: Record<CommandName, Command> = {
  init: onGoldServer('init'),
  publish: onGoldServer('publish'),
  profile: onGoldServer('setProfile'),
  refresh: onGoldServer('refresh'),
  rotate: onGoldServer('rotate'),
  prune: onGoldServer('prune'),
  mirror: async (invocation) => (await import('./repository/mirror.ts')).mirror(invocation),
  install: onHost(install),
  update: onHost(update),
  remove: onHost(remove),
  rollback: onHost(rollback),
  verify: onHost(verify),
  status: onHost(status),
  fleet,
  list: onEither(list),
  files: onEither(files),
  audit: onEither(audit),
};

/**
 * A dry run, like a command that only looks, gets a storage in which nothing can change. The `drift` that it gives is
 * what needs attention: files that have drifted, scripts that are pending, packages or hosts that are behind.
 */
export async function runCommand({ options, runtime, emit }: Pick<Invocation, 'options' | 'runtime' | 'emit'>) {
  refuseOnWindows('kitepup', 'it installs owners, modes and links');
  const { command, dryRun, repair } = options;
  const writes = !dryRun && (repair || !ONLY_LOOKS.includes(command));
  const restricted = writes ? runtime : { ...runtime, storage: readOnly(runtime.storage) };
  const warn = (message: string) => emit({ type: 'warning', message });
  const invocation = { options, runtime: restricted, unrestricted: runtime, emit, warn, writes };
  const outcome = await withSharedLogins(runtime, async () => WORK[command](invocation));
  return Object.assign({ drift: 0, bytesReceived: 0 }, outcome);
}
