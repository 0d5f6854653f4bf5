import type { Settings } from '../../options/settings.ts';
import type { Shared } from '../context.ts';

export const reportsUnchanged = ({ itemize, info }: Settings): boolean => itemize > 1 || info.name > 1;

/** They may refuse a file that is up to date, or change its mode. */
export const hasModuleRules = ({ paths: { module } }: Shared): boolean =>
  module !== undefined && (!module.filter.isEmpty || module.incomingChmod !== undefined);

/** Whether a file that is up to date needs nothing at all. */
export const skipsUpToDate = (context: Shared): boolean =>
  context.settings.fast.skipUpToDate === true && !hasModuleRules(context);
