import { absolutePath } from '../engine/storage/absolute.ts';
import { withScratch } from '../installer/scratch.ts';
import { Catalog, labelOf } from './formats/catalog.ts';
import { audit, list } from './host/queries.ts';
import { install, remove, rollback, update, verify } from './host/operations.ts';
import { Site } from './host/managed-host.ts';
import type { CommandName, Task } from './options.ts';
import { init, prune, publish, refresh, rotate, setProfile } from './repository/gold.ts';
import { mirror } from './repository/mirror.ts';
import { Source } from './client.ts';
import { findCatalogUnsigned } from './trust.ts';

export interface Summary {
  /** Installed files that are not as their packages have them. */
  readonly drift: number;
  readonly bytesReceived: number;
}

const onHost = (work: (site: Site) => Promise<void> | void) => (task: Task) =>
  task.orders.repo === undefined ? Site.use(task, work) : describeRepository(task);

const WORK: Record<CommandName, (task: Task) => Promise<unknown>> = {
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

export async function runTask(task: Task): Promise<Summary> {
  const summary = { drift: 0, bytesReceived: 0 };
  return Object.assign(summary, await WORK[task.orders.command](task));
}

/** `list` and `audit` of a repository on this machine. */
function describeRepository({ orders, runtime, emit }: Task): Promise<void> {
  return withScratch(runtime.storage, runtime.env.TMPDIR ?? '/tmp', undefined, async (scratch) => {
    const source = new Source({ url: absolutePath(orders.repo ?? ''), options: [] }, scratch, runtime);
    const pointer = await findCatalogUnsigned((name, limit) => source.metadata(name, limit));
    const { log, releases } = Catalog.decode(await source.document(pointer, 'the catalog'));
    for (const { name, version } of orders.command === 'list' ? releases.values() : [])
      emit({ type: 'listed', name, version });
    for (const entry of orders.command === 'audit' ? log : []) {
      const subject = 'version' in entry ? labelOf(entry) : entry.name;
      emit({ type: 'logged', at: entry.at, action: entry.action, subject, detail: entry.key });
    }
  });
}
