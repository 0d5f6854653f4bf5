import type { ByteString } from '../core/bytes.ts';
import { partsOf } from '../core/path.ts';

/** A directory that must not exist, so that a symlink which starts with it leads nowhere. */
const PREFIX = '/rsyncd-munged/';

export function munge(target: ByteString): ByteString {
  return PREFIX + target;
}

/** Drops a leading slash, and each `..` that would climb above the transfer from a symlink in `parent`. */
export function confineLink(target: ByteString, parent: ByteString): ByteString {
  const kept: ByteString[] = [];
  let room = target.startsWith('/') ? 0 : partsOf(parent).length;
  for (const part of partsOf(target)) {
    if (part !== '..') kept.push(part);
    else if (kept.length > 0 && kept.at(-1) !== '..') kept.pop();
    else if (room-- > 0) kept.push(part);
  }
  return (kept.join('/') || '.') + (kept.length > 0 && target.endsWith('/') ? '/' : '');
}

export function unmunge(target: ByteString): ByteString {
  return target.startsWith(PREFIX) && target !== PREFIX ? target.slice(PREFIX.length) : target;
}
