import { createHash } from 'node:crypto';
import { isDirectory, isRegular } from '../../engine/core/mode.ts';
import { cached } from '../../engine/core/once.ts';
import type { SourceList } from '../source-list.ts';

const ids = new WeakMap<SourceList, Promise<string>>();
const LAST_SECOND = 253_402_300_799;

/** `TIME-HASH`, from the sources alone: a run that finishes an earlier one, on whichever hosts, gives them the same ID. */
export const releaseIdOf = (list: SourceList): Promise<string> => cached(ids, list, () => compute(list));

async function compute(list: SourceList): Promise<string> {
  const { prepare, once } = list.group.entry;
  const hash = createHash('sha256').update(JSON.stringify([prepare, once]));
  let newest = 0;
  for (const source of list.byPath.values()) {
    const { mode, mtime, extras } = source.entry;
    if (!isDirectory(mode)) newest = Math.max(newest, Math.min(mtime, LAST_SECOND));
    const attributes = source.hasAttributes && [extras?.acl, extras?.defaultAcl, extras?.xattrs];
    const content = isRegular(mode) && [mtime, await list.sha256Of(source)];
    hash.update(JSON.stringify([source.path, mode, content, extras?.target, attributes]));
  }
  return `${new Date(newest * 1000).toISOString().replace(/\D/g, '').slice(0, 14)}-${hash.digest('hex').slice(0, 8)}`;
}
