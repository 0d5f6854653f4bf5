// rsync's -u compares whole seconds, and a watch sends within the second of an edit. A receiver in this process
// compares nanoseconds. For any other, a file waits until its second is over, and the destination is asked for its times.
import type { ByteString } from '../../engine/core/bytes.ts';
import type { Entry } from '../../engine/core/entry.ts';
import type { Transfer } from '../../engine/session/transfer.ts';

/** Past this many files, all of the destination is listed. */
const MAX_NAMED = 500;

export const updatesBySeconds = ({ route, end: { settings } }: Transfer): boolean =>
  settings.update && settings.times && settings.modifyWindow <= 0 && route.remote !== undefined;

/** What the destination has of these files, and perhaps of others. */
export async function copiesOf({ route }: Transfer, paths: readonly ByteString[]): Promise<Entry[]> {
  if (paths.length === 0) return [];
  const names = paths.length > MAX_NAMED ? {} : { names: paths };
  return (await route.to.list(route.destination || '.', { recursive: true, skipsClosed: true, ...names })) ?? [];
}

/** Whether the copy was edited later within the same second. */
export const isLaterEdit = (copy: Entry, own: Entry | undefined): boolean =>
  copy.mtime === own?.mtime && copy.mtimeNanos > own.mtimeNanos;
