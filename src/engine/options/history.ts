// The values of the options for snapshots, and what those options cannot be used with.
import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { fromWallClock } from '../sys/local-time.ts';
import type { Keep, Marker, Settings } from './settings.ts';
import { forOtherEnd, refuseUnfit, type Unfit } from './unfit.ts';

const ISO_TIME =
  /^(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,]\d+)?)?(Z|[-+]\d\d(?::?[0-5]\d)?)?)?$/i;

export const CACHE_MARKER: Marker = { name: 'CACHEDIR.TAG', header: 'Signature: 8a477f597d28d172789f06886806bc55' };

/** Seconds since 1970. A time without a zone is local, and a date alone stands for its `dayPart`. */
export function parseTime(option: string, text: ByteString, dayPart: 'start' | 'end'): number {
  const [, year, month, day, hour, minute, second = '00', zone] = ISO_TIME.exec(text) ?? [];
  const clock = hour ? `${hour}:${minute}:${second}` : dayPart === 'start' ? '00:00:00' : '23:59:59';
  const written = `${year}-${month}-${day}T${clock}.000Z`;
  const shown = Date.parse(written) / 1000;
  const [, sign = '+', hours = 0, minutes = 0] = /([-+])(\d\d):?(\d\d)?/.exec(zone ?? '') ?? [];
  // Date.parse takes 30 February for a day in March.
  if (!(shown >= 0) || new Date(shown * 1000).toISOString() !== written || Number(hours) > 23)
    throw new UsageError(`--${option}=${text}: expected a time such as 2026-01-05T09:30:00Z, or a date`);
  return zone ? shown - Number(`${sign}60`) * (Number(hours) * 60 + Number(minutes)) : fromWallClock(shown);
}

/** Such as `7d,4w,12m`. It adds to what an `earlier` --keep has said. */
export function parseKeep(text: ByteString, earlier: Keep | undefined): Keep {
  const keep = { ...earlier };
  for (const term of text.split(',')) {
    const [, count, unit] = /^ *(\d{1,9})([hdwmy]?) *$/.exec(term) ?? [];
    if (!count) throw new UsageError(`--keep=${text}: expected counts such as 3,24h,7d,4w,12m,5y`);
    const period = (unit || 'last') as keyof Keep;
    keep[period] = Math.max(keep[period] ?? 0, Number(count));
  }
  if (!Object.values(keep).some(Boolean)) throw new UsageError(`--keep=${text} would keep nothing`);
  return keep;
}

export function parseMarker(text: ByteString): Marker {
  const [, name = '', header = ''] = /^([^:]*)(?::(.*))?$/s.exec(text) ?? [];
  if (/^\.{0,2}$|\//.test(name))
    throw new UsageError(`--exclude-if-present=${text}: expected the name of a file, without a slash`);
  return { name, header };
}

const OWN_WORD = /^--(snapshots?|keep|as-of|exclude-caches|exclude-if-present)(=|$)/;
const ALL_NEW = 'each snapshot starts as an empty directory';
const SHARED = 'snapshots share their files';

/** With the reason why --snapshot cannot be used with each. */
const UNFIT: Unfit[] = [
  [(it) => it.inplace, '--inplace, --append or --write-devices', SHARED],
  [(it) => it.atimes, '--atimes', SHARED],
  [(it) => it.alternates, '--link-dest, --copy-dest or --compare-dest', 'it finds the earlier snapshot by itself'],
  [(it) => it.sizeOnly, '--size-only', 'a changed file could pass for its earlier copy'],
  [(it) => it.backup, '--backup', ALL_NEW],
  [(it) => it.existing, '--existing', ALL_NEW],
  [(it) => it.detectRenames, '--detect-renames', ALL_NEW],
  [(it) => (it.maxDelete ?? it.maxDeleteShare) !== undefined, '--max-delete', ALL_NEW],
  [(it) => it.confirm, '--confirm', 'a snapshot that was held to a plan would not be whole; use --plan'],
  [(it) => it.removeSourceFiles, '--remove-source-files', 'the only copy of a file would be pruned one day'],
  [(it) => it.watch, '--watch', 'a snapshot does not change'],
  [(it) => it.shard, '--shard', 'one run must make the whole snapshot'],
  [(it) => it.batch, '--read-batch, --write-batch or --only-write-batch', 'a batch file holds one transfer'],
  [(it) => it.copyAs, '--copy-as', 'it takes several transfers, all as one user'],
  [(it) => it.listOnly, '--list-only, or without a destination', 'use --snapshots to list a store'],
  [(it) => it.asOf || it.listsSnapshots, '--as-of or --snapshots', 'they read a store'],
];

export function checkHistory(settings: Settings): void {
  const { snapshot, keep, asOf, listsSnapshots, markers, watch, batch } = settings;
  const isUsed = snapshot !== undefined || keep || asOf || listsSnapshots || markers.length > 0;
  if (forOtherEnd(OWN_WORD)(settings) || (isUsed && settings.asGiven.server))
    throw new UsageError('the options for snapshots and markers are not for a server: give them without -M');
  if (snapshot !== undefined) refuseUnfit('--snapshot', UNFIT, settings);
  if (snapshot !== undefined && !(settings.recursive && settings.times))
    throw new UsageError('--snapshot needs -r and -t, which -a includes; with --files-from, add -r');
  if (keep && snapshot === undefined)
    throw new UsageError('--keep needs --snapshot, whose older snapshots it prunes; add that option');
  if (settings.prometheus && !listsSnapshots) throw new UsageError('--prometheus needs --snapshots');
  if (listsSnapshots && (asOf || !settings.listOnly))
    throw new UsageError('--snapshots takes one path, the store, and no --as-of');
  if ((asOf || markers.length > 0) && (watch || batch?.mode === 'read')) {
    const option = asOf ? '--as-of' : '--exclude-caches and --exclude-if-present';
    throw new UsageError(`${option} cannot be used with --watch or --read-batch`);
  }
}
