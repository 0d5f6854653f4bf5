// What a file has besides its content, mode and owner: as manifests carry it, and as a host applies it.
import type { ByteString } from '../engine/core/bytes.ts';
import { ACCESS_ACL, DEFAULT_ACL, formatAcl, parseAcl } from '../engine/storage/acl.ts';
import type { Accounts, Inode, Stat, Storage, Timestamp } from '../engine/storage/storage.ts';

/** The kernel's limits. */
const MAX_NAME_BYTES = 255;
const MAX_VALUE_BYTES = 65_536;
const NANOS_PER_SECOND = 1e9;
/** Labels and signatures that each host makes for itself. */
const HOSTS_OWN = /^security\.(selinux|ima|evm|apparmor|SMACK64.*)$/;

/** Extended attributes by name. Capabilities and ACLs are among them. */
export type Xattrs = Readonly<Record<ByteString, ByteString>>;

/** The fields that a manifest's entry has for this. Each is left out when there is nothing to say. */
export interface PortableAttributes {
  /** Seconds and nanoseconds. */
  readonly mtime?: readonly [number, number];
  readonly xattrs?: Xattrs;
  /** The accounts that the ACLs name, by `u` or `g` and the number. A host goes by the name if it knows it. */
  readonly aclNames?: Readonly<Record<string, ByteString>>;
}

export const isAcl = (name: ByteString): boolean => name === ACCESS_ACL || name === DEFAULT_ACL;
export const isCarried = (name: ByteString): boolean =>
  isAcl(name) || (/^(user|trusted|security)\.[^\0]+$/.test(name) && !HOSTS_OWN.test(name));

/** Whether a process of this user can set and remove it. */
export const maySet = (name: ByteString, uid: number): boolean => uid === 0 || isAcl(name) || name.startsWith('user.');

export function readXattrs(inode: Inode): Xattrs {
  const names = inode.listXattrs().filter(isCarried).sort();
  return Object.fromEntries(names.map((name) => [name, inode.getXattr(name) ?? '']));
}

export function hasSameXattrs(a: Xattrs, b: Xattrs): boolean {
  const names = Object.keys(a);
  return names.length === Object.keys(b).length && names.every((name) => a[name] === b[name]);
}

export const mtimeOf = ({ mtime, mtimeNanos }: Stat): Timestamp => ({ seconds: mtime, nanos: mtimeNanos });

/** A file system may keep only microseconds, or only seconds. */
export const hasTime = (actual: Timestamp, wanted: Timestamp): boolean =>
  actual.seconds === wanted.seconds && (actual.nanos === 0 || Math.abs(actual.nanos - wanted.nanos) < 1000);

/** For a manifest. There is no `inode` on a system without extended attributes. */
export function describeAttributes(inode: Inode | undefined, stat: Stat, accounts: Accounts): PortableAttributes {
  const mtime = [stat.mtime, stat.mtimeNanos] as const;
  const xattrs = inode ? readXattrs(inode) : {};
  if (Object.keys(xattrs).length === 0) return { mtime };
  const names = [ACCESS_ACL, DEFAULT_ACL]
    .flatMap((name) => parseAcl(xattrs[name] ?? '').named)
    .map(({ isUser, id }) => [accountKey(isUser, id), (isUser ? accounts.userName(id) : accounts.groupName(id)) ?? '']);
  return names.length === 0 ? { mtime, xattrs } : { mtime, xattrs, aclNames: Object.fromEntries(names) };
}

/** Says what is wrong with the fields of a manifest's entry, if anything is. */
export function faultInAttributes(entry: Partial<Record<keyof PortableAttributes, unknown>>): string | undefined {
  const { mtime = [0, 0], xattrs = {}, aclNames = {} } = entry;
  const isTime = Array.isArray(mtime) && mtime.length === 2 && mtime.every(Number.isSafeInteger);
  if (!isTime || mtime[1] < 0 || mtime[1] >= NANOS_PER_SECOND) return 'has a time that is not one';
  if (!isTextMap(xattrs) || !isTextMap(aclNames)) return 'has extended attributes that cannot be read';
  const isUsable = (name: ByteString) => isCarried(name) && name.length <= MAX_NAME_BYTES;
  return Object.keys(xattrs).every(isUsable) ? undefined : 'has an extended attribute that cannot be installed';
}

/** For a `FileSpec` on this host. `skipped` names the attributes that only root could set, for a warning. */
export function resolveAttributes(
  { mtime, xattrs = {}, aclNames = {} }: PortableAttributes,
  storage: Storage,
): { readonly mtime: Timestamp | undefined; readonly xattrs: Xattrs; readonly skipped: ByteString[] } {
  const resolved: Record<ByteString, ByteString> = {};
  const skipped: ByteString[] = [];
  for (const [name, value] of Object.entries(xattrs)) {
    if (!maySet(name, storage.identity().uid)) skipped.push(name);
    else resolved[name] = isAcl(name) ? withLocalIds(value, aclNames, storage.accounts) : value;
  }
  return { mtime: mtime && { seconds: mtime[0], nanos: mtime[1] }, xattrs: resolved, skipped };
}

const accountKey = (isUser: boolean, id: number) => `${isUser ? 'u' : 'g'}${id}`;

function withLocalIds(value: ByteString, names: Readonly<Record<string, ByteString>>, accounts: Accounts): ByteString {
  const acl = parseAcl(value);
  const named = acl.named.map(({ isUser, id, bits }) => {
    const name = names[accountKey(isUser, id)];
    const local = name ? (isUser ? accounts.userId(name) : accounts.groupId(name)) : undefined;
    return { isUser, id: local ?? id, bits };
  });
  return formatAcl({ ...acl, named });
}

function isTextMap(value: unknown): value is Xattrs {
  const isText = (text: unknown) =>
    typeof text === 'string' && text.length <= MAX_VALUE_BYTES && !/[\u0100-\uffff]/.test(text);
  return typeof value === 'object' && value !== null && Object.entries(value).flat().every(isText);
}
