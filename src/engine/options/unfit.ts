import { UsageError } from '../core/errors.ts';
import type { Settings } from './settings.ts';

/** Options that another cannot be used with, and why. */
export type Unfit = [isUsed: (settings: Settings) => unknown, options: string, reason?: string];

export const forOtherEnd = (pattern: RegExp) => (it: Settings) => it.remoteOptions.some((word) => pattern.test(word));

export function refuseUnfit(option: string, unfit: readonly Unfit[], settings: Settings): void {
  const [, options, reason] = unfit.find(([isUsed]) => isUsed(settings)) ?? [];
  if (options) throw new UsageError(`${option} cannot be used with ${options}${reason ? `: ${reason}` : ''}`);
}
