import type { ByteString } from '../core/bytes.ts';
import { Change, SIGNIFICANT_CHANGES } from '../core/changes.ts';
import { lineOf, splitPath } from '../core/path.ts';
import type { PlanEvent, PlannedChange, Preview } from '../core/preview.ts';
import type { Plan } from './plan.ts';

const LARGEST_REMOVALS = 5;

export function previewOf(plan: Plan, unusedRules: readonly ByteString[]): Preview {
  let directoryTimes = 0;
  for (const { isDirectory, changes } of plan.stepsTo('update'))
    if (isDirectory && (changes & SIGNIFICANT_CHANGES) === Change.time) directoryTimes++;
  const update = plan.total('update');
  return {
    summary: {
      type: 'plan',
      create: plan.total('create'),
      update: { ...update, count: update.count - directoryTimes },
      remove: plan.total('remove'),
      directoryTimes,
      largestRemovals: largestRemovals(plan),
      newer: [...plan.newer],
      unusedRules,
    },
    changes: {
      *[Symbol.iterator]() {
        for (const { action, path, isDirectory } of plan) yield { action, path, isDirectory } as PlannedChange;
      },
    },
  };
}

/** A directory that goes whole counts with all that is in it. Any other name counts for the directory that holds it. */
function largestRemovals(plan: Plan): PlanEvent['largestRemovals'] {
  const totals = new Map<ByteString, { path: ByteString; count: number; bytes: number | undefined }>();
  let [last, path]: [ByteString | undefined, ByteString] = [undefined, ''];
  for (const step of plan.stepsTo('remove')) {
    const directory = step.isDirectory ? step.path : splitPath(step.path)[0];
    if (directory !== last)
      path = lineOf(directory).findLast((each) => plan.stepFor(each)?.action === 'remove') ?? (directory || '.');
    last = directory;
    const { count = 0, bytes } = totals.get(path) ?? { bytes: 0 };
    const sum = bytes === undefined || step.bytes === undefined ? undefined : bytes + step.bytes;
    totals.set(path, { path, count: count + 1, bytes: sum });
  }
  const all = [...totals.values()];
  const hasSizes = all.every(({ bytes }) => bytes !== undefined);
  return all
    .map((total) => (hasSizes ? total : { ...total, bytes: undefined }))
    .sort((a, b) => (b.bytes ?? 0) - (a.bytes ?? 0) || b.count - a.count)
    .slice(0, LARGEST_REMOVALS);
}
