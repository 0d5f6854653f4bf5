import { linuxStorage } from './linux.ts';
import { portableStorage } from './portable.ts';
import type { Storage } from './storage.ts';

/** The best backend for this machine's file system. */
export function openStorage(): Storage {
  return linuxStorage() ?? portableStorage();
}
