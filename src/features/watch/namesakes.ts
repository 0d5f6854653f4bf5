import type { ByteString } from '../../engine/core/bytes.ts';
import { foldedKey } from '../../engine/core/folding.ts';
import { groupBy } from '../../engine/core/group-by.ts';
import { isWithin, joinPath, lineOf, splitPath } from '../../engine/core/path.ts';
import { sourcesOf } from '../../engine/session/setup.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { bestEffort } from '../../engine/storage/error.ts';
import type { Scope } from './scope.ts';

/** A directory's names, by their folded keys. */
type Spellings = ReadonlyMap<ByteString, readonly ByteString[]>;

/**
 * `scope.namesIn`, in every spelling that the sources have now. A destination that folds case would take a name that
 * came without its namesakes for a new spelling of theirs, and a source that folds case still finds an old spelling.
 * Directories that are namesakes may be merged there, so they are listed whole.
 */
export function withNamesakes(scope: Scope, { route, end }: Transfer): Scope['namesIn'] {
  const { source, home } = end.paths;
  const sources = sourcesOf(route.sources, undefined, end.settings.relative);
  const known = new Map<ByteString, Spellings>();
  const list = (path: ByteString): Spellings => {
    const holders = sources.filter(({ parts }) => parts.length === 0 || isWithin(path, parts.join('/')));
    const names = [...new Set(holders.map(({ base }) => base))].flatMap(
      (base) =>
        source.ifOpen(home, joinPath(base, path), (it) => it.list({ noAtime: end.settings.openNoatime })) ??
        scope.namesIn(path) ??
        [],
    );
    return groupBy(new Set(names), foldedKey);
  };
  const spellingsOf = (directory: ByteString, name: ByteString) => {
    const spellings = known.get(directory) ?? list(directory);
    known.set(directory, spellings);
    return spellings.get(foldedKey(name)) ?? [];
  };
  const namesIn = (path: ByteString) => {
    const names = scope.namesIn(path);
    if (!names || lineOf(path).some((each) => spellingsOf(...splitPath(each)).length > 1)) return undefined;
    return [...new Set(names.flatMap((name) => spellingsOf(path, name)))];
  };
  // In doubt the whole directory is sent, which meets the failure again and reports it.
  return (path) => bestEffort(() => namesIn(path));
}
