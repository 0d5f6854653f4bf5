import type { ByteString } from '../core/bytes.ts';
import { Change } from '../core/changes.ts';
import { type Entry, pathOf } from '../core/entry.ts';
import { isDirectory } from '../core/mode.ts';
import { lineOf, partsOf, splitPath } from '../core/path.ts';
import { patternFor } from '../filter/gitignore.ts';
import { excludeRule, type Rule } from '../filter/rule.ts';
import type { Bounds } from '../options/settings.ts';
import type { Plan } from './plan.ts';

/** What holds a transfer to the plan. `side` is the one that sees to it: the receiver, if that is here. */
export function boundsOf(plan: Plan, side: Bounds['side']): Bounds {
  // A link can be made only to a file of the same transfer.
  const joined = new Set<ByteString>();
  for (const { linkedTo } of plan) for (const path of lineOf(linkedTo ?? '')) joined.add(path);
  const covers = (entry: Entry) => {
    const path = pathOf(entry);
    const action = plan.stepFor(path)?.action;
    if (action) return (action === 'remove') === (entry.mode === 0);
    return joined.has(path) || (isDirectory(entry.mode) && plan.goesInto(path));
  };
  const holders = holdersOfRemovals(plan);
  return {
    side,
    covers,
    mayWrite(entry, isThere) {
      const changes = plan.stepFor(pathOf(entry))?.changes ?? 0;
      return (changes & (Change.transfer | Change.local)) !== 0 && !(isThere && changes & Change.created);
    },
    mayRemove: (path) => holders.has(path) || plan.stepFor(path)?.action === 'remove',
  };
}

/** Rules that let a receiver on another machine remove what the plan does, and protect all else. */
export function removalRules(plan: Plan): Rule[] {
  const risk = (path: ByteString, isDirectory: boolean) =>
    excludeRule(patternFor(partsOf(path), isDirectory ? '/' : ''), { include: true, receiver: true });
  return [
    ...Array.from(holdersOfRemovals(plan), (path) => risk(path, true)),
    ...Array.from(plan.stepsTo('remove'), ({ path, isDirectory }) => risk(path, isDirectory)),
    excludeRule('*', { receiver: true }),
  ];
}

/** A receiver does not go into an extra directory that is protected, so even one that is to stay must not be. */
function holdersOfRemovals(plan: Plan): Set<ByteString> {
  const holders = new Set<ByteString>();
  for (const { path } of plan.stepsTo('remove')) {
    for (let [above] = splitPath(path); above !== '' && !holders.has(above); [above] = splitPath(above))
      holders.add(above);
  }
  return holders;
}
