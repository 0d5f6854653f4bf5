import { closeSync, existsSync, openSync, readSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as Koffi from 'koffi';
import { once } from '../core/once.ts';
import { launcher } from './launcher.ts';

export type Ffi = typeof Koffi;

/** The FFI, or undefined where its prebuilt binary is missing or KITESYNC_NO_FFI switches it off. */
export const loadFfi = once((): Ffi | undefined => {
  if (process.env.KITESYNC_NO_FFI) return undefined;
  for (const load of [openBinary, () => createRequire(import.meta.url)('koffi')]) {
    try {
      const ffi = load();
      if (ffi) return ffi;
    } catch {
      // The next may do.
    }
  }
  return undefined;
});

/**
 * koffi's own loader makes Node load its streams and threads, which takes longer than the rest of a short run, and adds
 * only deprecated names. So where it is plain which binary it would choose, a program opens that itself.
 */
function openBinary(): Ffi | undefined {
  const { platform, arch } = process;
  if (!launcher || platform !== 'linux' || !['x64', 'arm64'].includes(arch) || !usesGlibc()) return undefined;
  for (let above = launcher.directory; above !== ''; ) {
    above = above.slice(0, above.lastIndexOf('/'));
    const koffi = `${above}/node_modules/koffi`;
    if (!existsSync(koffi)) continue;
    // By way of koffi's folder, which some package managers make a link to where it lies with its dependencies.
    const module = { exports: {} };
    process.dlopen(module, `${koffi}/../@koromix/koffi-linux-${arch}/linux_${arch}/koffi.node`);
    return module.exports as Ffi;
  }
  return undefined;
}

/** An executable names its dynamic linker near its start. */
function usesGlibc(): boolean {
  const start = Buffer.alloc(4096);
  const fd = openSync(process.execPath, 'r');
  try {
    readSync(fd, start, 0, start.length, 0);
    return start.includes('/ld-linux-');
  } finally {
    closeSync(fd);
  }
}
