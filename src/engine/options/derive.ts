import { fastPathsFor } from './fast-paths.ts';
import { settle } from './resolve.ts';
import type { Options, Settings } from './settings.ts';

/** The one way to get other settings: a frozen copy with these changes and what they imply. Throws if they conflict. */
export function derive(settings: Settings, changes: Partial<Settings> = {}): Settings {
  // `settle` replaces what it changes, so the copy may share its parts.
  const options = { ...settings, ...changes } as Options;
  settle(options);
  options.fast = fastPathsFor(options);
  return freeze(options);
}

function freeze<Value>(value: Value): Value {
  if (typeof value === 'object' && !Object.isFrozen(value)) Object.values(Object.freeze(value) ?? {}).forEach(freeze);
  return value;
}
