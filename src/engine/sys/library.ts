import type { LibraryHandle } from 'koffi';
import { probing } from '../core/failures.ts';
import { type Ffi, loadFfi } from './ffi.ts';

/** The bindings lay out sizes and results as these processors do, where a `long` has 64 bits. */
const IS_KNOWN_ABI = ['x64', 'arm64'].includes(process.arch) && process.platform !== 'win32';

/**
 * Binds a shared library of the system's, such as `xxhash` at ABI version 0; undefined unless a call to it is safe.
 * Node may export a copy of its own, as it does of zstd, which shows by any one `symbol`. The library's calls to itself
 * would bind to that copy and crash, and only glibc can be told to prevent it.
 */
export function bindLibrary<T>(
  { name, abi, symbol }: { name: string; abi: number; symbol: string },
  bind: (library: LibraryHandle, ffi: Ffi) => T,
): T | undefined {
  const ffi = IS_KNOWN_ABI && loadFfi();
  if (!ffi) return undefined;
  const deep = isInProcess(ffi, symbol);
  if (deep && !isInProcess(ffi, 'gnu_get_libc_version')) return undefined;
  const file = process.platform === 'darwin' ? `lib${name}.${abi}.dylib` : `lib${name}.so.${abi}`;
  return probing(() => bind(ffi.load(file, { deep }), ffi));
}

const isInProcess = (ffi: Ffi, symbol: string) => probing(() => ffi.load(null).func(symbol, 'void', [])) !== undefined;

/** What `load` gives, if it can be loaded and gives the right answers. */
export function checked<T>(load: () => T | undefined, isSound: (loaded: T) => boolean): T | undefined {
  const loaded = probing(load);
  return loaded && probing(() => isSound(loaded)) ? loaded : undefined;
}

/** A view for passing part of a buffer to C, which would overrun it without a word. */
export function window(buffer: Buffer, offset: number, length: number): Buffer {
  if (offset < 0 || length < 0 || offset + length > buffer.length) throw new RangeError('range outside its buffer');
  return offset === 0 ? buffer : buffer.subarray(offset);
}
