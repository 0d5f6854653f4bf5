import { IS_WINDOWS } from '../core/windows.ts';
import { linuxStorage } from './backends/linux.ts';
import { portableStorage } from './backends/portable.ts';
import type { Storage } from './storage.ts';

let openWindows: (() => Storage) | undefined;

/** Each way into the package waits for this before `openStorage`, so that only Windows loads its backend. */
export async function loadStorage(): Promise<void> {
  if (IS_WINDOWS) openWindows = (await import('./backends/windows.ts')).windowsStorage;
}

/** The best backend for this machine's file system. */
export function openStorage(): Storage {
  if (!IS_WINDOWS) return linuxStorage() ?? portableStorage();
  if (!openWindows) throw new Error('the storage has not been loaded');
  return openWindows();
}
