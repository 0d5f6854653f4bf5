import { constants } from 'node:os';
import { windowsCalls } from './kernel.ts';

const EXCLUSIVE_AT_ONCE = 3;
const LOCK_VIOLATION = 33;
/** No one else can read what is locked, so the ranges lie this many times 4 GiB past the content, such as a pid. */
const HIGH_OFFSET = 1;

const loadCalls = windowsCalls((kernel, ffi) => ({
  handleOf: ffi.load(null).func('intptr_t uv_get_osfhandle(int)'),
  lock: kernel.func('int __stdcall LockFileEx(intptr_t, uint, uint, uint, uint, void *)'),
  unlock: kernel.func('int __stdcall UnlockFile(intptr_t, uint, uint, uint, uint)'),
}));

/** As `lockRange` does elsewhere. */
export function lockWindowsRange(fd: number, start: number, length: number, isLocked: boolean): number | undefined {
  const calls = loadCalls();
  if (!calls) return undefined;
  const handle = calls.handleOf(fd);
  // An OVERLAPPED, which holds the offset.
  const place = Uint32Array.of(0, 0, 0, 0, start, HIGH_OFFSET, 0, 0);
  const isDone = isLocked
    ? calls.lock(handle, EXCLUSIVE_AT_ONCE, 0, length, 0, place)
    : calls.unlock(handle, start, HIGH_OFFSET, length, 0);
  if (isDone) return 0;
  return calls.lastError() === LOCK_VIOLATION ? constants.errno.EAGAIN : constants.errno.ENOLCK;
}
