// What follows from --streams and --shard, and what cannot go with them.
import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { Shard } from '../core/shard.ts';
import { harmOfSecondPass } from './second-pass.ts';
import type { Options } from './settings.ts';
import { forOtherEnd, refuseUnfit, type Unfit } from './unfit.ts';

export const MAX_STREAMS = 64;
const MAX_SHARDS = 1_000_000;

const AGAINST_BOTH: Unfit[] = [
  [(it) => it.delayUpdates || forOtherEnd(/^--delay-updates/)(it), '--delay-updates'],
  [(it) => it.batch, 'a batch file'],
  [(it) => it.fileSystems.own ?? it.fileSystems.destination ?? forOtherEnd(/^--(dest-)?fs\b/)(it), '--fs'],
];
const AGAINST_STREAMS: Unfit[] = [
  ...AGAINST_BOTH,
  [(it) => it.copyAs, '--copy-as'],
  [forOtherEnd(/^--detect-renames/), '-M--detect-renames'],
  [(it) => it.protocol < 30, '--protocol below 30'],
];
/** The last, plain run must find each file as one run would have left it. */
const AGAINST_SHARD: Unfit[] = [
  ...AGAINST_BOTH,
  [(it) => it.backup && it.hardLinks, '--backup and -H'],
  [(it) => it.ignoreExisting && it.hardLinks, '--ignore-existing and -H'],
  [forOtherEnd(/^--(del|force)/), '-M--delete or -M--force'],
  [(it) => it.why !== undefined, '--why'],
  [(it) => it.listOnly, '--list-only'],
];

export function parseShard(value: ByteString): Shard {
  const [number = 0, count = 0] = /^(\d+)\/(\d+)$/.exec(value)?.slice(1).map(Number) ?? [];
  if (number >= 1 && number <= count && count <= MAX_SHARDS) return { number, count };
  throw new UsageError(`--shard=${value}: expected K/N, with K from 1 to N, and N at most ${MAX_SHARDS}`);
}

export function resolveParallel(options: Options): void {
  const refuse = (option: string, unfit: Unfit[]) => {
    refuseUnfit(option, unfit, options);
    if (options.asGiven.server) throw new UsageError(`${option} is not for a server`);
  };
  if (options.streams > 1) {
    refuse('--streams', AGAINST_STREAMS);
    // Files are shared out, and directories finished, only when the whole list has been gone through.
    options.incrementalRecursion = false;
    // One line cannot follow several files.
    if (options.info.progress === 1) options.info = { ...options.info, progress: 2 };
  }
  if (options.shard) {
    refuse('--shard', AGAINST_SHARD);
    const harm = harmOfSecondPass(options, 'halfWritten');
    if (harm) throw new UsageError(`--shard cannot be used with ${harm.options}: in the last run, ${harm.reason}`);
    // Every run can be given the same options: these are the last one's to act on.
    Object.assign(options, { delete: undefined, deleteExcluded: false, force: false, omitDirTimes: true });
    if (options.missingArgs === 'delete') options.missingArgs = 'ignore';
  }
}
