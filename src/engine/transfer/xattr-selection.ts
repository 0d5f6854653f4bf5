import type { ByteString } from '../core/bytes.ts';
import type { Filter } from '../filter/filter.ts';
import { ACCESS_ACL, DEFAULT_ACL } from '../storage/acl.ts';
import type { Context } from './context.ts';

/** Where --fake-super keeps its own records, which travel only with -XX. */
const FAKE_SUPER_RECORD = 'user.rsync.%';

/** Says which extended attributes a transfer copies, and so which it may remove. */
export function xattrSelection(context: Context, filter: Filter): (name: ByteString) => boolean {
  const { settings, isSuper, side } = context;
  const inNamespace = (name: ByteString) =>
    side === 'receiver' && !isSuper ? name.startsWith('user.') : !name.startsWith('system.');
  return (name) => {
    if (name.startsWith(FAKE_SUPER_RECORD) && (settings.xattrs < 2 || settings.fakeSuper)) return false;
    if (settings.acls && (name === ACCESS_ACL || name === DEFAULT_ACL)) return false;
    return filter.hasXattrRules ? !filter.excludesXattr(name) : inNamespace(name);
  };
}
