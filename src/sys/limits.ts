import { readFileSync } from 'node:fs';

/** Whether `ulimit -v` is in force. */
export function isAddressSpaceLimited(): boolean {
  if (process.platform === 'win32') return false;
  try {
    return /^Max address space +\d/m.test(readFileSync('/proc/self/limits', 'latin1'));
  } catch {
    // Node's report has the same, but takes longer.
    const report = process.report.getReport() as { userLimits?: Record<string, { soft: number | string }> };
    const { virtual_memory_bytes: newer, virtual_memory_kbytes: limit = newer } = report.userLimits ?? {};
    return typeof limit?.soft === 'number';
  }
}
