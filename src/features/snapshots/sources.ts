// Where a transfer's sources lie in a snapshot.
import type { ByteString } from '../../engine/core/bytes.ts';
import { type Entry, pathOf } from '../../engine/core/entry.ts';
import { Exit, SyncError, UsageError } from '../../engine/core/errors.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { isWithin, joinPath, partsOf } from '../../engine/core/path.ts';
import { shownPath } from '../../engine/core/windows.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule, type Rule } from '../../engine/filter/rule.ts';
import { sourcesOf } from '../../engine/session/setup.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import type { SnapshotStore } from './store.ts';

/** The plain transfer of the sources into one of the store's directories. */
export function into(transfer: Transfer, store: SnapshotStore, name: ByteString): Transfer {
  const end = transfer.end.derive({ snapshot: undefined, keep: undefined });
  const route = { ...transfer.route, destination: `${store.pathOf(name)}/` };
  return { ...transfer, end, route, rules: [...rulesAgainst(store, transfer), ...transfer.rules] };
}

/** A store inside a source would have each snapshot hold all those before it. */
function rulesAgainst(store: SnapshotStore, { end, route, names }: Transfer): Rule[] {
  const real = route.from.isOnDisk && route.to.isOnDisk ? end.realDirectory(store.path || '.') : undefined;
  if (real === undefined) return [];
  return sourcesOf(route.sources, names, end.settings.relative).flatMap(({ base, parts }) => {
    const top = end.realDirectory(joinPath(base, parts.join('/')) || '.');
    if (top === undefined || !isWithin(real, top)) return [];
    const inside = [...parts, ...partsOf(real.slice(top.length))];
    if (inside.length === 0) throw new UsageError(`--snapshot: the source is the store ${store.quote()} itself`);
    return excludeRule(patternFor(inside, '/'), { builtIn: true, place: 'the store of --snapshot' });
  });
}

/** Gives what a snapshot has at these places, less what the rules exclude. */
type Lister = (names: ByteString[], rules: Rule[]) => Promise<Entry[] | undefined>;

export function listerOf(store: SnapshotStore, snapshot: ByteString): Lister {
  return (names, rules) => store.end.list(store.pathOf(snapshot), { recursive: true, names, rules, skipsClosed: true });
}

/** For a source that is an empty directory in the new snapshot, which `listNew` shows, and is not in the one `before`. */
export async function refusalOfEmptied(transfer: Transfer, store: SnapshotStore, before: ByteString, listNew: Lister) {
  const { route, end } = transfer;
  const { filesFrom, relative, force } = end.settings;
  if (force) return undefined;
  const places = sourcesOf(route.sources, undefined, relative).map(({ parts }) => (filesFrom ? '' : parts.join('/')));
  const look = async (list: Lister, names: ByteString[]) => {
    const rules = names.map((name) => excludeRule(patternFor(partsOf(name), '/*/*')));
    const entries = (await list(names, rules)) ?? [];
    const directories = new Set(['', ...entries.filter(({ mode }) => isDirectory(mode)).map(pathOf)]);
    // A disk that has just been formatted has this much.
    const filled = new Set(
      entries.filter(({ name }) => !['.', 'lost+found'].includes(name)).map(({ parent }) => parent),
    );
    return { directories, filled };
  };
  const { directories, filled } = await look(listNew, places);
  const empty = places.filter((place) => directories.has(place) && !filled.has(place));
  const former = empty.length > 0 ? (await look(listerOf(store, before), empty)).filled : undefined;
  const source = route.sources[places.findIndex((place) => empty.includes(place) && former?.has(place))];
  if (source === undefined) return undefined;
  const message = `the source "${shownPath(source)}" is empty, and was not in ${before}. Is it mounted?`;
  return new SyncError(Exit.fileSelection, `--snapshot: ${message} --force takes it as it is`);
}
