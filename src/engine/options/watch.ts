import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { harmOfSecondPass } from './second-pass.ts';
import type { Settings } from './settings.ts';
import { forOtherEnd, refuseUnfit, type Unfit } from './unfit.ts';

const LONGEST_SECONDS = 1_000_000;

/** With the reason why --watch cannot be used with each. */
const UNFIT: Unfit[] = [
  [
    (it) => it.removeSourceFiles && (it.delete || forOtherEnd(/^--del/)(it)),
    '--remove-source-files together with --delete',
    'each batch would delete the files that the last one has moved',
  ],
  [(it) => it.append, '--append or --append-verify', 'a rotated log would be joined to the old one; use --inplace'],
  [(it) => it.missingArgs === 'delete', '--delete-missing-args', 'a source that vanishes must delete nothing'],
  [(it) => it.filesFrom, '--files-from', 'its list is read only once'],
  [(it) => it.batch, '--read-batch, --write-batch or --only-write-batch', 'a batch file holds one transfer'],
  [(it) => it.listOnly, '--list-only, or without a destination', 'there is nothing to keep up to date'],
  [(it) => it.why !== undefined, '--why', 'it explains one transfer'],
  [(it) => it.shard, '--shard', 'it needs a last, plain run'],
  [(it) => it.bar, '--bar', 'there is no total'],
  [(it) => it.copyAs, '--copy-as', 'each batch must connect as the first did'],
  [(it) => it.copyDevices, '--copy-devices', 'a device gives no events'],
];

/** Such as `2` or `0.5`. */
export const secondsFrom = (lowest: number) => (text: ByteString, option: string) => {
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text) || Number(text) < lowest || Number(text) > LONGEST_SECONDS)
    throw new UsageError(`--${option}=${text}: expected seconds, from ${lowest} to ${LONGEST_SECONDS}`);
  return Number(text);
};

export function checkWatch(settings: Settings): void {
  const { watch, watchDelay: delay, watchPoll: poll, watchRescan: rescan, watchExec: exec } = settings;
  const [stray] = Object.entries({ delay, poll, rescan, exec }).find(([, value]) => value !== undefined) ?? [];
  if (stray && !watch) throw new UsageError(`--watch-${stray} needs --watch`);
  if (watch) refuseUnfit('--watch', UNFIT, settings);
  const harm = watch && harmOfSecondPass(settings, 'moved');
  if (harm) throw new UsageError(`--watch cannot be used with ${harm.options}: after a lost link, ${harm.reason}`);
}
