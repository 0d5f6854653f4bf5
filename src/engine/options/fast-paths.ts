import { isDeepStrictEqual } from 'node:util';
import { ALL, type Allowances } from './option.ts';
import { defaultOptions } from './options.ts';
import type { FastPath, Settings } from './settings.ts';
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
    (key) => ALLOWED[key] !== ALL && !isDeepStrictEqual(settings[key], defaultOptions()[key]),
  );
  const allows = (row: Allowances[keyof Settings], path: FastPath): boolean => {
    const verdict =
      row && (row[path] ?? (path !== 'digests' || (allows(row, 'matchInScan') && allows(row, 'skipUpToDate'))));
    return typeof verdict === 'function' ? verdict(settings) : verdict === true;
  };
  const isAllowed = (path: FastPath) => changed.every((key) => allows(ALLOWED[key], path));
  return {
    noWire: isAllowed('noWire'),
    matchInScan: isAllowed('matchInScan'),
    skipUpToDate: isAllowed('skipUpToDate'),
    digests: isAllowed('digests'),
    landWhole: isAllowed('landWhole'),
  };
}
