import { constants } from 'node:os';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { freeDescriptors } from './descriptors.ts';
import { codeOfNumber, describeErrno, type ErrorCode } from './errno.ts';
import type { Libc } from './libc.ts';

const MAX_GROUPS = 65_536;
const LARGEST_RECORD = 16 * 1024 * 1024;
/** Name services say "no such account" with many numbers, but with none of these. */
const LOOK_UP_FAULTS: readonly ErrorCode[] = ['EIO', 'EMFILE', 'ENFILE', 'ENOMEM', 'EAGAIN', 'ETIMEDOUT', 'ESTALE'];

/** Asks the system's name service, so accounts from LDAP and the like are found too. `gid` is a user's primary group. */
export function findAccount(libc: Libc, kind: 'user' | 'group', key: ByteString | number) {
  const [byId, byName] = kind === 'user' ? [libc.getpwuid_r, libc.getpwnam_r] : [libc.getgrgid_r, libc.getgrnam_r];
  const record = Buffer.alloc(64);
  const found = Buffer.alloc(8);
  for (let size = 4096; size <= LARGEST_RECORD; ) {
    const strings = Buffer.alloc(size);
    const status =
      typeof key === 'number'
        ? byId(key, record, strings, size, found)
        : byName(toBuffer(`${key}\0`), record, strings, size, found);
    if (status === constants.errno.ERANGE) size *= 4;
    if (status === constants.errno.ERANGE || (status === constants.errno.EMFILE && freeDescriptors())) continue;
    if (LOOK_UP_FAULTS.includes(codeOfNumber(status))) {
      const cause = `${describeErrno(codeOfNumber(status))} (${status})`;
      throw new SyncError(Exit.fileIo, `cannot look up ${kind} ${key}: ${cause}; check the system's name service`);
    }
    if (found.readBigUInt64LE() === 0n) return undefined;
    // Both structures begin with a name pointer and a password pointer, then the ids.
    const textAt = (field: number) => {
      const start = Number(record.readBigUInt64LE(field) - libc.addressOf(strings));
      return strings.toString('latin1', start, strings.indexOf(0, start));
    };
    const home = kind === 'user' ? textAt(32) : undefined;
    return { name: textAt(0), id: record.readUInt32LE(16), gid: record.readUInt32LE(20), home };
  }
  return undefined;
}

/** The primary group first. */
export function findGroups(libc: Libc, uid: number): number[] | undefined {
  const user = findAccount(libc, 'user', uid);
  if (!user) return undefined;
  const groups = new Uint32Array(MAX_GROUPS);
  const room = Buffer.from(Int32Array.of(MAX_GROUPS).buffer);
  const count = libc.getgrouplist(toBuffer(`${user.name}\0`), user.gid, Buffer.from(groups.buffer), room);
  return [...new Set([user.gid, ...groups.subarray(0, Math.max(0, count))])];
}
