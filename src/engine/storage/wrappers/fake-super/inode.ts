import { type ByteString, toBuffer } from '../../../core/bytes.ts';
import type { Acl } from '../../../core/entry.ts';
import { isDevice, isDirectory, isSymlink, kindOf, PERMISSION_BITS, TYPE_BITS } from '../../../core/mode.ts';
import { ACCESS_ACL, DEFAULT_ACL, formatAcl, parseAcl, withMode } from '../../acl.ts';
import { failedWith, StorageError } from '../../error.ts';
import type { Inode, Stat, Timestamp } from '../../storage.ts';

const PREFIX = 'user.rsync.';
/** Holds `MODE MAJOR,MINOR UID:GID`, the mode in octal, wherever that differs from the real file. */
const STAT_RECORD = `${PREFIX}%stat`;
const ACL_RECORDS = new Map([
  [ACCESS_ACL, `${PREFIX}%aacl`],
  [DEFAULT_ACL, `${PREFIX}%dacl`],
]);
const ABSENT = 0x80;
const IS_USER = 0x80000000;

/** No special bits, and always open to its owner. */
export function realPermissions(mode: number): number {
  return (mode & 0o777) | (isDirectory(mode) ? 0o700 : 0o600);
}

export function withRecord(real: Stat, inode: Inode): Stat {
  const record = recordOf(inode);
  if (record === undefined) return real;
  const [, octal = '', ...numbers] = /^([0-7]{1,6}) (\d+),(\d+) (\d+):(\d+)/.exec(record) ?? [];
  const mode = Number.parseInt(octal, 8);
  if (!kindOf(mode)) throw damaged(STAT_RECORD);
  if (isDirectory(mode) !== isDirectory(real.mode)) return real;
  const [major = 0, minor = 0, uid = 0, gid = 0] = numbers.map(Number);
  return { ...real, mode, major, minor, uid, gid };
}

function recordOf(inode: Inode): ByteString | undefined {
  try {
    return inode.getXattr(STAT_RECORD);
  } catch (error) {
    // A file that may not be read, such as a directory on the way, still shows whether it has a record.
    if (failedWith(error, 'EACCES') && !inode.listXattrs().includes(STAT_RECORD)) return undefined;
    throw error;
  }
}

const damaged = (name: ByteString) =>
  new StorageError('EBADMSG', undefined, `Its xattr ${name} is damaged: mend or remove it with setfattr`);

export class FakeInode implements Inode {
  constructor(
    private readonly real: Inode,
    private readonly realStat: () => Stat,
  ) {}

  record(changes: (current: Stat) => Partial<Stat>): void {
    const real = this.realStat();
    // A real symlink can hold no record.
    if (isSymlink(real.mode)) return;
    const current = withRecord(real, this.real);
    const { mode, major, minor, uid, gid } = { ...current, ...changes(current) };
    const realMode = (real.mode & TYPE_BITS) | realPermissions(mode);
    if (realMode !== real.mode) this.real.setMode(realMode);
    if (mode === realMode && uid === real.uid && gid === real.gid) this.real.removeXattr(STAT_RECORD);
    else
      this.real.setXattr(
        STAT_RECORD,
        `${mode.toString(8)} ${isDevice(mode) ? `${major},${minor}` : '0,0'} ${uid}:${gid}`,
      );
  }

  setOwner(uid: number, gid: number): void {
    this.record((current) => ({
      uid: uid === -1 ? current.uid : uid >>> 0,
      gid: gid === -1 ? current.gid : gid >>> 0,
    }));
  }

  setMode(mode: number): void {
    this.record((current) => ({ mode: (current.mode & TYPE_BITS) | (mode & PERMISSION_BITS) }));
  }

  setTimes(mtime: Timestamp | undefined, atime: Timestamp | undefined): void {
    this.real.setTimes(mtime, atime);
  }

  listXattrs(): ByteString[] {
    const names = this.real.listXattrs().filter((name) => !name.startsWith(`${PREFIX}%`));
    return [...new Set(names.map((name) => (name.startsWith(PREFIX) ? name.slice(PREFIX.length) : name)))];
  }

  getXattr(name: ByteString): ByteString | undefined {
    const stored = this.real.getXattr(storedName(name));
    if (!ACL_RECORDS.has(name)) return stored ?? this.real.getXattr(name);
    const acl = stored === undefined ? undefined : decodeAcl(stored, storedName(name));
    const whole = acl && name === ACCESS_ACL ? withMode(acl, withRecord(this.realStat(), this.real).mode) : acl;
    return whole && formatAcl(whole);
  }

  setXattr(name: ByteString, value: ByteString): void {
    this.real.setXattr(
      storedName(name),
      ACL_RECORDS.has(name) ? encodeAcl(parseAcl(value), name === ACCESS_ACL) : value,
    );
  }

  removeXattr(name: ByteString): void {
    this.real.removeXattr(storedName(name));
  }
}

function storedName(name: ByteString): ByteString {
  return ACL_RECORDS.get(name) ?? (name.startsWith('user.') ? name : PREFIX + name);
}

/** Four classes and then pairs of id and rights, all 32-bit. An access ACL leaves out what the mode says. */
function encodeAcl({ user, group, mask, other, named }: Acl, isAccess: boolean): ByteString {
  const classes = isAccess
    ? [undefined, group === mask ? undefined : group, mask, undefined]
    : [user, group, mask, other];
  const words = [
    ...classes.map((bits) => bits ?? ABSENT),
    ...named.flatMap(({ id, bits, isUser }) => [id, bits + (isUser ? IS_USER : 0)]),
  ];
  const record = Buffer.alloc(words.length * 4);
  for (const [index, word] of words.entries()) record.writeUInt32LE(word, index * 4);
  return record.toString('latin1');
}

function decodeAcl(stored: ByteString, name: ByteString): Acl {
  if (stored.length < 16 || stored.length % 8 !== 0) throw damaged(name);
  const record = toBuffer(stored);
  const word = (index: number) => record.readUInt32LE(index * 4);
  const [user, group, mask, other] = [0, 1, 2, 3].map((index) =>
    word(index) === ABSENT ? undefined : word(index) & 7,
  );
  const named = Array.from({ length: stored.length / 8 - 2 }, (_, pair) => {
    const rights = word(5 + pair * 2);
    return { id: word(4 + pair * 2), bits: rights & 7, isUser: rights >= IS_USER };
  });
  return { user, group, mask, other, named };
}
