import type { ByteString } from '../../engine/core/bytes.ts';
import { pathOf } from '../../engine/core/entry.ts';
import type { CitedRule, EventSink, Side } from '../../engine/core/events.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { appliesTo, excludeRule, type Rule } from '../../engine/filter/rule.ts';
import { mayDelete } from '../../engine/options/deletion.ts';
import type { Plan } from '../../engine/plan/plan.ts';
import { derived, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';

/** A dry run that reports each name in its list, and reads no file. */
const NAMING = {
  dryRun: true,
  outFormat: '%i',
  itemize: 2,
  capturesErrors: true,
  streams: 1,
  checksum: false,
  links: true,
  update: false,
  existing: false,
  ignoreExisting: false,
  pruneEmptyDirs: false,
  minSize: undefined,
  maxSize: undefined,
  maxDelete: undefined,
} as const;

const spelled = ({ include, pattern }: CitedRule): ByteString => `${include ? '+' : '-'} ${pattern}`;

/** The user's rules that matched no name, at either end. */
export async function unusedRules(transfer: Transfer, plan: Plan, next: RunTransfer): Promise<ByteString[]> {
  const { rules, route, end } = transfer;
  const used = new Set([...plan.matchedRules].map(spelled));
  const isUnused = (rule: Rule) => !rule.builtIn && !rule.dirMerge && !rule.xattr && !used.has(spelled(rule));
  for (const side of ['sender', 'receiver'] as const) {
    if (side === 'sender' ? route.from.isHere : route.to.isHere || !mayDelete(end.settings)) continue;
    const doubtful = rules.filter((rule) => isUnused(rule) && appliesTo(rule, side, end.settings.deleteExcluded));
    // Where the other end's paths start is not known here.
    for (const rule of doubtful) if (rule.absolute) used.add(spelled(rule));
    if (doubtful.length > 0)
      await tryOutThere(transfer, side, new Set(doubtful), next, (rule) => used.add(spelled(rule)));
  }
  return [...new Set(rules.filter(isUnused).map(spelled))];
}

/** A server does not say which rules matched. So it is made to show what they hide, and they are tried on that here. */
async function tryOutThere(
  transfer: Transfer,
  side: Side,
  doubtful: Set<Rule>,
  next: RunTransfer,
  found: (rule: Rule) => void,
) {
  const isPull = side === 'sender';
  const filter = transfer.end.rules(transfer.rules).filterFor(side, '/');
  const rules = transfer.rules.flatMap((rule) => {
    if (!doubtful.has(rule) || rule.include || rule.absolute) return rule;
    // A directory need only be seen, and may be huge.
    const closed = excludeRule(`${rule.pattern.replace(/\/$/, '')}/*`, { sender: true });
    return [{ ...rule, include: true }, ...(isPull && !rule.negated ? [closed] : [])];
  });
  const tryOn = (path: ByteString, mode: number) => {
    const rule = path !== '.' && filter.match(path.replace(/^\.\//, ''), isDirectory(mode));
    if (rule) found(rule);
  };
  const listen: EventSink = (event) => {
    if (event.type === 'item' && isPull) tryOn(pathOf(event.entry), event.entry.mode);
    else if (event.type === 'deleted' && !isPull) tryOn(event.path, event.mode);
  };
  await next({ ...derived(transfer, NAMING), rules }, listen);
}
