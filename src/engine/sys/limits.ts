import { readFileSync } from 'node:fs';

/** The soft limits of `ulimit -v` and `ulimit -n`. Where there is none, it is infinite. */
export function resourceLimits(): { addressSpace: number; descriptors: number } {
  const [addressSpace, descriptors] = process.platform === 'win32' ? [] : readLimits();
  return { addressSpace: Number(addressSpace) || Infinity, descriptors: Number(descriptors) || Infinity };
}

function readLimits(): unknown[] {
  try {
    const table = readFileSync('/proc/self/limits', 'latin1');
    return [/^Max address space +(\d+)/m, /^Max open files +(\d+)/m].map((row) => row.exec(table)?.[1]);
  } catch {
    // Node's report has the same, but takes longer. It counts bytes under either name.
    const { userLimits = {} } = process.report.getReport() as { userLimits?: Record<string, { soft: unknown }> };
    return [(userLimits.virtual_memory_bytes ?? userLimits.virtual_memory_kbytes)?.soft, userLimits.open_files?.soft];
  }
}
