import type { LibraryHandle } from 'koffi';
import { type Ffi, loadFfi } from './ffi.ts';

/** Binds a shared library of the system's, such as `xxhash` at ABI version 0; undefined if that cannot be done. */
export function bindLibrary<T>(
  name: string,
  abi: number,
  bind: (library: LibraryHandle, ffi: Ffi) => T,
): T | undefined {
  const ffi = loadFfi();
  const file = process.platform === 'darwin' ? `lib${name}.${abi}.dylib` : `lib${name}.so.${abi}`;
  try {
    // Node exports a zstd of its own, to which a library's calls to itself would otherwise bind.
    return ffi && bind(ffi.load(file, { deep: true }), ffi);
  } catch {
    return undefined;
  }
}

/** A view for passing part of a buffer to C, which would overrun it without a word. */
export function window(buffer: Buffer, offset: number, length: number): Buffer {
  if (offset < 0 || length < 0 || offset + length > buffer.length) throw new RangeError('range outside its buffer');
  return offset === 0 ? buffer : buffer.subarray(offset);
}
