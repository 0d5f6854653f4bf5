// What cannot go with --plan, --confirm, --verify and --max-delete=N%.
import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { Settings } from './settings.ts';
import { forOtherEnd, refuseUnfit, type Unfit } from './unfit.ts';

const AGAINST_ALL: Unfit[] = [
  [(it) => it.watch, '--watch', 'it judges one whole transfer'],
  [(it) => it.batch?.mode === 'read', '--read-batch', 'a batch file holds one pass'],
  [(it) => it.listOnly, '--list-only, or without a destination', 'there is nothing to compare with'],
];
const WHY: Unfit = [(it) => it.why !== undefined, '--why', 'each gives an answer of its own'];
const BAR: Unfit = [(it) => it.bar, '--bar', 'nothing is sent'];
const MOVING: Unfit = [(it) => it.removeSourceFiles, '--remove-source-files', 'a plan shows only the destination'];
const COPY_AS: Unfit = [(it) => it.copyAs, '--copy-as', 'each pass must connect as the first did'];
const SKIPPING = /^(-[a-zA-Z]*u[a-zA-Z]*$|--(update|ignore-existing|append|db|no-c(hecksum)?$))/;
const FAR_SKIPPING: Unfit = [forOtherEnd(SKIPPING), '-M and an option that skips files', 'they would pass unread'];
const AGAINST_CONFIRM: Unfit[] = [
  [(it) => it.plan || it.verify, '--plan or --verify', 'they change nothing'],
  [(it) => it.batch, 'a batch file', 'whoever reads it is not held to the plan'],
  [forOtherEnd(/^--(del|force)/), '-M--delete or -M--force', 'give the option without -M'],
];

const UNFIT: [isUsed: (settings: Settings) => unknown, option: string, unfit: Unfit[]][] = [
  [(it) => it.plan, '--plan', [WHY, BAR, MOVING, [(it) => it.verify, '--verify', 'give one of them']]],
  [(it) => it.verify, '--verify', [WHY, BAR, FAR_SKIPPING]],
  [(it) => it.confirm, '--confirm', [WHY, MOVING, COPY_AS, ...AGAINST_CONFIRM]],
  [(it) => it.maxDeleteShare !== undefined, '--max-delete=N%', [COPY_AS]],
];

/** Percent, from such as `10%` or `0.5%`. */
export function parseShare(text: ByteString): number {
  const share = /^(\d+\.?\d*|\.\d+)%$/.test(text) ? Number.parseFloat(text) : Number.NaN;
  if (share <= 100) return share;
  throw new UsageError(`--max-delete=${text}: expected a count, or a share from 0% to 100%`);
}

export function checkPreview(settings: Settings): void {
  const sent = settings.remoteOptions.find((word) => /^--(plan|confirm|verify|max-delete=.*%)$/.test(word));
  if (sent) throw new UsageError(`${sent} is not for a server: give it without -M`);
  for (const [isUsed, option, own] of UNFIT) {
    if (!isUsed(settings)) continue;
    if (settings.asGiven.server) throw new UsageError(`${option} is not for a server`);
    refuseUnfit(option, [...AGAINST_ALL, ...own], settings);
  }
}
