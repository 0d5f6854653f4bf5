import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError, UsageError } from '../../engine/core/errors.ts';
import { createStatistics, type EventSink } from '../../engine/core/events.ts';
import { joinPath, lineOf, splitPath } from '../../engine/core/path.ts';
import { TRASH } from '../../engine/core/trash.ts';
import { CONNECTING } from '../../engine/options/table/wire.ts';
import type { Feature, Transfer } from '../../engine/session/transfer.ts';
import { isLive } from '../snapshots/notes.ts';
import { readRecord } from './record.ts';
import { type Reversal, reversalOf } from './reversal.ts';
import { folderOf, MAX_RECORD_BYTES, OLD, oldFilesOf, RECORD, runsIn, UNSURE, WHOLE } from './runs.ts';
import { hasSameShape, hasSameTime, isFolder, isSame, type State, type States } from './state.ts';
import { Tree } from './tree.ts';

/** Besides those for connecting. An undo takes back all of a run, so it has no use for the rest. */
const TAKEN =
  `undo force dry-run verbose quiet json itemize-changes human-readable 8-bit-output log-file archive compress fs dest-fs
  protocol timeout retry password-file contimeout secluded-args insecure-links super fake-super`.split(/\s+/);

/** --undo: takes back the last run that has a record, with the tries that led to it. */
export const withUndo: Feature = async (transfer, emit) => {
  const { from: end, sources, destination } = transfer.route;
  const [top, another] = sources;
  if (top === undefined || (another ?? destination) !== undefined)
    throw new UsageError('--undo takes one path: the destination');
  const unfit = transfer.command.given.find(
    ({ option }) => !TAKEN.includes(option.names[0] ?? '') && !CONNECTING.options.includes(option),
  );
  if (unfit) throw new UsageError(`--undo cannot be used with ${unfit.name.length > 1 ? '--' : '-'}${unfit.name}`);

  let last: Awaited<ReturnType<typeof undoRun>>;
  let exitCode: number = Exit.ok;
  for (const { name } of (await runsIn(end, top)) ?? []) {
    if (last && last.continues !== name) continue;
    const undone = await undoRun(transfer, top, name, emit);
    if (undone?.hasLeft) exitCode = Exit.partial;
    last = undone ?? last;
  }
  if (!last)
    throw new SyncError(
      Exit.fileSelection,
      `nothing to undo: "${joinPath(top, TRASH)}" has no run of --trash. Give the destination of a run that had that option`,
    );
  return { exitCode, statistics: createStatistics() };
};

/** Undefined if the run has no record. Each step may be taken again, so the record goes last. */
async function undoRun(transfer: Transfer, top: ByteString, run: ByteString, emit: EventSink) {
  const { from: end } = transfer.route;
  const folder = folderOf(top, run);
  const content = (await end.fetch(folder, [RECORD], MAX_RECORD_BYTES))?.get(RECORD);
  if (!content) return undefined;
  const record = readRecord(content, `${folder}/${RECORD}`);
  const tree = new Tree(end, top, record.header);
  const kept = await tree.list(`${TRASH}/${run}`);
  const { note } = record.header;
  if (note !== undefined && !transfer.end.settings.force && isLive(note, kept.get(RECORD)?.mtime ?? 0)) {
    const advice = 'Stop it or let it end; if it has been killed, add --force';
    throw new SyncError(Exit.fileSelection, `--undo: the run of "${folder}" may still be at work. ${advice}`);
  }
  const old = new Map(
    [...kept].flatMap(([path, state]) => (path.startsWith(`${OLD}/`) ? [[path.slice(OLD.length + 1), state]] : [])),
  );
  const paths = record.changes.map(({ path }) => path);
  const now = await tree.inspect(paths, true);
  const reversal = reversalOf({ record, written: kept.get(RECORD) as State, isWhole: kept.has(WHOLE), now, old });
  const { removals, unsure, returns, wanted, left } = reversal;

  if (!transfer.end.settings.dryRun) {
    // Removals come first, and need no room on the disk.
    if (kept.has(WHOLE)) await end.remove(folder, [WHOLE]);
    await exchange(tree, run, reversal);
    const linked = await tree.inspect(paths);
    for (const [path, state] of returns)
      if (!hasSameShape(linked.get(path), state)) left.set(path, 'could not be put back');
    // Before the attributes: rsync makes a file writable in order to remove one of its names.
    const copies = [...old.keys()].filter((path) => !isFolder(old.get(path)));
    const spent = copies.filter((path) => returns.has(path) && !left.has(path));
    const isSpent = spent.length === copies.length;
    const names = isSpent ? [...old.keys()].filter((path) => !path.includes('/')) : spent;
    if (names.length > 0) await end.remove(`${folder}/${OLD}`, names);
    await setAttributes(tree, wanted, await tree.inspect(paths));
    await end.remove(folder, [RECORD]);
    if (isSpent && unsure.size === 0 && !kept.has(UNSURE)) await end.remove(joinPath(top, TRASH), [run]);
  }

  const isRestored = (path: ByteString) =>
    returns.has(path) || (wanted.has(path) && !isSame(now.get(path), wanted.get(path)));
  const restored = paths.filter((path) => isRestored(path) && !left.has(path));
  const removed = [...removals, ...unsure].filter((path) => !returns.has(path));
  for (const path of removed) emit({ type: 'undo', action: 'remove', path });
  for (const path of restored) emit({ type: 'undo', action: 'restore', path: path || '.' });
  for (const [path, reason] of left) {
    const copy = old.has(path) && !isFolder(old.get(path)) ? `; its older version stays in ${folder}/${OLD}` : '';
    emit({
      type: 'problem',
      severity: 'error',
      side: 'receiver',
      message: `"${path || '.'}" is left alone: it ${reason}${copy}`,
    });
  }
  emit({ type: 'trash', action: 'undo', folder, restored: restored.length, removed: removed.length, left: left.size });
  return { continues: record.header.continues, hasLeft: left.size > 0 };
}

/** Takes away what the run made, and puts back what it took. */
async function exchange(tree: Tree, run: ByteString, { removals, unsure, returns }: Reversal): Promise<void> {
  const aboveUnsure = new Set([...unsure].flatMap(lineOf));
  const remove = (names: ByteString[], backupDir?: ByteString) => {
    const all = new Set(names);
    const tops = names.filter((path) => !all.has(splitPath(path)[0]));
    return tops.length > 0 && tree.end.remove(tree.top, tops, backupDir);
  };
  await remove([...removals].filter((path) => !aboveUnsure.has(path)));
  const basis = returns.size + unsure.size > 0 ? await oldFilesOf(tree, run) : '';
  await remove([...unsure], joinPath(splitPath(basis)[0], UNSURE));
  await remove([...removals].filter((path) => aboveUnsure.has(path)));
  // Directories and symlinks are made, and the other files are linked from the run's folder.
  if (returns.size > 0) await tree.send(returns, ['--ignore-existing', `--link-dest=${basis}`]);
}

async function setAttributes(tree: Tree, wanted: States, now: States): Promise<void> {
  const settings: States = new Map();
  for (const [path, state] of wanted) {
    const current = now.get(path);
    if (!current || !hasSameShape(current, state) || (isSame(current, state) && hasSameTime(current, state))) continue;
    for (const above of [...lineOf(path), '']) if (!settings.has(above)) settings.set(above, now.get(above) as State);
    settings.set(path, state);
  }
  if (settings.size > 0) await tree.setAttributes(settings);
}
