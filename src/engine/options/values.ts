import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { fromWallClock, wallClock } from '../sys/local-time.ts';
import type { IdRule } from './settings.ts';

const SIZE = /^(\d+[.,]?\d*|[.,]\d+)(?:([kmgtp])(ib|b)?|(b))?([-+]1)?$/i;
const MOMENT = /^(?:(?:(?:(\d{1,4})[-/])?(\d{1,2})[-/])?(\d{1,2})(?:T|$))?(?:(\d{1,2})?:(\d{1,2}))?$/i;
const C_INTEGER = /^[ \t-\r]*([-+]?)([1-9]\d*|0[0-7]*|0x[\da-f]+)$/i;
const LOWEST_INT = -(2 ** 31);
const HIGHEST_INT = 2 ** 31 - 1;
const HIGHEST_ID = 2 ** 32 - 1;
/** Far enough to reach the next 29 February. */
const DAYS_AHEAD = 9 * 366;

export function parseInteger(option: string, text: ByteString, lowest = LOWEST_INT, highest = HIGHEST_INT): number {
  if (!/^[-+]?(\d+|0x[\da-f]+)$/i.test(text)) throw new UsageError(`--${option}=${text}: invalid numeric value`);
  const value = Number(text);
  if (!(value >= lowest && value <= highest))
    throw new UsageError(`--${option}=${text}: must be from ${lowest} to ${highest}`);
  return value;
}

/** A number as rsync's options take it, which is C's way: `010` is octal, and nothing at all is 0. */
export function parseCInteger(option: string, text: ByteString, lowest = LOWEST_INT, highest = HIGHEST_INT): number {
  const [, sign, digits] = C_INTEGER.exec(text || '0') ?? [];
  if (digits === undefined) throw new UsageError(`--${option}=${text}: invalid numeric value`);
  const magnitude = Number(digits.replace(/^0(?=\d)/, '0o'));
  const value = sign === '-' ? 0 - magnitude : magnitude;
  if (value < lowest || value > highest) throw new UsageError(`--${option}=${text}: number too large or too small`);
  return value;
}

export const integerIn = (lowest?: number, highest?: number) => (text: ByteString, option: string) =>
  parseCInteger(option, text, lowest, highest);

export interface SizeRange {
  /** What a bare number counts. */
  readonly unit?: number;
  /** Zero is allowed whatever this is. */
  readonly lowest?: number;
  readonly highest?: number;
}

/** `K` and `KiB` are 1024 bytes, `KB` is 1000, and so on up to `P`. A final `+1` or `-1` moves it by one byte. Nothing is 0. */
export function parseSize(
  option: string,
  text: ByteString,
  { unit = 1, lowest = 0, highest = 2 ** 63 }: SizeRange = {},
) {
  const [, number, prefix, suffix, bytes, offset = 0] = SIZE.exec(text || '0') ?? [];
  const base = suffix?.toLowerCase() === 'b' ? 1000 : 1024;
  const scale = prefix ? base ** ('kmgtp'.indexOf(prefix.toLowerCase()) + 1) : bytes ? 1 : unit;
  const size = Math.floor(Number(number?.replace(',', '.')) * scale) + Number(offset);
  if (!(size >= 0)) throw new UsageError(`--${option}=${text} is invalid; write a size such as 500K, 10M or 2G`);
  if (size > highest) throw new UsageError(`--${option}=${text} is too large (max: ${highest})`);
  if (size > 0 && size < lowest)
    throw new UsageError(`--${option}=${text} is too small (min: ${lowest} or 0 for unlimited)`);
  return Math.min(size, Number.MAX_SAFE_INTEGER);
}

/** The next local time after `now` that fits `y-m-dTh:m`, of which leading or trailing parts may be left out. */
export function parseMoment(text: ByteString, now: number): number {
  const fields = text === '' ? undefined : MOMENT.exec(text)?.slice(1);
  const [shortYear, month, day, hour, minute = 0] = fields?.map((field) => (field ? Number(field) : undefined)) ?? [];
  const invalid = new UsageError(`invalid --stop-at format: ${text}`);
  if (!fields || (hour ?? 0) > 23 || minute > 59) throw invalid;
  const today = wallClock(now / 1000);
  const century = Math.ceil((today.getUTCFullYear() - (shortYear ?? 0)) / 100) * 100;
  const year = shortYear !== undefined && shortYear < 100 ? century + shortYear : shortYear;
  const hours = hour === undefined && day === undefined ? [...Array(24).keys()] : [hour ?? 0];
  const start = year === undefined ? today : new Date(Date.UTC(year, 0, 1));
  for (let ahead = 0; ahead < (year === undefined ? DAYS_AHEAD : 366); ahead++) {
    const at = (h: number) =>
      Date.UTC(start.getUTCFullYear(), start.getUTCMonth(), start.getUTCDate() + ahead, h, minute);
    const date = new Date(at(0));
    if ((day !== undefined && day !== date.getUTCDate()) || (month !== undefined && month !== date.getUTCMonth() + 1))
      continue;
    const moment = hours.map((h) => fromWallClock(at(h) / 1000) * 1000).find((time) => time > now);
    if (moment !== undefined) return moment;
    if (year !== undefined) throw new UsageError(`--stop-at time is not in the future: ${text}`);
  }
  throw invalid;
}

/** Reads the `FROM:TO,...` of --usermap or --groupmap. */
export function parseIdRules(option: string, text: ByteString): IdRule[] {
  const id = (digits: string) => parseInteger(option, digits, 0, HIGHEST_ID);
  return text.split(',').map((pair) => {
    const [, from, to = ''] = /^([^:]*):(.*)$/s.exec(pair) ?? [];
    if (from === undefined) throw new UsageError(`No colon found in --${option}: ${pair}`);
    if (to === '') throw new UsageError(`No name found after colon --${option}: ${pair}`);
    const [, low, high = low] = /^(\d+)(?:-(\d+))?$/.exec(from) ?? [];
    return { from: low && high ? { low: id(low), high: id(high) } : from, to: /^\d+$/.test(to) ? id(to) : to };
  });
}
