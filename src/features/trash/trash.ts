import type { ByteString } from '../../engine/core/bytes.ts';
import { Change as Bits } from '../../engine/core/changes.ts';
import { NO_METADATA, pathOf } from '../../engine/core/entry.ts';
import { asSyncError, Exit, SyncError, UsageError } from '../../engine/core/errors.ts';
import type { EventSink, TransferEvent } from '../../engine/core/events.ts';
import { FileType } from '../../engine/core/mode.ts';
import { joinPath, partsOf, splitPath } from '../../engine/core/path.ts';
import { RECORD_FORMAT, TRASH } from '../../engine/core/trash.ts';
import type { Plan } from '../../engine/plan/plan.ts';
import { heldTo, makePlan } from '../../engine/session/planning.ts';
import type { Result } from '../../engine/session/runtime.ts';
import { derived, type Feature, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';
import { withNoteName } from '../snapshots/notes.ts';
import type { Change, Header, Keeping } from './record.ts';
import { folderOf, makeFolder, nameAfter, OLD, oldFilesOf, type Run, runsIn, writeRecord } from './runs.ts';
import { hasSameContent, hasSameTime, isFolder, isSame, type States, stateOf } from './state.ts';
import { namesByDirectory, Tree } from './tree.ts';

/** For each command, the run that was cut off and that its next try goes on with. */
const unfinished = new WeakMap<Transfer['command'], ByteString>();

/** --trash: plans the transfer, records what the plan touches, and then carries it out with backups. */
export const withTrash: Feature = async (transfer, emit, next) => {
  const { settings } = transfer.end;
  const { to, destination: top = '' } = transfer.route;
  const store = to.store?.store;
  if (store && !store.canMove && !store.hasHardLinks)
    throw new SyncError(Exit.unsupported, '--trash needs a store that can move or link files, and this one cannot');
  if (settings.dryRun) return next(transfer, emit);

  const { plan, forecast, heard, ...planned } = await rehearse(transfer, emit, next);
  const runs = await runsIn(to, top).catch((failure) => {
    if (isOneFile(plan, top)) return undefined;
    const { exitCode, message } = asSyncError(failure);
    throw new SyncError(exitCode, `--trash must be able to list the destination: ${message}`);
  });
  if (!runs && isOneFile(plan, top))
    throw new UsageError('--trash needs a directory as its destination: end the destination with a slash');
  if (!runs?.length && plan.goesInto('.')) await to.requireRemoval(top, '--trash');
  await emptyOld(transfer, runs ?? [], emit);
  if (!plan.goesInto('.')) {
    heard.forEach(emit);
    unfinished.delete(transfer.command);
    return planned;
  }

  // The real pass sees less of the source, and so may not say again all that the rehearsal did.
  const remarks = heard.filter(isRemark);
  const said = new Set(remarks.map((event) => JSON.stringify(event)));
  remarks.forEach(emit);
  const tree = new Tree(to, top, keepingOf(transfer));
  const listen: EventSink = (event) => {
    // A new destination has been made ahead, for the record's sake.
    if (!runs && event.type === 'item' && event.entry.name === '.')
      emit({ ...event, changes: Bits.created | Bits.local });
    else if (!isRemark(event) || !said.has(JSON.stringify(event))) emit(event);
  };
  const result = await withNoteName(0, carryOut);
  const { listed, totalSize } = planned.statistics;
  return { exitCode: result.exitCode || planned.exitCode, statistics: { ...result.statistics, listed, totalSize } };

  async function carryOut(note: ByteString): Promise<Result> {
    const { times, mkpath, fsync } = settings;
    const paths = pathsOf(plan);
    const before: States = runs ? await tree.inspect(paths) : new Map();
    const expected = changesOf(plan, paths, before, forecast);
    const header: Header = { format: RECORD_FORMAT, ...tree.keeping, continues: unfinished.get(transfer.command) };
    const run = nameAfter(runs ?? []);
    const discard = () => to.remove(joinPath(top, TRASH), [run]);
    const durably = fsync ? ['--fsync'] : [];

    const newTop = { ...NO_METADATA, mode: FileType.directory | 0o777, mtime: Math.floor(Date.now() / 1000) };
    const topState = before.get('') ?? { ...newTop, mode: (forecast.get('') ?? newTop).mode };
    await makeFolder(tree, run, topState, mkpath ? ['--mkpath'] : []);
    await writeRecord(tree, run, { header: { ...header, forecast: { times }, note }, changes: expected }, durably);
    unfinished.set(transfer.command, run);
    const backup = { directory: await oldFilesOf(tree, run), suffix: '' };
    const written = new Set<ByteString>();
    const result = await next(
      derived(narrowed(heldTo(plan, transfer), plan), { backup, trash: undefined }),
      (event) => {
        if (event.type === 'item') written.add(pathOf(event.entry));
        listen(event);
      },
    );
    unfinished.delete(transfer.command);

    const after = await tree.inspect(paths);
    const changes = expected.map((change) => {
      const found = after.get(change.path);
      // What someone else has put there during the run must not pass for the run's work.
      const isOurs = !found || written.has(change.path) || hasSameContent(found, change.after);
      return { ...change, after: isOurs ? found : change.before };
    });
    const isIdle = changes.every(
      ({ before, after }) => isSame(before, after) && (!before || !after || hasSameTime(before, after)),
    );
    if (isIdle && (await tree.list(`${TRASH}/${run}/${OLD}`)).size === 1 && !header.continues) await discard();
    else {
      await writeRecord(tree, run, { header, changes }, durably);
      emit({ type: 'trash', action: 'keep', folder: folderOf(top, run) });
    }
    return result;
  }
};

const isRemark = ({ type }: TransferEvent) => type === 'problem' || type === 'notice' || type === 'peer-text';

/** Gives also what each name is to become, and what the dry run said besides its changes. */
async function rehearse(transfer: Transfer, emit: EventSink, next: RunTransfer) {
  const forecast: States = new Map();
  const heard: TransferEvent[] = [];
  const listen: EventSink = (event) => {
    if (event.type === 'item') forecast.set(fromTop(pathOf(event.entry)), stateOf(event.entry));
    else if (event.type !== 'deleted' && (event.type !== 'filtered' || transfer.end.settings.debug.filter))
      heard.push(event);
  };
  try {
    return { ...(await makePlan(transfer, listen, next, false)), forecast, heard };
  } catch (failure) {
    heard.forEach(emit);
    throw failure;
  }
}

const fromTop = (path: ByteString) => (path === '.' ? '' : path);

/** Whether rsync would take a destination that is no directory for the new name of the only source. */
function isOneFile(plan: Plan, top: ByteString): boolean {
  const [first, another] = plan;
  return !top.endsWith('/') && !another && !first?.isDirectory;
}

function keepingOf({ end: { settings }, route }: Transfer): Keeping {
  const isToldToFake = (route.from.isHere || !route.to.isHere) && settings.remoteOptions.includes('--fake-super');
  const fakeSuper = isToldToFake || (route.to.isHere && settings.fakeSuper);
  return { acls: settings.acls, xattrs: settings.xattrs > 0, fakeSuper };
}

async function emptyOld({ end, route, command }: Transfer, runs: readonly Run[], emit: EventSink): Promise<void> {
  const oldest = Date.now() - (end.settings.trash ?? 0) * 1000;
  const names = runs
    .filter(({ name, time }) => time < oldest && name !== unfinished.get(command))
    .map(({ name }) => name);
  const top = route.destination ?? '';
  if (names.length > 0) await route.to.remove(joinPath(top, TRASH), names);
  for (const name of names) emit({ type: 'trash', action: 'empty', folder: folderOf(top, name) });
}

/** A file that gains a hard link is touched too. */
const namesIn = (plan: Plan) =>
  namesByDirectory([...plan].flatMap(({ path, linkedTo }) => [fromTop(path), linkedTo ?? '']));

/** With the directories above them, each directory before what is in it. */
function pathsOf(plan: Plan): ByteString[] {
  const names = namesIn(plan);
  const paths = ['', ...[...names].flatMap(([parent, own]) => [...own].map((name) => joinPath(parent, name)))];
  const inside = paths.find((path) => partsOf(path).includes(TRASH));
  if (inside) throw new SyncError(Exit.fileSelection, `--trash cannot be used to send "${inside}"`);
  return paths.sort();
}

function changesOf(plan: Plan, paths: readonly ByteString[], before: States, forecast: States): Change[] {
  const lost = new Set<ByteString>();
  return paths.flatMap((path) => {
    const { action, changes = 0 } = plan.stepFor(path || '.') ?? {};
    const was = before.get(path);
    // A disk that folds names has it under another spelling. It must not pass for one that the run made.
    if (lost.has(splitPath(path)[0]) || (action === 'update' && !was)) {
      lost.add(path);
      return [];
    }
    const isReplaced = action === 'remove' || (!isFolder(was) && (changes & (Bits.transfer | Bits.local)) !== 0);
    const after =
      action === 'remove' ? undefined : (forecast.get(path) ?? was ?? { ...NO_METADATA, mode: FileType.directory });
    return { path, before: was, after, isReplaced: isReplaced || undefined };
  });
}

/** Spares a source here its second scan: only a directory that loses something is read whole. */
function narrowed(transfer: Transfer, plan: Plan): Transfer {
  const { pruneEmptyDirs, remoteOptions } = transfer.end.settings;
  if (!transfer.route.from.isHere || pruneEmptyDirs || remoteOptions.length > 0) return transfer;
  const names = namesIn(plan);
  const swept = new Set(Array.from(plan.stepsTo('remove'), ({ path }) => splitPath(path)[0]));
  const outer = transfer.end.settings.partialNames;
  return derived(transfer, {
    partialNames: (path) => (swept.has(path) ? outer?.(path) : [...(names.get(path) ?? [])]),
  });
}
