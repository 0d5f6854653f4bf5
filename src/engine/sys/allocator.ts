import { probing } from '../core/failures.ts';
import { loadFfi } from './ffi.ts';

const M_TRIM_THRESHOLD = -1;
const M_MMAP_THRESHOLD = -3;
const MEBIBYTE = 1024 * 1024;

/**
 * Node reads a stream into new buffers and frees them in bursts. glibc would hand that memory back each time and fault
 * it in again, which can double the time of a fast transfer. This affects the whole process, so the library leaves it.
 */
export function keepFreedMemory(): void {
  // Other C libraries have no such setting.
  const mallopt = probing(() => loadFfi()?.load(null).func('int mallopt(int, int)'));
  mallopt?.(M_TRIM_THRESHOLD, 64 * MEBIBYTE);
  mallopt?.(M_MMAP_THRESHOLD, 4 * MEBIBYTE);
}
