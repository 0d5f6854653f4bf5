import { type ByteString, toBuffer } from '../core/bytes.ts';
import { once } from '../core/once.ts';
import { loadLibc } from './libc.ts';
import { bindLibrary } from './library.ts';

const F_OFD_SETLK = 37;
const F_WRLCK = 1;
const LOG_INFO = 6;
/** The C library keeps the pointer to a syslog tag, not a copy. */
const syslogTag = once(() => Buffer.alloc(256));
const loadInnetgr = once(() =>
  bindLibrary('c', 6, (library) => library.func('int innetgr(void *, void *, void *, void *)')),
);

const cString = (text: ByteString) => toBuffer(`${text}\0`);

/** Locks a range of a file until `fd` is closed. False if someone else has it; undefined where we cannot lock. */
export function lockRange(fd: number, start: number, length: number): boolean | undefined {
  const libc = loadLibc();
  const flock = Buffer.from(BigInt64Array.of(BigInt(F_WRLCK), BigInt(start), BigInt(length), 0n).buffer);
  return libc && libc.fcntl(fd, F_OFD_SETLK, flock) === 0;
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

export function isInNetgroup(group: ByteString, host: ByteString): boolean {
  return loadInnetgr()?.(cString(group), cString(host), null, null) === 1;
}
