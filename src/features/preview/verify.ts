import type { ByteString } from '../../engine/core/bytes.ts';
import { Change } from '../../engine/core/changes.ts';
import { pathOf } from '../../engine/core/entry.ts';
import { Exit } from '../../engine/core/errors.ts';
import type { EventSink, ItemEvent } from '../../engine/core/events.ts';
import type { Aspect } from '../../engine/core/preview.ts';
import type { Settings } from '../../engine/options/settings.ts';
import { makePlan } from '../../engine/session/planning.ts';
import { derived, type Feature } from '../../engine/session/transfer.ts';
import { keepsTime } from '../../engine/transfer/receiver/decide/decide.ts';
import { isRemark } from './remarks.ts';

/** Every file is read, whatever would let a transfer pass over it. */
const THOROUGH = {
  checksum: true,
  database: undefined,
  sizeOnly: false,
  ignoreTimes: false,
  update: false,
  ignoreExisting: false,
  append: undefined,
  maxDelete: undefined,
  force: true,
  verbosity: 0,
} as const;

/** Access times are left out, since reading a file changes its own. */
const ASPECTS: [Aspect, number][] = [
  ['content', Change.value | Change.transfer],
  ['time', Change.time],
  ['permissions', Change.permissions],
  ['owner', Change.owner],
  ['group', Change.group],
  ['acl', Change.acl],
  ['xattrs', Change.xattr],
];

/** --verify: whatever a dry run under --checksum would change is a difference. */
export const withVerification: Feature = async (transfer, emit, next) => {
  const { settings } = transfer.end;
  const named = new Set<ByteString>();
  const report = (path: ByteString, what: Aspect[]) => {
    if (what.length === 0 || named.has(path)) return;
    named.add(path);
    emit({ type: 'difference', path, what });
  };
  const listen: EventSink = (event) => {
    if (event.type === 'item') report(pathOf(event.entry), aspectsOf(event, settings));
    else if (event.type === 'deleted') report(event.path.replace(/^\.\//, ''), ['extra']);
    else if (event.type === 'agreed' ? settings.info.stats > 1 : isRemark(event)) emit(event);
  };
  // A file that could be linked or copied from elsewhere is still missing.
  const alternates = settings.alternates?.use === 'compare' ? {} : { alternates: undefined };
  const { exitCode, statistics } = await makePlan(
    derived(transfer, { ...THOROUGH, ...alternates }),
    listen,
    next,
    false,
  );
  const names = Object.values(statistics.listed).reduce((sum, count) => sum + count);
  emit({ type: 'verified', names, differences: named.size, isComplete: exitCode === Exit.ok });
  return { exitCode: named.size > 0 ? Exit.different : exitCode, statistics };
};

function aspectsOf({ entry, changes, linkedTo }: ItemEvent, settings: Settings): Aspect[] {
  if (changes & Change.created) return ['missing'];
  const bits = keepsTime(entry, settings) ? changes : changes & ~Change.time;
  const aspects = ASPECTS.filter(([, bit]) => bits & bit).map(([aspect]) => aspect);
  return linkedTo ? [...aspects, 'link'] : aspects;
}
