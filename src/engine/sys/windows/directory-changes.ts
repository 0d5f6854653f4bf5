// Node's own watcher also reports reading, does not tell a new name from a lost one, and overflows at 4 KiB.

import type { ErrorCode } from '../errno.ts';
import { windowsCalls } from './kernel.ts';

const LIST_DIRECTORY = 1;
const SHARE_ALL = 7;
const OPEN_EXISTING = 3;
const BACKUP_SEMANTICS_OVERLAPPED = 0x4200_0000;
/** The names of files and directories, attributes, sizes and times of writing. */
const WANTED = 0x1f;
const [IO_INCOMPLETE, NOTIFY_ENUM_DIR] = [996, 1022];
const OPEN_FAILURES: Partial<Record<number, ErrorCode>> = { 2: 'ENOENT', 3: 'ENOENT', 5: 'EACCES', 32: 'EACCES' };
/** The most that a share allows. */
const BUFFER_BYTES = 64 * 1024;
const OVERLAPPED_BYTES = 32;
/** The offset of the next record, the action, and the length of the name that follows. */
const HEAD_BYTES = 12;
const ACTIONS = ['added', 'removed', 'modified', 'movedFrom', 'movedTo'] as const;

export interface DirectoryChange {
  readonly action: (typeof ACTIONS)[number];
  /** From the directory, with backslashes. */
  readonly path: string;
}

const loadCalls = windowsCalls((kernel) => ({
  open: kernel.func('intptr_t __stdcall CreateFileW(str16, uint, uint, void *, uint, uint, void *)'),
  ask: kernel.func('int __stdcall ReadDirectoryChangesW(intptr_t, void *, uint, int, uint, void *, void *, void *)'),
  result: kernel.func('int __stdcall GetOverlappedResult(intptr_t, void *, void *, int)'),
  cancel: kernel.func('int __stdcall CancelIoEx(intptr_t, void *)'),
  close: kernel.func('int __stdcall CloseHandle(intptr_t)'),
}));

export type DirectoryChanges = Exclude<ReturnType<typeof openDirectoryChanges>, ErrorCode>;

/**
 * What happens in one directory, or in all of its tree; or the reason why it cannot be watched. Windows keeps the
 * changes from one reading to the next.
 */
export function openDirectoryChanges(path: string, isTree: boolean) {
  const calls = loadCalls();
  if (!calls) return 'ENOSYS';
  const handle = calls.open(path, LIST_DIRECTORY, SHARE_ALL, null, OPEN_EXISTING, BACKUP_SEMANTICS_OVERLAPPED, null);
  if (handle === -1) return OPEN_FAILURES[calls.lastError()] ?? 'EIO';
  // Windows writes to these between our calls, so they are kept until it has finished.
  const records = Buffer.alloc(BUFFER_BYTES);
  const overlapped = Buffer.allocUnsafeSlow(OVERLAPPED_BYTES);
  const filled = Buffer.alloc(4);
  const ask = () => calls.ask(handle, records, BUFFER_BYTES, +isTree, WANTED, null, overlapped.fill(0), null) !== 0;
  let isAsking = ask();
  const close = () => {
    if (isAsking && calls.cancel(handle, overlapped)) calls.result(handle, overlapped, filled, 1);
    calls.close(handle);
  };
  /** Never waits. `lost` means that the directory has been deleted, or is out of reach. */
  const read = (): DirectoryChange[] | 'overflow' | 'lost' => {
    if (!isAsking) return 'lost';
    const failure = calls.result(handle, overlapped, filled, 0) ? 0 : calls.lastError();
    if (failure === IO_INCOMPLETE) return [];
    isAsking = false;
    if (failure && failure !== NOTIFY_ENUM_DIR) return 'lost';
    const changes: DirectoryChange[] = [];
    const length = failure ? 0 : filled.readUInt32LE();
    for (let at = 0; at < length; at += records.readUInt32LE(at) || length) {
      const path = records.toString('utf16le', at + HEAD_BYTES, at + HEAD_BYTES + records.readUInt32LE(at + 8));
      changes.push({ action: ACTIONS[records.readUInt32LE(at + 4) - 1] ?? 'modified', path });
    }
    isAsking = ask();
    return length === 0 ? 'overflow' : changes;
  };
  if (isAsking) return { isTree, read, close };
  close();
  return 'ENOTSUP';
}
