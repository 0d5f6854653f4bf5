import type { ByteString } from '../core/bytes.ts';
import { Change, SIGNIFICANT_CHANGES } from '../core/changes.ts';
import { pathOf } from '../core/entry.ts';
import type { EventSink, ItemEvent, NoticeKind } from '../core/events.ts';
import { isDirectory, isRegular } from '../core/mode.ts';
import { noticeText } from '../core/notices.ts';
import { lineOf, splitPath } from '../core/path.ts';
import type { Plan, Step } from './plan.ts';

/** Why a name may be skipped. */
export const SKIPS: Partial<Record<NoticeKind, string>> = {
  'skipped-directory': 'it is a directory, and neither -r nor -d is given',
  'skipped-non-regular': 'it is not a regular file, and no option asks for its kind',
  'skipped-mount': 'it is a mount point (-x)',
  'skipped-new': 'the destination does not have it (--existing)',
  'skipped-existing': 'the destination has it (--ignore-existing)',
  'skipped-newer': "the destination's copy is newer (--update)",
  'over-max-size': 'it is over --max-size',
  'under-min-size': 'it is under --min-size',
  'ignored-unsafe-link': 'it points out of the transfer (--safe-links)',
};

/** The words on either side of the path, where a server says that it skips one. */
const SPOKEN_SKIPS = (Object.keys(SKIPS) as NoticeKind[]).flatMap((kind) =>
  ['', 'file', 'directory'].map((detail) => [kind, ...`${noticeText(kind, '\0', detail)}\n`.split('\0')] as const),
);

const NOT_EMPTY = noticeText('not-empty', '');

export const isChange = ({ action }: Step): boolean => action !== 'keep' && action !== 'skip';

/**
 * Writes what an itemizing transfer reports into `plan`: the steps that are `wanted`. Given `hasAlternates`, a name
 * that is made without a change is a link into one of those.
 */
export function recordInto(plan: Plan, wanted = isChange, hasAlternates = false): EventSink {
  const add = (step: Step) => {
    // A file may be reported twice, and one that replaces another also as removed.
    const known = plan.stepFor(step.path)?.action;
    if (wanted(step) && known !== 'create' && known !== 'update') plan.add(step);
  };
  const skip = (path: ByteString, reason: NoticeKind) =>
    add({ path, action: 'skip', isDirectory: false, changes: 0, bytes: 0, reason });
  // A dry run may report the removal of a directory that a protected file would keep.
  const staying = new Set<ByteString>();
  const stay = (directory: ByteString) => {
    for (const path of staying.has(directory) ? [] : lineOf(directory)) staying.add(path);
  };
  return (event) => {
    if (event.type === 'item') {
      add(stepOf(event, hasAlternates));
      if (event.replacesNewer) plan.newer.add(pathOf(event.entry));
    } else if (event.type === 'deleted') {
      const { mode, size } = event;
      const path = event.path.replace(/^\.\//, '');
      if (staying.has(path)) return;
      add({ path, action: 'remove', isDirectory: isDirectory(mode), changes: 0, bytes: isRegular(mode) ? size : 0 });
    } else if (event.type === 'filtered') {
      plan.matchedRules.add(event.rule);
      if (event.side === 'receiver' && !event.rule.include) stay(splitPath(event.path)[0]);
    } else if (event.type === 'notice' && event.kind in SKIPS) skip(event.path, event.kind);
    else if (event.type === 'peer-text') {
      const { text } = event;
      if (text.startsWith(NOT_EMPTY)) stay(text.slice(NOT_EMPTY.length, -1));
      const spoken = SPOKEN_SKIPS.find(
        ([, before = '', after = '']) => text.startsWith(before) && text.endsWith(after),
      );
      if (spoken) skip(text.slice(spoken[1]?.length, -(spoken[2]?.length ?? 0)), spoken[0]);
    }
  };
}

function stepOf({ entry, changes, linkedTo }: ItemEvent, hasAlternates: boolean): Step {
  const isCreated = changes & Change.created || (hasAlternates && changes & Change.local);
  return {
    path: pathOf(entry),
    action: isCreated ? 'create' : changes & SIGNIFICANT_CHANGES || linkedTo ? 'update' : 'keep',
    isDirectory: isDirectory(entry.mode),
    changes,
    bytes: changes & Change.transfer ? entry.size : 0,
    linkedTo,
  };
}
