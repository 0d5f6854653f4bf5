import type { ByteString } from '../engine/core/bytes.ts';
import { isWithin, joinPath, partsOf } from '../engine/core/path.ts';
import type { Actions } from './actions.ts';
import type { DistEntry } from './language/model.ts';
import { localStat } from './local-stat.ts';
import type { SourceGroup } from './selection.ts';
import type { SourceList } from './source-list.ts';
import { quotePath } from './transports/shell-text.ts';
import { remotePath } from './transports/transport.ts';

/** Where a local path is on a host, for each source that it lies in. */
const placesOf = (path: ByteString, groups: readonly SourceGroup[]) =>
  groups.flatMap(({ directory, placements }) =>
    placements
      .filter(({ local }) => isWithin(path, local))
      .map(({ local, name }) => joinPath(remotePath(directory, name), partsOf(path.slice(local.length)).join('/'))),
  );

/** A warning for each name of an entry's lists that selects nothing. An `except` may be for what only a host has. */
export async function idleNameWarnings(
  entry: DistEntry,
  groups: readonly SourceGroup[],
  lists: readonly SourceList[],
  actions: Actions,
): Promise<ByteString[]> {
  if (lists.some(({ isPartial }) => isPartial)) return [];
  const missing = entry.listed.filter(({ paths }) => !paths.some((path) => localStat(path)));
  const idle = await actions.which(missing, ({ command, paths }) => {
    const places = command === 'except' ? paths.flatMap((path) => placesOf(path, groups)) : [];
    return `${places.map((place) => `test -e ${quotePath(place)} || `).join('')}echo idle`;
  });
  const leftOut = lists.flatMap((list) => [...list.leftOut].map((path) => list.localOf(path)));
  // Other patterns are as a rule for files that come and go.
  const slips = [...entry.riskyPatterns].filter(([, pattern]) => !leftOut.some((local) => pattern.test(local)));
  return [
    ...idle.map(({ command, written }) => `Warning: ${command} ${written} selects nothing`),
    ...slips.map(
      ([written]) =>
        `Warning: except_pat ${written} selects nothing; it is a regular expression, for paths that begin with the source's`,
    ),
  ];
}
