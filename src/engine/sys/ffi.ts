import { closeSync, existsSync, openSync, readSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as Koffi from 'koffi';
import { probing } from '../core/failures.ts';
import { once } from '../core/once.ts';
import { launcher } from './launcher.ts';

export type Ffi = typeof Koffi;

/** koffi itself adds only deprecated names to this, and an install script, at which pnpm stops. */
const PACKAGE = `@koromix/koffi-${process.platform}-${process.arch}`;

/** The FFI's limit. A call on libuv's pool beyond these maps and unmaps its own memory, which is slower than an SSD. */
const RESIDENT_CALLS = 32;

/** The FFI, or undefined where its prebuilt binary is missing or KITESYNC_NO_FFI switches it off. */
export const loadFfi = once((): Ffi | undefined => {
  if (process.env.KITESYNC_NO_FFI) return undefined;
  const ffi = probing(openBinary) ?? probing((): Ffi => createRequire(import.meta.url)(PACKAGE));
  // A program that uses the library may have used the FFI already.
  probing(() => ffi?.config({ resident_async_pools: RESIDENT_CALLS }));
  return ffi;
});

/** The package's own loader takes long to choose a binary. Where the choice is plain, a program opens that itself. */
function openBinary(): Ffi | undefined {
  const { platform, arch } = process;
  if (!launcher || platform !== 'linux' || !['x64', 'arm64'].includes(arch) || !usesGlibc()) return undefined;
  for (let above = launcher.directory; above !== ''; ) {
    above = above.slice(0, above.lastIndexOf('/'));
    const binary = `${above}/node_modules/${PACKAGE}/linux_${arch}/koffi.node`;
    if (!existsSync(binary)) continue;
    const module = { exports: {} };
    process.dlopen(module, binary);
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
