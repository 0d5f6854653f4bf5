import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { Settings } from './settings.ts';
import { forOtherEnd, refuseUnfit, type Unfit } from './unfit.ts';

const DAY = 86_400;
/** The letters mean what they do in --keep, so `m` is months. */
const UNITS: Record<string, number> = { s: 1, min: 60, h: 3600, d: DAY, w: 7 * DAY, m: 31 * DAY, y: 366 * DAY };

const FOR_OTHER_END = /^(-[a-zA-Z]*[bK]|--(backup|suffix|inplace|append|write-dev|keep-dirl|(link|copy|compare)-dest))/;

/** With the reason why --trash cannot be used with each. */
const UNFIT: Unfit[] = [
  [(it) => it.asGiven.backup || it.asGiven.backupDir, '--backup or --backup-dir', 'the trash takes their place'],
  [(it) => it.inplace, '--inplace, --append or --write-devices', 'they overwrite the file that is to be kept'],
  [(it) => it.alternates, '--link-dest, --copy-dest or --compare-dest', 'rsync then replaces files without a backup'],
  [(it) => it.removeSourceFiles, '--remove-source-files', 'an undo would remove the only copy'],
  [(it) => it.keepDirlinks, '--keep-dirlinks', 'an undo follows no symlink'],
  [(it) => it.relative && !it.impliedDirs, '--no-implied-dirs', 'an undo follows no symlink'],
  [(it) => it.charset, '--iconv', 'its record has one spelling of each name'],
  [(it) => it.copyAs, '--copy-as', 'one user must make all of its passes'],
  [(it) => it.batch, 'a batch file', 'a batch file holds one pass'],
  [(it) => it.snapshot !== undefined, '--snapshot', 'a snapshot replaces nothing'],
  [(it) => it.shard, '--shard', 'each shard would be a run of its own'],
  [(it) => it.listOnly, '--list-only, or without a destination', 'nothing is replaced'],
  [
    forOtherEnd(FOR_OTHER_END),
    '-M and an option for backups, --inplace, -K or --link-dest',
    'the trash would miss files',
  ],
];

/** Seconds, from such as `30d`. */
export function parseAge(text: ByteString): number {
  const [, count, unit = ''] = /^(\d{1,9})(s|min|[hdwmy])$/.exec(text) ?? [];
  if (count) return Number(count) * (UNITS[unit] as number);
  throw new UsageError(`--trash=${text}: expected an age such as 7d, in s, min, h, d, w, m (months) or y`);
}

export function checkTrash(settings: Settings): void {
  const { trash, undo, asGiven, remoteOptions } = settings;
  if ((asGiven.server && (undo || trash !== undefined)) || remoteOptions.some((word) => /^--(trash|undo)\b/.test(word)))
    throw new UsageError('--trash and --undo are not for a server: give them without -M');
  if (trash !== undefined) refuseUnfit('--trash', UNFIT, settings);
}
