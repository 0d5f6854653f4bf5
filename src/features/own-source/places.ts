// If a destination holds the source, the way from the one to the other is a tail of the source's path.
import type { ByteString } from '../../engine/core/bytes.ts';
import type { Doubt } from '../../engine/core/doubt.ts';
import { addTo } from '../../engine/core/group-by.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { once } from '../../engine/core/once.ts';
import { clampPath, isWithin, joinPath, lineOf, partsOf } from '../../engine/core/path.ts';
import type { End } from '../../engine/ends/end.ts';
import type { Filter } from '../../engine/filter/filter.ts';
import { mayDelete } from '../../engine/options/deletion.ts';
import { sourcesOf } from '../../engine/session/setup.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { bestEffort } from '../../engine/storage/error.ts';
import { orFailure } from '../../engine/storage/io.ts';
import { ifItLeadsAnywhere } from '../../engine/storage/resolver.ts';
import { hiddenOverlapsOf } from './hidden-overlaps.ts';

/** A doubt that must be settled before the transfer. It is idle unless the destination has the directory `sign`. */
export interface Landing extends Doubt {
  readonly sign?: ByteString;
}

const MANY_BASES = 8;

/** A list that only a server reads may name anything below the source. */
const sourcesIn = ({ route, names, end: { settings } }: Transfer) =>
  sourcesOf(route.sources, names ?? (settings.filesFrom && ['.']), settings.relative);

/** The directories that the transfer's top stands for. */
export const basesOf = (transfer: Transfer): ByteString[] => [...new Set(sourcesIn(transfer).map(({ base }) => base))];

/** The last name in a path. Undefined for a home, a module or the like, whose name only its host knows. */
export function lastNameOf({ server }: End, path: ByteString): ByteString | undefined {
  const parts = partsOf(path).slice(server?.daemon || path.startsWith('~') ? 1 : 0);
  return parts.at(-1) === '..' ? undefined : parts.at(-1);
}

/** Between two servers, either end may be any directory of the other if they share a host, or the paths hint at it. */
export function mayBeAnywhere(transfer: Transfer): boolean {
  const { from, to, sources, destination = '' } = transfer.route;
  if (!from.server || !to.server || !transfer.end.settings.delete) return false;
  const above = partsOf(destination).slice(0, -1);
  const mayHoldDestination = (name: ByteString | undefined) => name === undefined || above.includes(name);
  return (
    from.server.host === to.server.host ||
    sources.some((path) => mayHoldDestination(lastNameOf(from, path))) ||
    hiddenOverlapsOf(transfer, basesOf(transfer)).length > 0
  );
}

/** Where a far receiver might have the source: as `extras`, or as `landings` that the transfer would write on. */
export function placesOf(transfer: Transfer): { extras: ByteString[]; landings: Landing[] } {
  const { settings, paths } = transfer.end;
  const { from, to, destination = '' } = transfer.route;
  if (to.isHere) return { extras: [], landings: [] };
  const [extras, landings] = [new Set<ByteString>(), new Map<ByteString, Landing>()];
  const sent = new Sent(transfer);
  const land = (place: ByteString, isDeep: boolean) =>
    landings.set(place, { step: 'write', place, name: '', sign: isDeep ? joinPath(place, place) : place });
  // Looking first costs a session, so it is done only where the two paths allow the overlap.
  const suspectSource = (place: ByteString, pathsAllow: boolean) => {
    if (!sent.reaches(place)) return;
    const kind = from.isHere ? sent.kindOf(place) : undefined;
    if (!from.isHere && (pathsAllow || mayDelete(settings))) land(place, !mayDelete(settings));
    else if (kind && pathsAllow) land(place, kind === 'directory');
    else if (from.isHere && !kind && settings.delete) extras.add(place);
  };
  const suspectDestination = (name: ByteString) => {
    if (from.isHere && settings.delete && sent.kindOf(name) === 'directory')
      landings.set(`/${name}`, { step: 'delete', place: '', name });
  };
  const aliases = sent.bases.flatMap((base) =>
    from.isOnDisk ? paths.overlaps.aliasesOf(paths.real(base)) : base.replace(/^~[^/]*\/?/, ''),
  );
  const name = lastNameOf(to, destination);
  for (const alias of new Set(aliases)) {
    for (const { tail, above } of tailsOf(from, alias)) {
      const isUnknown = above === undefined && !alias.startsWith('/') && destination.startsWith('/');
      suspectSource(tail, name === undefined || name === above || isUnknown);
    }
  }
  // The other way round: a destination in the source is at a tail of its own path. `app/` to `host:app` is no sign.
  const ownNames = aliases.map((alias) => partsOf(alias).at(-1));
  for (const { tail, above } of tailsOf(to, destination))
    if (above === undefined ? !ownNames.includes(tail) : ownNames.includes(above)) suspectDestination(tail);
  for (const [inSource, inDestination] of hiddenOverlapsOf(transfer, sent.bases)) {
    if (inSource === '') suspectSource(inDestination, true);
    else if (inDestination === '') suspectDestination(inSource);
  }
  return { extras: [...extras], landings: [...landings.values()] };
}

/** Each with the name above it, if the path shows that. */
function tailsOf(end: End, path: ByteString): { tail: ByteString; above: ByteString | undefined }[] {
  const parts = partsOf(clampPath(path));
  return parts.map((_, at) => ({
    tail: parts.slice(at).join('/'),
    above: lastNameOf(end, parts.slice(0, at).join('/')),
  }));
}

/** What the transfer has at a path, told without a scan. */
class Sent {
  readonly bases: ByteString[];
  private readonly named: ByteString[];
  private readonly filter: Filter;
  /** For each name at the top, the bases that have it. Many bases have too many tails to ask each for each. */
  private readonly holders = once(() => {
    const { source, home } = this.transfer.end.paths;
    const holders = new Map<ByteString, ByteString[]>();
    for (const base of this.bases) {
      // The scan meets the same failure, which then stops all deletion.
      const names = bestEffort(() => source.at(home, joinPath(base, '.'), (directory) => directory.list()));
      for (const name of names ?? []) addTo(holders, name, base);
    }
    return holders;
  });

  constructor(private readonly transfer: Transfer) {
    const { end, rules } = transfer;
    const sources = sourcesIn(transfer);
    this.bases = [...new Set(sources.map(({ base }) => base))];
    this.named = [...new Set(sources.map(({ parts }) => parts.join('/')))];
    this.filter = end.rules(rules).filterFor('sender', '/');
  }

  /** Whether a source lands in, at or above it. */
  reaches(path: ByteString): boolean {
    return this.named.some((name) => name === '' || isWithin(path, name) || isWithin(name, path));
  }

  /** For sources that are here. What cannot be looked at may be a directory. */
  kindOf(path: ByteString): 'directory' | 'file' | undefined {
    const { source, home } = this.transfer.end.paths;
    if (!this.reaches(path) || lineOf(path).some((each) => this.filter.excludes(each, true))) return undefined;
    const bases = this.bases.length > MANY_BASES ? (this.holders().get(partsOf(path)[0] ?? '') ?? []) : this.bases;
    const look = (base: ByteString) =>
      ifItLeadsAnywhere(() => source.at(home, joinPath(base, path), (at, name) => at.stat(name)));
    const found = bases.flatMap((base) => orFailure(() => look(base)) ?? []);
    if (found.length === 0) return undefined;
    return found.every((stat) => stat instanceof Error || isDirectory(stat.mode)) ? 'directory' : 'file';
  }
}
