// What the options say of deletion, taken together.
import type { Settings } from './settings.ts';

export const mayDelete = (settings: Settings): boolean =>
  settings.delete !== undefined || settings.force || settings.missingArgs === 'delete';

export const deletesLate = (timing: Settings['delete']): boolean => timing === 'delay' || timing === 'after';

/**
 * Whether a full disk may bring deletion forward. Not if old and new files are to change places at once, nor if the rules
 * that protect files have yet to arrive.
 */
export function mayDeleteSooner({ delete: timing, delayUpdates }: Settings, hasDirMerge: boolean): boolean {
  if (timing === undefined || timing === 'before') return false;
  return !(deletesLate(timing) && delayUpdates) && !(timing === 'after' && hasDirMerge);
}
