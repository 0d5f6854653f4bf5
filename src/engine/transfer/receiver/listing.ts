import { type Entry, Role } from '../../core/entry.ts';
import { isDirectory } from '../../core/mode.ts';
import type { Context } from '../context.ts';
import { sortedEntries } from '../file-list.ts';
import type { Rules } from '../rules.ts';
import { pruneEmptyDirectories } from './decide/entry-mapper.ts';
import type { Supplier } from './item.ts';

/** For --list-only: reports each entry in the order that a transfer would reach it, and touches nothing. */
export async function listEntries(context: Context, supplier: Supplier, rules: Rules, incremental: boolean) {
  const { settings, pace } = context;
  const show = (entry: Entry) => {
    const isLeftOut = entry.role & Role.dropped || (entry.role & Role.implied && !settings.impliedDirs);
    if (!isLeftOut) context.emit({ type: 'listed', entry });
  };
  let taken = 0;
  while (!supplier.exhausted) {
    const list = await supplier.takeList();
    if (!list) {
      if (!supplier.exhausted) await supplier.wait();
      continue;
    }
    if (incremental && taken++ > 0) supplier.releaseList();
    if (settings.pruneEmptyDirs) pruneEmptyDirectories(list.entries, rules.filterFor('receiver', '/'));
    if (list.directory) show(list.directory);
    for (const entry of sortedEntries(list)) {
      if (!incremental || !isDirectory(entry.mode) || entry.name === '.') show(entry);
    }
    if (pace.due) await pace.rest();
  }
  if (incremental) supplier.releaseList();
  await supplier.endRequests();
}
