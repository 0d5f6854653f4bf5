import type { ByteString } from '../../core/bytes.ts';
import { joinPath, lineOf, partsOf } from '../../core/path.ts';
import type { Filter } from '../../filter/filter.ts';
import type { Shared } from '../context.ts';

/**
 * Whether two paths that a receiver uses may lead to one file, so that the order of its work decides the result. `top`
 * is the real path of the destination. Hard links are left to `LinkedFiles`.
 */
export function mayHaveAliases({ settings, paths }: Shared, top: ByteString, filter?: Filter): boolean {
  const { keepDirlinks, backup, alternates, tempDir, partialDir = '' } = settings;
  const isAbsolute = partialDir.startsWith('/');
  if (keepDirlinks || (!isAbsolute && partsOf(partialDir).includes('..'))) return true;
  if (paths.overlaps.between(top, top).some(([one, other]) => one !== other)) return true;

  const real = (path: ByteString) => paths.real(path.startsWith('/') ? paths.anchor(path) : joinPath(top, path));
  const isOutOfReach = (place: ByteString) => lineOf(place).some((path) => filter?.excludes(path, true));
  const written = [backup?.directory, tempDir, isAbsolute ? partialDir : undefined];
  return [...written, ...(alternates?.directories ?? [])].some(
    (path) => path !== undefined && paths.overlaps.between(top, real(path)).some(([place]) => !isOutOfReach(place)),
  );
}
