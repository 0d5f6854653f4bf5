import type { ByteString } from '../../core/bytes.ts';
import { UsageError } from '../../core/errors.ts';

const AUTHORITY = /^(?:(.+)@)?(?:\[([^\]]+)\]|([^:@[\]]+))(?::(\d+))?$/s;

/** Takes what stands between `sftp://` and the path. A message never repeats what may be a password. */
export function parseAddress(authority: ByteString) {
  if (/:.*@/s.test(authority)) throw new UsageError('an sftp:// URL cannot hold a password; use a key, or let ssh ask');
  const [, user, address, name, port] = AUTHORITY.exec(authority) ?? [];
  const host = address ?? name;
  // Such a host would reach ssh as an option.
  if (host === undefined || host.startsWith('-') || (port !== undefined && !(+port >= 1 && +port <= 65_535)))
    throw new UsageError('invalid URL: write sftp://[USER@]HOST[:PORT]/PATH');
  return { user, host, port };
}
