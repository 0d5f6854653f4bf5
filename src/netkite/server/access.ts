// A rule's `mode`, `owner` and `group`, which take the place of its files' own.
import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory, isSymlink, TYPE_BITS } from '../../engine/core/mode.ts';
import { ACCESS_ACL, formatAcl, parseAcl } from '../../engine/storage/acl.ts';
import type { Xattrs } from '../../installer/attributes.ts';
import type { ItemExtras, ManifestItem } from '../manifest.ts';
import type { UpgradeRule } from './rule.ts';

const ANY_EXECUTE = 0o111;

/** Whoever may read it may also run or enter it. */
export const withExecute = (mode: number): number => mode | ((mode & 0o444) >> 2);

export function withAccess(item: ManifestItem, rule: UpgradeRule): ManifestItem {
  const { owner, group } = rule;
  if ((rule.mode ?? owner ?? group) === undefined) return item;
  const [source, act, dev, name, own, uid, gid, size, detail, sha256, extras = {}] = item;
  const mode = modeOf(own, rule);
  const changed: ItemExtras = Object.assign(
    { ...extras },
    owner !== undefined && { owner },
    group !== undefined && { group },
    extras.xattrs && mode !== own && { xattrs: withAclOf(mode, extras.xattrs) },
    // Names that are to differ in these cannot be one file.
    extras.inode !== undefined && { inode: `${extras.inode} ${mode} ${owner}:${group}` },
  );
  return [source, act, dev, name, mode, uid, gid, size, detail, sha256, changed];
}

/** In a tree one mode serves files, programs and directories, and only directories get its set-id and sticky bits. */
function modeOf(own: number, { mode, isTree }: UpgradeRule): number {
  if (mode === undefined || isSymlink(own)) return own;
  const type = own & TYPE_BITS;
  if (!isTree) return type | mode;
  if (isDirectory(own)) return type | withExecute(mode);
  return type | ((own & ANY_EXECUTE ? withExecute(mode) : mode) & 0o777);
}

/** As chmod would leave them. */
function withAclOf(mode: number, xattrs: Xattrs): Xattrs {
  const stored: ByteString | undefined = xattrs[ACCESS_ACL];
  if (stored === undefined) return xattrs;
  const acl = { ...parseAcl(stored), user: (mode >> 6) & 7, mask: (mode >> 3) & 7, other: mode & 7 };
  return { ...xattrs, [ACCESS_ACL]: formatAcl(acl) };
}
