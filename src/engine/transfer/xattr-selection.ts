import type { ByteString } from '../core/bytes.ts';
import type { Filter } from '../filter/filter.ts';
import type { Settings } from '../options/settings.ts';
import { ACCESS_ACL, DEFAULT_ACL } from '../storage/acl.ts';
import type { XattrChoice } from '../storage/io.ts';
import type { Context } from './context.ts';

/** Where --fake-super keeps its own records, which travel only with -XX. */
const FAKE_SUPER_RECORD = 'user.rsync.%';

/** Says which extended attributes a transfer copies, and so which it may remove. */
export function xattrSelection(context: Context, filter: Filter): XattrChoice {
  const { settings, isSuper, side } = context;
  const inNamespace = (name: ByteString) =>
    side === 'receiver' && !isSuper ? name.startsWith('user.') : !name.startsWith('system.');
  return (name) => {
    if (name.startsWith(FAKE_SUPER_RECORD) && (settings.xattrs < 2 || settings.fakeSuper)) return false;
    if (settings.acls && (name === ACCESS_ACL || name === DEFAULT_ACL)) return false;
    return filter.hasXattrRules ? !filter.excludesXattr(name) : inNamespace(name);
  };
}

/** Those that have to be read, which under --acls include the ACLs. Undefined if none has. */
export function xattrsToRead({ acls, xattrs }: Settings, selects: XattrChoice): XattrChoice | undefined {
  if (!acls && !xattrs) return undefined;
  return (name) => (acls && (name === ACCESS_ACL || name === DEFAULT_ACL)) || (xattrs > 0 && selects(name));
}
