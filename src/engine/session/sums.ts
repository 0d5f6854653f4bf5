import type { EventSink, Side } from '../core/events.ts';
import { once } from '../core/once.ts';
import { ownSide } from '../ends/route.ts';
import { receivingSettings } from '../options/parse.ts';
import type { SumCache } from '../transfer/sum-cache.ts';
import type { Setup } from './setup.ts';
import type { Feature } from './transfer.ts';

/** --db. In a local copy it is the receiving end's, which -M speaks to. */
export const withDatabase: Feature = (transfer, emit, next) => {
  const { command, end, route } = transfer;
  const settings = route.remote ? end.settings : receivingSettings(end.settings, command, end.runtime);
  const side = route.remote ? ownSide(route) : 'receiver';
  return withSums(end, side, emit, (sums) => next({ ...transfer, sums }, emit), settings);
};

/** Gives `work` the end's checksum cache, if it has one and a use for it. */
export async function withSums<T>(
  end: Setup,
  side: Side,
  emit: EventSink,
  work: (sums?: SumCache) => Promise<T>,
  { checksum, database: path, laxDatabase } = end.settings,
): Promise<T> {
  const { database: shared } = end.runtime;
  if (!checksum || (path === undefined && !shared)) return work();
  const { Database, parseDatabaseConfig, TolerantCache } = await loadSumdb();
  const database =
    shared ?? Database.open(parseDatabaseConfig(end.readFile(path ?? '', 'database configuration'), path ?? ''));
  const sums = new TolerantCache((message) => emit({ type: 'problem', severity: 'warning', side, message }));
  try {
    return await work((await sums.open(database, laxDatabase)) ? sums : undefined);
  } finally {
    await sums.save();
    // What was saved stays saved, and a failure to open has had its warning.
    if (!shared) await Promise.allSettled([database.then((opened) => opened.close())]);
  }
}

/** Once, since a process in a chroot could not find it again. */
export const loadSumdb = once(() => import('../checksum-db/index.ts'));
