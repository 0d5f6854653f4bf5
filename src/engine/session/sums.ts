import type { Side } from '../core/events.ts';
import { once } from '../core/once.ts';
import type { Run } from '../transfer/context.ts';
import type { End } from './end.ts';

/** Gives `work` a run that has the end's checksum cache, if it has one and a use for it. */
export async function withSums<T>(end: End, side: Side, run: Run, work: (run: Run) => Promise<T>): Promise<T> {
  const { checksum, database: path, laxDatabase } = end.settings;
  const { database: shared } = end.runtime;
  if (!checksum || (path === undefined && !shared)) return work(run);
  const { Database, parseDatabaseConfig, TolerantCache } = await loadSumdb();
  const database =
    shared ?? Database.open(parseDatabaseConfig(end.readFile(path ?? '', 'database configuration'), path ?? ''));
  const sums = new TolerantCache((message) => run.emit({ type: 'problem', severity: 'warning', side, message }));
  try {
    return await work((await sums.open(database, laxDatabase)) ? { ...run, sums } : run);
  } finally {
    await sums.save();
    if (!shared)
      await database.then(
        (opened) => opened.close(),
        () => {},
      );
  }
}

/** Once, since a process in a chroot could not find it again. */
export const loadSumdb = once(() => import('../checksum-db/index.ts'));
