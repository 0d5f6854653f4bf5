import { createRequire } from 'node:module';
import type * as Koffi from 'koffi';
import { once } from '../core/once.ts';

export type Ffi = typeof Koffi;

/** The FFI, or undefined where its prebuilt binary is missing or KITESYNC_NO_FFI switches it off. */
export const loadFfi = once((): Ffi | undefined => {
  if (process.env.KITESYNC_NO_FFI) return undefined;
  try {
    return createRequire(import.meta.url)('koffi');
  } catch {
    return undefined;
  }
});
