// If a destination holds the source, the way from the one to the other is a tail of the source's path.
import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { clampPath, isWithin, joinPath, lineOf, partsOf } from '../../engine/core/path.ts';
import type { End } from '../../engine/ends/end.ts';
import { mayDelete } from '../../engine/options/deletion.ts';
import { sourcesOf } from '../../engine/session/setup.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { orFailure } from '../../engine/storage/io.ts';
import { ifItLeadsAnywhere } from '../../engine/storage/resolver.ts';

/** A place that must be looked at before the transfer. If it is the source, the destination has the directory `sign`. */
export interface Landing {
  readonly place: ByteString;
  readonly sign: ByteString;
}

/** The directories that the transfer's top stands for. A list that only a server reads names paths below the source. */
export function basesOf({ route, names, end: { settings } }: Transfer): ByteString[] {
  const sources = sourcesOf(route.sources, names ?? (settings.filesFrom && ['.']), settings.relative);
  return [...new Set(sources.map(({ base }) => base))];
}

/** The last name in a path. Undefined for a home, a module or the like, whose name only its host knows. */
export function lastNameOf({ server }: End, path: ByteString): ByteString | undefined {
  const parts = partsOf(path).slice(server?.daemon || path.startsWith('~') ? 1 : 0);
  return parts.at(-1) === '..' ? undefined : parts.at(-1);
}

/** Between two servers, a source that has no known name may be any directory that the transfer deletes in. */
export function mayBeAnywhere({ route: { from, to, sources }, end }: Transfer): boolean {
  return !from.isHere && !to.isHere && !!end.settings.delete && sources.some((path) => !lastNameOf(from, path));
}

/** Where a far receiver might have the source: as `extras`, or as `landings` that the transfer would write on. */
export function placesOf(transfer: Transfer): { extras: ByteString[]; landings: Landing[] } {
  const { end, route, names, rules } = transfer;
  const { settings, paths } = end;
  const [extras, landings] = [new Set<ByteString>(), new Map<ByteString, Landing>()];
  if (route.to.isHere) return { extras: [], landings: [] };
  const named = sourcesOf(route.sources, names ?? (settings.filesFrom && ['.']), settings.relative);
  const tops = new Set(named.map(({ parts }) => parts[0] ?? ''));
  const filter = end.rules(rules.filter(({ dirMerge }) => !dirMerge)).filterFor('sender', '/');
  const { destination = '' } = route;
  const name = lastNameOf(route.to, destination);

  /** Undefined if the transfer has no such path; otherwise whether it may be a directory. */
  const sends = (base: ByteString, path: ByteString) => {
    if (lineOf(path).some((each) => filter.excludes(each, true))) return undefined;
    if (!named.some(({ parts }) => !parts[0] || isWithin(path, parts.join('/')) || isWithin(parts.join('/'), path)))
      return undefined;
    const look = () => paths.source.at(paths.home, joinPath(base, path), (at, last) => at.stat(last));
    const stat = orFailure(() => ifItLeadsAnywhere(look));
    return stat && (stat instanceof Error || isDirectory(stat.mode));
  };
  const bases = basesOf(transfer);
  const aliasesOf = (base: ByteString) => {
    if (route.from.isOnDisk) return paths.overlaps.aliasesOf(paths.real(base));
    return [`${base.startsWith('/') ? '/' : ''}${clampPath(base.replace(/^~[^/]*/, ''))}`];
  };
  for (const alias of new Set(bases.flatMap(aliasesOf))) {
    const parts = partsOf(alias);
    for (const [at, first] of parts.entries()) {
      if (!tops.has('') && !tops.has(first)) continue;
      const place = parts.slice(at).join('/');
      // Looking costs a session, so it is done only where the destination's name allows it to be the directory above.
      const above = lastNameOf(route.from, parts.slice(0, at).join('/'));
      const isUnknown = above === undefined && !alias.startsWith('/') && destination.startsWith('/');
      const mayBeAbove = name === undefined || name === above || isUnknown;
      if (!route.from.isHere) {
        if (mayDelete(settings)) landings.set(place, { place, sign: place });
        else if (mayBeAbove) landings.set(place, { place, sign: joinPath(place, place) });
        continue;
      }
      const kinds = bases.map((base) => sends(base, place)).filter((kind) => kind !== undefined);
      if (kinds.length === 0 && settings.delete) extras.add(place);
      if (kinds.length > 0 && mayBeAbove)
        landings.set(place, { place, sign: kinds.includes(false) ? place : joinPath(place, place) });
    }
  }
  return { extras: [...extras], landings: [...landings.values()] };
}
