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
  capturesErrors: ALL,
  strictSizes: ALL,
  bounds: ALL,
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
  const isAllowed = (path: FastPath) =>
    changed.every((key) => {
      const verdict = ALLOWED[key] !== undefined && (ALLOWED[key][path] ?? true);
      return typeof verdict === 'function' ? verdict(settings) : verdict;
    });
  return {
    noWire: isAllowed('noWire'),
    matchInScan: isAllowed('matchInScan'),
    skipUpToDate: isAllowed('skipUpToDate'),
    landWhole: isAllowed('landWhole'),
  };
}
