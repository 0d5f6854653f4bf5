import { constants } from 'node:os';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { once } from '../core/once.ts';
import { isUnavailable, loadLibc } from './libc.ts';

const F_SETLK = 6;
const F_OFD_SETLK = 37;
const F_WRLCK = 1;
const F_UNLCK = 2;
const LOG_INFO = 6;
/** The C library keeps the pointer to a syslog tag, not a copy. */
const syslogTag = once(() => Buffer.alloc(256));

const cString = (text: ByteString) => toBuffer(`${text}\0`);

/**
 * Locks a range of a file until `fd` is closed, or unlocks it. Gives 0 or the errno; undefined where we cannot lock.
 * Where a lock cannot be the descriptor's it is the process's, and ends when any descriptor of the file is closed.
 */
export function lockRange(fd: number, start: number, length: number, isLocked: boolean): number | undefined {
  const libc = loadLibc();
  if (!libc) return undefined;
  const type = isLocked ? F_WRLCK : F_UNLCK;
  const flock = Buffer.from(BigInt64Array.of(BigInt(type), BigInt(start), BigInt(length), 0n).buffer);
  const set = (command: number) => (libc.fcntl(fd, command, flock) === 0 ? 0 : libc.errno());
  const errno = set(F_OFD_SETLK);
  return isUnavailable(errno) || errno === constants.errno.EINVAL ? set(F_SETLK) : errno;
}

export function changeRoot(path: ByteString): boolean {
  return loadLibc()?.chroot(cString(path)) === 0;
}

/** False where there is no way to the system's log. */
export function writeSyslog(tag: ByteString, facility: number, line: ByteString): boolean {
  const libc = loadLibc();
  if (!libc) return false;
  cString(tag.slice(0, 255)).copy(syslogTag());
  libc.openlog(syslogTag(), 0, facility << 3);
  libc.syslog((facility << 3) | LOG_INFO, cString('%s'), cString(line));
  return true;
}

/** Undefined where the C library has no netgroups, as musl has none. */
export function isInNetgroup(group: ByteString, host: ByteString): boolean | undefined {
  const answer = loadLibc()?.innetgr(cString(group), cString(host), null, null) ?? -1;
  return answer < 0 ? undefined : answer === 1;
}
