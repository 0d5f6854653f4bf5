import { type ByteString, toBuffer } from '../core/bytes.ts';
import type { Acl, NamedAccess } from '../core/entry.ts';

/** Linux keeps ACLs in these extended attributes. */
export const ACCESS_ACL = 'system.posix_acl_access';
export const DEFAULT_ACL = 'system.posix_acl_default';

const VERSION = 2;
const Tag = { user: 1, namedUser: 2, group: 4, namedGroup: 8, mask: 16, other: 32 } as const;
const NO_ID = 0xffffffff;

export function parseAcl(value: ByteString): Acl {
  const records = toBuffer(value);
  const classes = new Map<number, number>();
  const named: NamedAccess[] = [];
  for (let at = 4; at + 8 <= records.length; at += 8) {
    const tag = records.readUInt16LE(at);
    const bits = records.readUInt16LE(at + 2);
    if (tag !== Tag.namedUser && tag !== Tag.namedGroup) classes.set(tag, bits);
    else named.push({ isUser: tag === Tag.namedUser, id: records.readUInt32LE(at + 4), bits });
  }
  const [user, group, mask, other] = [Tag.user, Tag.group, Tag.mask, Tag.other].map((tag) => classes.get(tag));
  return { user, group, mask, other, named };
}

/** In the order that the kernel demands and returns, so equal ACLs give equal bytes. */
export function formatAcl(acl: Acl): ByteString {
  const classes = (['user', 'group', 'mask', 'other'] as const).flatMap((name) => {
    const bits = acl[name];
    return bits === undefined ? [] : [{ tag: Tag[name], bits, id: NO_ID }];
  });
  const named = acl.named.map(({ isUser, id, bits }) => ({ tag: isUser ? Tag.namedUser : Tag.namedGroup, bits, id }));
  const records = [...classes, ...named].sort((a, b) => a.tag - b.tag || a.id - b.id);
  const value = Buffer.alloc(4 + records.length * 8);
  value.writeUInt32LE(VERSION);
  for (const [index, { tag, bits, id }] of records.entries()) {
    value.writeUInt16LE(tag, 4 + index * 8);
    value.writeUInt16LE(bits, 6 + index * 8);
    value.writeUInt32LE(id, 8 + index * 8);
  }
  return value.toString('latin1');
}

/** An access ACL without what the file's mode already says. */
export function withoutMode({ group, mask, named }: Acl, mode: number): Acl {
  const groupBits = (mode >> 3) & 7;
  return {
    user: undefined,
    group: mask === undefined || group === groupBits ? undefined : group,
    mask: named.length > 0 && mask === groupBits ? undefined : mask,
    other: undefined,
    named,
  };
}

/** The whole access ACL of a file with this mode; undefined when the mode says it all. */
export function withMode({ group, mask, named }: Acl, mode: number): Acl | undefined {
  if (mask === undefined && named.length === 0) return undefined;
  const groupBits = (mode >> 3) & 7;
  return { user: (mode >> 6) & 7, group: group ?? groupBits, mask: groupBits, other: mode & 7, named };
}
