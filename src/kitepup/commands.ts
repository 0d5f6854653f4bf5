import { absolutePath } from '../engine/storage/absolute.ts';
import { withScratch } from '../installer/scratch.ts';
import { RepositoryClient } from './client.ts';
import { Catalog, labelOf } from './formats/catalog.ts';
import { ManagedHost } from './host/managed-host.ts';
import { install, remove, rollback, update, verify } from './host/operations.ts';
import { audit, list } from './host/queries.ts';
import type { CommandName, Invocation } from './options.ts';
import { init, prune, publish, refresh, rotate, setProfile } from './repository/gold.ts';
import { mirror } from './repository/mirror.ts';
import { findCatalogUnsigned } from './trust.ts';

export interface Summary {
  /** Installed files that are not as their packages have them. */
  readonly drift: number;
  readonly bytesReceived: number;
}

const onHost = (work: (host: ManagedHost) => Promise<void> | void) => (invocation: Invocation) =>
  invocation.options.repo === undefined ? ManagedHost.use(invocation, work) : describeRepository(invocation);

const WORK: Record<CommandName, (invocation: Invocation) => Promise<unknown>> = {
  init,
  publish,
  profile: setProfile,
  refresh,
  rotate,
  prune,
  mirror,
  install: onHost(install),
  update: onHost(update),
  remove: onHost(remove),
  rollback: onHost(rollback),
  verify: onHost(verify),
  list: onHost(list),
  audit: onHost(audit),
};

export async function runCommand(invocation: Invocation): Promise<Summary> {
  const summary = { drift: 0, bytesReceived: 0 };
  return Object.assign(summary, await WORK[invocation.options.command](invocation));
}

/** `list` and `audit` of a repository on this machine. */
function describeRepository({ options, runtime, emit }: Invocation): Promise<void> {
  return withScratch(runtime.storage, runtime.env.TMPDIR ?? '/tmp', undefined, async (scratch) => {
    const source = new RepositoryClient({ url: absolutePath(options.repo ?? ''), options: [] }, scratch, runtime);
    const pointer = await findCatalogUnsigned((name, limit) => source.metadata(name, limit));
    const { log, releases } = Catalog.decode(await source.document(pointer, 'the catalog'));
    for (const { name, version } of options.command === 'list' ? releases.values() : [])
      emit({ type: 'listed', name, version });
    for (const entry of options.command === 'audit' ? log : []) {
      const subject = 'version' in entry ? labelOf(entry) : entry.name;
      emit({ type: 'logged', at: entry.at, action: entry.action, subject, detail: entry.key });
    }
  });
}
