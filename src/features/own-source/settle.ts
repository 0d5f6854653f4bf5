import type { ByteString } from '../../engine/core/bytes.ts';
import type { Doubt } from '../../engine/core/doubt.ts';
import { asSyncError, Exit, UsageError } from '../../engine/core/errors.ts';
import { addStatistics, type EventSink } from '../../engine/core/events.ts';
import { joinPath, lineOf, partsOf, splitPath } from '../../engine/core/path.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule } from '../../engine/filter/rule.ts';
import { harmOfSecondPass } from '../../engine/options/second-pass.ts';
import type { Plan } from '../../engine/plan/plan.ts';
import { makePlan } from '../../engine/session/planning.ts';
import type { Result } from '../../engine/session/runtime.ts';
import type { Changes } from '../../engine/session/setup.ts';
import { derived, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';
import { type Guard, keyOf } from './guard.ts';
import { destinationHas, findSame } from './markers.ts';
import { basesOf, type Landing, mayBeAnywhere } from './places.ts';

/** The first pass has told these. */
const OPENING = ['started', 'agreed', 'requested', 'list-start', 'list-end'];
const LISTING = { listed: undefined, totalSize: 0, listBytes: 0, listBuildMilliseconds: 0, listSendMilliseconds: 0 };
const BY_OWN_PATHS = 'Both are on one machine: run the command there, with its own paths';

const LEFT_OUT = { move: 'removing no source file from', delete: 'deleting nothing in', write: 'copying nothing into' };
const BECAUSE = {
  move: ': the destination is the source, so these are the only copies',
  delete: ', which this transfer also reads as a source',
  write: `, which is the source. ${BY_OWN_PATHS}`,
};

/** For what a far receiver would do before it could be heard. Once for a command. */
export async function refuseOverlap(
  transfer: Transfer,
  landings: readonly Landing[],
  next: RunTransfer,
): Promise<void> {
  const { destination = '' } = transfer.route;
  const question = `overlap ${destination} ${landings.map(({ place }) => place)}`;
  const known = transfer.end.runtime.logins?.remember(question, () => ({ areApart: false }));
  if (known?.areApart) return;
  const given = new Map(landings.flatMap(({ sign }) => (sign ? [[sign, undefined]] : [])));
  const signs = given.size > 0 ? await destinationHas(transfer, destination, given) : [];
  const doubts: Doubt[] = landings.filter(({ sign }) => !sign || signs.includes(sign));
  if (mayBeAnywhere(transfer)) doubts.push(...(await doubtfulRemovals(transfer, next)));
  const [same] = doubts.length > 0 ? await findSame(transfer, doubts) : [];
  if (same)
    throw new UsageError(
      `this transfer would change its own source, in "${joinPath(destination, same.place)}". ${BY_OWN_PATHS}`,
    );
  if (known) known.areApart = true;
}

async function doubtfulRemovals(transfer: Transfer, next: RunTransfer): Promise<Doubt[]> {
  const { plan } = await makePlan(derived(transfer, { maxDelete: undefined }), () => {}, next, false);
  const removed = new Set(Array.from(plan.stepsTo('remove'), ({ path }) => path));
  if (removed.size === 0) return [];
  return [
    ...[...(await losingSourceNames(transfer, removed))].map((place) => ({ step: 'delete', place, name: '' }) as const),
    ...lineOf(gainingMost(plan, removed)).map((name) => ({ step: 'delete', place: '', name }) as const),
  ];
}

/** The directories below the destination's top that would lose a name which the source has at its own. */
async function losingSourceNames(transfer: Transfer, removed: ReadonlySet<ByteString>): Promise<Set<ByteString>> {
  const deep = [...removed].map(splitPath).filter(([place]) => place !== '');
  const names = new Set<ByteString>();
  for (const base of deep.length > 0 ? basesOf(transfer) : [])
    for (const { name } of (await transfer.route.from.list(base)) ?? []) names.add(name);
  return new Set(deep.filter(([, name]) => names.has(name)).map(([place]) => place));
}

/** A destination in the source would get what it loses once more, further down: in the directory that this gives. */
function gainingMost(plan: Plan, removed: ReadonlySet<ByteString>): ByteString {
  const gains = new Map<ByteString, number>([['', 0]]);
  for (const { path } of plan.stepsTo('create'))
    for (const place of lineOf(splitPath(path)[0]))
      if (removed.has(path.slice(place.length + 1))) gains.set(place, (gains.get(place) ?? 0) + 1);
  return [...gains].reduce((most, each) => (each[1] > most[1] ? each : most))[0];
}

/** After a pass that has held steps back: reports those that would harm the source, and has the others made. */
export async function settle(guard: Guard, transfer: Transfer, emit: EventSink, first: Result): Promise<Result> {
  const { end, route, signal } = transfer;
  const { statistics } = first;
  let { exitCode } = first;
  const report = (doubts: readonly Doubt[], why?: string) => {
    for (const step of new Set(doubts.map((doubt) => doubt.step))) {
      const [one, ...more] = doubts.filter((doubt) => doubt.step === step).map(({ place }) => place);
      const path = joinPath(route.destination ?? '', one ?? '');
      const shown =
        (route.to.isOnDisk ? end.paths.quote(path) : `"${path}"`) + (more[0] ? ` and ${more.length} more` : '');
      const severity = step === 'delete' && why === undefined ? 'warning' : 'error';
      const message = `rsync: ${LEFT_OUT[step]} ${shown}${why ?? BECAUSE[step]}`;
      emit({ type: 'problem', severity, side: 'receiver', message });
      if (severity === 'error') exitCode ||= Exit.partial;
    }
  };
  const asked = new Set<string>();
  const settleAll = async () => {
    for (;;) {
      const doubts = [...guard.held.values()].filter((doubt) => !asked.has(keyOf(doubt)));
      for (const doubt of doubts) asked.add(keyOf(doubt));
      if (doubts.length === 0) return;
      let same: Set<Doubt>;
      try {
        same = new Set(await findSame(transfer, doubts));
      } catch (failure) {
        signal.throwIfAborted();
        const advice = 'If ssh needs a password, add --retry=1, which keeps one login';
        return report(
          doubts,
          `, which might be the source. It could not be checked: ${asSyncError(failure).message}. ${advice}`,
        );
      }
      report([...same]);
      const others = doubts.filter((doubt) => !same.has(doubt));
      const deleted = Object.values(statistics.deleted).reduce((sum, count) => sum + count);
      const rest = furtherPass(transfer, others, deleted);
      const { removeSourceFiles, existing, ignoreExisting } = rest.end.settings;
      const isHarmful = !(existing && ignoreExisting) && harmOfSecondPass(rest.end.settings, 'moved', 'halfWritten');
      const isDue = ({ step }: Doubt) => !isHarmful && (step === 'move' || !removeSourceFiles);
      const [due, left] = [others.filter(isDue), others.filter((doubt) => !isDue(doubt))];
      report(
        left,
        ', which looked like the source. It is not, but these options allow no second pass; see to it by hand',
      );
      if (due.length === 0) return;
      for (const doubt of due) guard.cleared.add(keyOf(doubt));
      const result = await guard.pass(rest, (event) => OPENING.includes(event.type) || emit(event));
      addStatistics(statistics, { ...result.statistics, ...LISTING });
      exitCode ||= result.exitCode;
    }
  };
  await (end.runtime.logins?.share(settleAll, { isSilent: true }) ?? settleAll());
  return { ...first, exitCode };
}

/** It does little besides these steps, and does not take the first pass's backups for extra files. */
function furtherPass(transfer: Transfer, doubts: readonly Doubt[], deleted: number): Transfer {
  const backups = partsOf(transfer.end.settings.backup?.directory ?? '');
  const rules = backups.length > 0 ? [excludeRule(patternFor(backups), { receiver: true, builtIn: true })] : [];
  return { ...derived(transfer, changesFor(doubts, transfer, deleted)), rules: [...rules, ...transfer.rules] };
}

function changesFor(doubts: readonly Doubt[], { end: { settings } }: Transfer, deleted: number): Changes {
  const maxDelete = settings.maxDelete === undefined ? undefined : Math.max(0, settings.maxDelete - deleted);
  const common = { maxDelete, batch: undefined, motd: false };
  if (settings.removeSourceFiles) {
    // The files that have been moved are missing from the source now, and that has changed its directories' times.
    const noDeletion = { delete: undefined, deleteExcluded: false, missingArgs: 'ignore' } as const;
    return { ...common, ...noDeletion, ignoreTimes: false, omitDirTimes: true };
  }
  return doubts.some(({ step }) => step === 'write') ? common : { ...common, existing: true, ignoreExisting: true };
}
