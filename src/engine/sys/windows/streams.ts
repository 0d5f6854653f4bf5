import { windowsCalls } from './kernel.ts';
import type { Failure } from './security.ts';

/** A WIN32_FIND_STREAM_DATA is a size, and then a name such as `:notes:$DATA`. */
const FOUND = { bytes: 600, nameAt: 8 } as const;
/** "No more", and the three answers of a file system without streams. */
const NO_MORE = [38, 1, 50, 87];

const loadCalls = windowsCalls((kernel) => ({
  first: kernel.func('intptr_t __stdcall FindFirstStreamW(str16, int, void *, uint)'),
  next: kernel.func('int __stdcall FindNextStreamW(intptr_t, void *)'),
  close: kernel.func('int __stdcall FindClose(intptr_t)'),
}));

/** The names of a file's alternate data streams. */
export function listStreams(path: string): string[] | Failure {
  const calls = loadCalls();
  if (!calls) return { error: 0 };
  const found = Buffer.alloc(FOUND.bytes);
  const names: string[] = [];
  const handle = calls.first(path, 0, found, 0);
  for (let hasOne = handle !== -1; hasOne; hasOne = calls.next(handle, found) !== 0)
    names.push(found.toString('utf16le', FOUND.nameAt).split(':')[1] ?? '');
  const error = calls.lastError();
  if (handle !== -1) calls.close(handle);
  // The file's own content is the stream without a name.
  return NO_MORE.includes(error) ? names.filter((name) => name !== '') : { error };
}
