import { type Entry, pathOf } from '../../engine/core/entry.ts';
import { groupBy } from '../../engine/core/group-by.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { withoutSuffixes } from '../../engine/core/path.ts';
import type { Settings } from '../../engine/options/settings.ts';
import type { FileList } from '../../engine/transfer/file-list.ts';

/** The files that bear on another of the list, so that they must land in its order. */
export function tiedFiles({ entries }: FileList, { hardLinks, keepDirlinks, backup }: Settings): Set<Entry> {
  const keys: ((entry: Entry) => unknown)[] = [];
  if (hardLinks) keys.push(({ extras }) => extras?.linkGroup);
  // Their directories may be one.
  if (keepDirlinks) keys.push(({ name }) => name);
  if (backup && backup.directory === undefined) keys.push((entry) => withoutSuffixes(pathOf(entry), backup.suffix));
  const files = entries.filter(({ mode }) => !isDirectory(mode));
  const groups = keys.flatMap((keyOf) => [...groupBy(files, keyOf)]);
  return new Set(groups.flatMap(([key, group]) => (key !== undefined && group.length > 1 ? group : [])));
}
