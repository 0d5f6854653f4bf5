import type { ByteString } from '../engine/core/bytes.ts';
import { Change } from '../engine/core/changes.ts';
import type { CitedRule, Side } from '../engine/core/events.ts';
import { lineOf } from '../engine/core/path.ts';
import { shownPath } from '../engine/core/windows.ts';
import type { Rule } from '../engine/filter/rule.ts';
import { Plan, type Step } from '../engine/plan/plan.ts';
import { recordInto, SKIPS } from '../engine/plan/record.ts';
import type { Verdict } from '../engine/session/runtime.ts';
import type { Feature, Transfer } from '../engine/session/transfer.ts';
import { transferPathsOf } from './spellings.ts';

type Finding = Pick<Verdict, 'verdict' | 'reason'>;

const DIFFERENCES = {
  value: 'content',
  size: 'size',
  time: 'time',
  permissions: 'permissions',
  owner: 'owner',
  group: 'group',
  acl: 'ACL',
  xattr: 'extended attributes',
  atime: 'access time',
} as const;

/** --why: reads a dry run's plan. Of the paths that the question may mean, it answers for the first that the run meets. */
export const withVerdict: Feature = async (transfer, emit, next) => {
  const { route, end } = transfer;
  const asked = end.settings.why ?? '';
  const paths = transferPathsOf(asked, route, end);
  const relevant = new Set(paths.flatMap(lineOf));
  const [plan, hits] = [new Plan(), new Map<string, CitedRule>()];
  const record = recordInto(plan, ({ path }) => relevant.has(path));
  const result = await next(transfer, (event) => {
    if (event.type === 'filtered' && relevant.has(event.path)) hits.set(`${event.side} ${event.path}`, event.rule);
    record(event);
    emit(event);
  });
  const traces = paths.map((path) => traceOf(transfer, plan, hits, path));
  const trace = traces.find(({ found }) => found) ?? traces.find(({ isFiltered }) => isFiltered) ?? traces[0];
  const outside: Finding = { verdict: 'skipped', reason: 'it is in neither the source nor the destination' };
  return { ...result, verdict: { type: 'why', path: shownPath(asked), ...(trace?.finding ?? outside) } };
};

/** What the plan says of one path of the transfer. `hits` are the rules that were met, by side and path. */
function traceOf({ end, rules, cvsRules }: Transfer, plan: Plan, hits: Map<string, CitedRule>, path: ByteString) {
  const line = lineOf(path).reverse();
  const isDirectory = /\/\.?$/.test(end.settings.why ?? '');
  const isFiltered = line.some((name) => hits.has(`sender ${name}`) || hits.has(`receiver ${name}`));
  const protection = end.settings.delete && exclusion('receiver');
  const absence = `the source does not list it${protection ? `, and a copy is kept because ${protection}` : ''}`;
  const found = planned();
  const finding: Finding = found ?? { verdict: 'skipped', reason: exclusion('sender') ?? absence };
  return { isFiltered, found, finding };

  function planned(): Finding | undefined {
    const step = plan.stepFor(path);
    if (step?.action === 'remove')
      return { verdict: 'deleted', reason: exclusion('sender') ?? 'the source does not have it' };
    if (step && !step.reason) return judge(step);
    const skipped = line.map((name) => plan.stepFor(name)).find((each) => each?.reason);
    const parent = skipped?.path === path ? '' : `its parent ${skipped?.path}/ is: `;
    return skipped?.reason && { verdict: 'skipped', reason: parent + SKIPS[skipped.reason] };
  }

  function judge({ action, changes }: Step): Finding {
    const { checksum, sizeOnly, ignoreTimes } = end.settings;
    if (action === 'keep') {
      const same = checksum ? 'content' : sizeOnly ? 'size' : 'size and time';
      return {
        verdict: 'skipped',
        reason:
          changes & Change.matched ? 'an alternate destination has it' : `the destination's copy has the same ${same}`,
      };
    }
    const names = Object.entries(DIFFERENCES).flatMap(([bit, name]) =>
      changes & Change[bit as keyof typeof DIFFERENCES] ? name : [],
    );
    const differs =
      names.length > 0
        ? `it differs in ${names.join(', ')}`
        : ignoreTimes
          ? '-I updates every file'
          : 'it is to be updated';
    const reason = changes & Change.created ? 'the destination does not have it' : differs;
    const rule = hits.get(`sender ${path}`);
    if (changes & (Change.transfer | Change.local | Change.created))
      return { verdict: 'sent', reason: reason + (rule ? `; ${cite(rule)} includes it` : '') };
    return { verdict: 'skipped', reason: `only its attributes would be set: ${reason}` };
  }

  /** An end on this machine has said which rule it met. For the other, the rules that we give it are tried here. */
  function exclusion(side: Side): ByteString | undefined {
    const filter = end.rules([...rules, ...cvsRules]).filterFor(side, '/');
    for (const name of line) {
      const isParent = name !== path;
      const rule = hits.get(`${side} ${name}`) ?? filter.match(name, isParent || isDirectory);
      if (rule?.include === false)
        return `${cite(rule)} ${side === 'sender' ? 'excludes' : 'protects'} ${isParent ? `its parent ${name}/` : 'it'}`;
    }
    return undefined;
  }
}

function cite({ include, pattern, place = 'from an option', line, written }: CitedRule & Pick<Rule, 'line'>) {
  return `the rule "${written ?? `${include ? '+' : '-'} ${pattern}`}" (${line ? `${place}:${line}` : place})`;
}
