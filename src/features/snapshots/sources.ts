// Where a transfer's sources lie in a snapshot.
import type { ByteString } from '../../engine/core/bytes.ts';
import { pathOf } from '../../engine/core/entry.ts';
import { UsageError } from '../../engine/core/errors.ts';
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

/** Names a source that is an empty directory in the snapshot `made`, and is not in the one `before`. */
export async function emptiedSource(transfer: Transfer, store: SnapshotStore, made: ByteString, before: ByteString) {
  const { route, end } = transfer;
  const { filesFrom, relative } = end.settings;
  const places = sourcesOf(route.sources, undefined, relative).map(({ parts }) => (filesFrom ? '' : parts.join('/')));
  const look = async (snapshot: ByteString, names: ByteString[]) => {
    const rules = names.map((name) => excludeRule(patternFor(partsOf(name), '/*/*')));
    const listing = { recursive: true, names, rules, skipsClosed: true };
    const entries = (await store.end.list(store.pathOf(snapshot), listing)) ?? [];
    const directories = new Set(['', ...entries.filter(({ mode }) => isDirectory(mode)).map(pathOf)]);
    // A disk that has just been formatted has this much.
    const filled = new Set(entries.filter(({ name }) => name !== 'lost+found').map(({ parent }) => parent));
    return { directories, filled };
  };
  const { directories, filled } = await look(made, places);
  const empty = places.filter((place) => directories.has(place) && !filled.has(place));
  const former = empty.length > 0 ? (await look(before, empty)).filled : undefined;
  const source = route.sources[places.findIndex((place) => empty.includes(place) && former?.has(place))];
  return source === undefined ? undefined : `the source "${shownPath(source)}"`;
}
