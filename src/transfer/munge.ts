import type { ByteString } from '../core/bytes.ts';

/** A directory that must not exist, so that a symlink which starts with it leads nowhere. */
const PREFIX = '/rsyncd-munged/';

export function munge(target: ByteString): ByteString {
  return PREFIX + target;
}

export function unmunge(target: ByteString): ByteString {
  return target.startsWith(PREFIX) && target !== PREFIX ? target.slice(PREFIX.length) : target;
}
