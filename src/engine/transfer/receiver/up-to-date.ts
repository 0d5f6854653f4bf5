import type { Settings } from '../../options/settings.ts';
import type { Shared } from '../context.ts';

export const reportsUnchanged = ({ itemize, info }: Settings): boolean => itemize > 1 || info.name > 1;

/** Whether a file that is up to date needs nothing at all. A module's rules may refuse it, or change its mode. */
export function skipsUpToDate({ settings, paths: { module } }: Shared): boolean {
  const hasModuleRules = module !== undefined && (!module.filter.isEmpty || module.incomingChmod !== undefined);
  return settings.fast.skipUpToDate && !hasModuleRules;
}
