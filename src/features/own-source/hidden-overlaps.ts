import { posix } from 'node:path';
import type { ByteString } from '../../engine/core/bytes.ts';
import { isWithin, joinPath } from '../../engine/core/path.ts';
import type { End } from '../../engine/ends/end.ts';
import { homeOf } from '../../engine/session/local-paths.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import type { Overlap } from '../../engine/storage/overlaps.ts';

/**
 * The overlaps of these source directories with the destination that only this machine's symlinks and mounts show. They
 * hold if each server is this machine, or shares its disks.
 */
export function hiddenOverlapsOf({ route, end }: Transfer, bases: readonly ByteString[]): Overlap[] {
  const { paths, runtime } = end;
  const placesHere = ({ server, isOnDisk }: End, path: ByteString) => {
    if (server ? server.daemon : !isOnDisk) return [];
    // ssh starts at home, and a shell such as sudo's where it is called.
    const starts = server ? [paths.home.path, homeOf(runtime.env) ?? '/'] : [paths.home.path];
    const places = new Set(starts.map((start) => posix.resolve(start, server ? path.replace(/^~\//, '') : path)));
    return [...places].map((plain) => ({ plain, real: paths.real(joinPath(plain, '.')) }));
  };
  const destinations = placesHere(route.to, route.destination ?? '');
  const sources = destinations.length > 0 ? bases.flatMap((base) => placesHere(route.from, base)) : [];
  return sources
    .flatMap((from) =>
      destinations
        .filter((to) => !isWithin(to.plain, from.plain) && !isWithin(from.plain, to.plain))
        .flatMap((to) => paths.overlaps.between(from.real, to.real)),
    )
    .filter((overlap) => overlap.join('') !== '');
}
