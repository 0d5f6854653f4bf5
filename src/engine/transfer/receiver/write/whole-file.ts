import { secondsNow } from '../../../core/clock.ts';
import { bestEffort } from '../../../storage/error.ts';
import type { Eventually, Place } from '../../../storage/io.ts';
import { Basis } from '../../../wire/items.ts';
import { finalMode } from '../decide/decide.ts';
import type { Destination } from '../destination.ts';
import type { Item } from '../item.ts';
import { randomSuffix, temporaryNameFor } from './temporary.ts';

/** If a name with it is taken, the separate steps find another. */
const FIRST_SUFFIX = randomSuffix();

/**
 * The steps of a `FileUpdate` in one go, for a small file that needs no others. False, with nothing done or reported,
 * if it does need them or one fails.
 */
export function landWhole(
  { context, tree, staging, attributes }: Pick<Destination, 'context' | 'tree' | 'staging' | 'attributes'>,
  item: Item,
  content: Buffer,
  size: number,
  source?: Place,
): Eventually<boolean> {
  const { settings } = context;
  const { entry, existing, name } = item;
  const birth = settings.fast.landWhole && item.basis !== Basis.partial ? staging.birthOf(item) : undefined;
  const directory = birth && bestEffort(() => tree.directory(item.parent.path));
  if (!birth || !directory || !attributes.isBare(entry, birth.ownership)) return false;
  const access = attributes.accessChanges(entry, birth.ownership, finalMode(entry, existing, settings));
  const mtime = { seconds: entry.mtime, nanos: entry.mtimeNanos };
  const times = settings.times ? { mtime, atime: { seconds: secondsNow(), nanos: 0 } } : undefined;
  const temporaryName = temporaryNameFor(name, FIRST_SUFFIX);
  return context.io.placeWhole({
    directory,
    name,
    temporaryName,
    birthMode: birth.mode,
    content,
    size,
    source,
    access,
    times,
  });
}
