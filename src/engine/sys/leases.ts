import { constants as files } from 'node:fs';
import { constants } from 'node:os';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { AT_FDCWD, loadLibc, O_CLOEXEC } from './libc.ts';

const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_RDLCK = 0;

/**
 * Whether any process has this regular file open for writing: the kernel then refuses a lease for reading, as fcntl(2)
 * says. Undefined where we may not ask, which takes Linux, and the file's owner or root.
 */
export function isOpenForWriting(path: ByteString): boolean | undefined {
  const libc = loadLibc();
  const fd = libc?.openat(AT_FDCWD, toBuffer(`${path}\0`), files.O_RDONLY | files.O_NONBLOCK | O_CLOEXEC, 0) ?? -1;
  if (!libc || fd < 0) return undefined;
  try {
    // A writer that comes before the close breaks the lease with a signal, and the usual one would end us.
    if (libc.fcntl(fd, F_SETSIG, constants.signals.SIGURG) < 0) return undefined;
    if (libc.fcntl(fd, F_SETLEASE, F_RDLCK) === 0) return false;
    return libc.errno() === constants.errno.EAGAIN ? true : undefined;
  } finally {
    libc.close(fd);
  }
}
