// rsync's -u compares whole seconds, and a watch sends within the second of an edit. A receiver in this process
// compares nanoseconds. For any other, a file waits until its second is over, and the destination is asked for its times.
import type { ByteString } from '../../engine/core/bytes.ts';
import { type Entry, pathOf } from '../../engine/core/entry.ts';
import type { Transfer } from '../../engine/session/transfer.ts';

/** Past this many files, all of the destination is listed. */
const MAX_NAMED = 500;

export const updatesBySeconds = ({ route, end: { settings } }: Transfer): boolean =>
  settings.update && settings.times && settings.modifyWindow <= 0 && route.remote !== undefined;

/** Those of the files whose copies were edited later within the same second. */
export async function findLaterEdits(
  { route }: Transfer,
  files: ReadonlyMap<ByteString, Entry>,
): Promise<ByteString[]> {
  if (files.size === 0) return [];
  const names = files.size > MAX_NAMED ? {} : { names: [...files.keys()] };
  const copies = await route.to.list(route.destination || '.', { recursive: true, skipsClosed: true, ...names });
  const isLater = (copy: Entry, own: Entry | undefined) =>
    copy.mtime === own?.mtime && copy.mtimeNanos > own.mtimeNanos;
  return (copies ?? []).filter((copy) => isLater(copy, files.get(pathOf(copy)))).map(pathOf);
}
