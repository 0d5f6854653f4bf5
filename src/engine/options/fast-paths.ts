import { isDeepStrictEqual } from 'node:util';
import { ALL, type Allowances } from './option.ts';
import { DEFAULTS, FAST_PATHS, type FastPath, type Settings } from './settings.ts';
import { OPTIONS } from './table.ts';

/** For the settings that have no row. */
const UNLISTED: Allowances = {
  asGiven: ALL,
  fast: ALL,
  threads: ALL,
  digests: { digests: (it) => it.digests !== 'never' },
  capturesErrors: ALL,
  strictSizes: ALL,
  bounds: { digests: false },
  citesRules: { matchInScan: ({ filters }) => filters.length === 0 },
  onListed: ALL,
  keepsSource: ALL,
  doubts: ALL,
  partialNames: { matchInScan: false },
};

const ALLOWED: Allowances = Object.assign({}, UNLISTED, ...OPTIONS.map(({ allows }) => allows));

/** A fast path is taken only if it is allowed for every setting that differs from its default. */
export function fastPathsFor(settings: Settings): Settings['fast'] {
  const changed = (Object.keys(settings) as (keyof Settings)[]).filter(
    (key) => ALLOWED[key] !== ALL && !isDeepStrictEqual(settings[key], DEFAULTS[key]),
  );
  const allows = (row: Allowances[keyof Settings], path: FastPath): boolean => {
    const verdict =
      row && (row[path] ?? (path !== 'digests' || (allows(row, 'matchInScan') && allows(row, 'skipUpToDate'))));
    return typeof verdict === 'function' ? verdict(settings) : verdict === true;
  };
  return Object.fromEntries(FAST_PATHS.map((path) => [path, changed.every((key) => allows(ALLOWED[key], path))]));
}
