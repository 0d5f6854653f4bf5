import { createHash, type Hash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { isDirectory, isRegular } from '../../engine/core/mode.ts';
import { tolerating } from '../../engine/storage/error.ts';
import type { SourceFile, SourceList } from '../source-list.ts';

const ids = new WeakMap<SourceList, Promise<string>>();
const LAST_SECOND = 253_402_300_799;

/** `TIME-HASH`, from the sources alone: a run that finishes an earlier one, on whichever hosts, gives them the same ID. */
export function releaseIdOf(list: SourceList): Promise<string> {
  const id = ids.get(list) ?? compute(list);
  ids.set(list, id);
  return id;
}

async function compute(list: SourceList): Promise<string> {
  const hash = createHash('sha256');
  const buffer = Buffer.allocUnsafe(256 * 1024);
  let newest = 0;
  for (const source of list.byPath.values()) {
    const { mode, size, mtime, extras } = source.entry;
    if (!isDirectory(mode)) newest = Math.max(newest, Math.min(mtime, LAST_SECOND));
    const attributes = source.hasAttributes && [extras?.acl, extras?.defaultAcl, extras?.xattrs];
    hash.update(JSON.stringify([source.path, mode, isRegular(mode) && [size, mtime], extras?.target, attributes]));
    if (isRegular(mode) && list.group.options.has('compare')) {
      tolerating(() => addContent(hash, list, source, buffer));
      await setImmediate();
    }
  }
  return `${new Date(newest * 1000).toISOString().replace(/\D/g, '').slice(0, 14)}-${hash.digest('hex').slice(0, 8)}`;
}

function addContent(hash: Hash, list: SourceList, source: SourceFile, buffer: Buffer): void {
  const file = list.open(source);
  try {
    for (let position = 0, count = 1; count > 0; position += count) {
      count = file.read(buffer, 0, buffer.length, position);
      hash.update(buffer.subarray(0, count));
    }
  } finally {
    file.close();
  }
}
