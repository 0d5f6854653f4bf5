import type { Acl, NamedAccess } from '../../core/entry.ts';
import { bounded, type Reader } from '../reader.ts';
import type { Writer } from '../writer.ts';
import { type IdAnnouncer, type IdNames, readName, writeName } from './ids.ts';

/** Bit N of the first byte says that class N is present. */
const CLASSES = ['user', 'group', 'mask', 'other'] as const;
const HAS_NAMED = 1 << CLASSES.length;
const NAME_FOLLOWS = 1;
const IS_USER = 2;
const MAX_BITS = 7;
const MAX_NAMED = 8192;

export const EMPTY_ACL: Acl = { user: undefined, group: undefined, mask: undefined, other: undefined, named: [] };

export function writeAcl(writer: Writer, acl: Acl, users: IdAnnouncer, groups: IdAnnouncer): void {
  const present = CLASSES.reduce((flags, name, bit) => (acl[name] === undefined ? flags : flags | (1 << bit)), 0);
  writer.byte(present | (acl.named.length > 0 ? HAS_NAMED : 0));
  for (const name of CLASSES) {
    if (acl[name] !== undefined) writer.varint(acl[name]);
  }
  if (acl.named.length > 0) writer.varint(acl.named.length);
  for (const { isUser, id, bits } of acl.named) {
    const name = (isUser ? users : groups).mention(id);
    writer.varint(id);
    writer.varint((bits << 2) | (isUser ? IS_USER : 0) | (name === undefined ? 0 : NAME_FOLLOWS));
    if (name !== undefined) writeName(writer, name);
  }
}

export function readAcl(reader: Reader, users: IdNames, groups: IdNames): Acl {
  const present = reader.byte();
  const [user, group, mask, other] = CLASSES.map((_, bit) =>
    present & (1 << bit) ? bounded(reader.varint(), MAX_BITS, 'ACL permission') : undefined,
  );
  const named: NamedAccess[] = [];
  const count = present & HAS_NAMED ? bounded(reader.varint(), MAX_NAMED, 'count of ACL entries') : 0;
  while (named.length < count) {
    const id = reader.varint() >>> 0;
    const access = reader.varint();
    const isUser = (access & IS_USER) !== 0;
    if (access & NAME_FOLLOWS) (isUser ? users : groups).set(id, readName(reader));
    named.push({ isUser, id, bits: bounded(access >> 2, MAX_BITS, 'ACL permission') });
  }
  return { user, group, mask, other, named };
}
