// --snapshot and --keep. Every transfer goes into a directory that this run has just made, so that no option and no
// receiver can change a file that an earlier snapshot shares.

import { setTimeout } from 'node:timers/promises';
import type { ByteString } from '../../engine/core/bytes.ts';
import { secondsNow } from '../../engine/core/clock.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { FileType, isSymlink } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import type { Result } from '../../engine/session/runtime.ts';
import type { Changes } from '../../engine/session/setup.ts';
import { derived, type Feature, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';
import { eventOf, flagName, isWhole, LATEST, newestWhole, partialName, wholeName } from './names.ts';
import { withNoteName } from './notes.ts';
import { prunable } from './retention.ts';
import { into, listerOf, refusalOfEmptied } from './sources.ts';
import { type Contents, SnapshotStore } from './store.ts';

/** Each is searched for every new file. */
const MOST_PARTIALS_LINKED = 8;
/** The name under which a receiver makes the new `latest`. */
const UNFINISHED_LATEST = new RegExp(`^\\.${LATEST}\\.[A-Za-z0-9]{6}$`);

const isGood = ({ exitCode }: Result) => exitCode === Exit.ok || exitCode === Exit.vanished;

export const timeOf = ({ end: { settings } }: Transfer): number =>
  typeof settings.snapshot === 'number' ? settings.snapshot : secondsNow();

export const withSnapshot: Feature = (transfer, emit, next) => {
  const time = timeOf(transfer);
  return withNoteName(time, (note) => takeSnapshot(transfer, emit, next, time, note));
};

async function takeSnapshot(transfer: Transfer, emit: EventSink, next: RunTransfer, time: number, note: ByteString) {
  const store = new SnapshotStore(transfer.route.to, transfer.route.destination ?? '', transfer.end.paths);
  const isTimeGiven = transfer.end.settings.snapshot !== 'now';
  const mounted = store.end.store?.store;
  if (mounted && !(mounted.hasHardLinks && mounted.holds(FileType.symlink))) throw store.cannotLink();
  const { exists, entries } = await store.read();
  const latest = entries.get(LATEST);
  if (latest && !isSymlink(latest.mode))
    throw new SyncError(Exit.fileSelection, `--snapshot: ${store.quote(LATEST)} is not a symlink; move it away`);
  if (!latest) await store.end.requireRemoval(store.path, '--snapshot');
  if (!exists) await store.claim('', ...(transfer.end.settings.mkpath ? ['--mkpath'] : []));
  /** How --link-dest spells the store. */
  let spelling: ByteString;
  let result: Result;
  try {
    spelling = await store.enter(note);
    result = await take();
  } catch (failure) {
    // The first failure is the one to report, and a later run removes a note that is left.
    await Promise.allSettled([store.removeNames([note])]);
    throw failure;
  }
  await store.removeNames([note]);
  return result;

  async function take(): Promise<Result> {
    const { snapshots, notes, entries } = await contentsBefore();
    const base = newestWhole(snapshots, time) ?? snapshots.findLast(isWhole);
    // A partial one may go at any moment if its run is still at work, or if a whole one has overtaken it.
    const busy = notes.filter(({ name, isLive }) => isLive && name !== note).map((note) => note.time);
    const since = newestWhole(snapshots)?.time ?? Number.NEGATIVE_INFINITY;
    const partials = snapshots.filter(
      (each) => each.kind === 'partial' && !busy.includes(each.time) && (each.time > since || each.time === time),
    );
    let number = 1;
    while (entries.has(partialName(time, number)) || !(await store.claim(partialName(time, number)))) number++;
    const work = partialName(time, number);

    const alternates = [...partials.slice(0, MOST_PARTIALS_LINKED), ...(base ? [base] : [])].map(({ name }) => name);
    const result = await copyInto(work, alternates, emit);
    if (!isGood(result)) return leave(work, result);
    const refusal = base && (await refusalOfEmptied(transfer, store, base.name, listerOf(store, work)));
    if (refusal) {
      await store.removeNames([work]);
      throw refusal;
    }
    const made = await makeWhole(work, time);
    if (typeof made !== 'number') return leave(work, { ...result, exitCode: made.exitCode });
    const contents = await store.pointLatest();
    emit(eventOf('create', { name: wholeName(made), time: made, kind: 'whole' }));
    // A name that was renamed away may be another run's by now.
    await prune(contents, made, store.end.isOnDisk ? undefined : work);
    return { ...result, exitCode: Exit.ok };
  }

  /** Sees to it that a time which was given is free. */
  async function contentsBefore(): Promise<Contents> {
    const contents = await store.read();
    if (!isTimeGiven) return contents;
    const flag = contents.snapshots.find(({ name }) => name === flagName(time));
    if (flag && (await clearNotes(contents))) await store.remove([flag]);
    else if (flag || contents.entries.has(wholeName(time))) throw taken();
    return contents;
  }

  function copyInto(name: ByteString, alternates: readonly ByteString[], emit: EventSink, more: Changes = {}) {
    const { partial, partialDir, streams } = transfer.end.settings;
    const directories = alternates.map((each) => joinPath(spelling, each));
    const copy = derived(into(transfer, store, name), {
      alternates: directories.length > 0 ? { use: 'link', directories } : undefined,
      ...{ delete: undefined, deleteExcluded: false, delayUpdates: false, retries: 0 },
      // The next run finds half of a file only under the file's own name.
      ...(streams === 1 && { partial: partial || partialDir !== undefined, partialDir: undefined }),
      ...more,
    });
    return next(copy, emit);
  }

  /** Gives the time that the snapshot has got, or the transfer that failed. */
  async function makeWhole(work: ByteString, time: number): Promise<number | Result> {
    while (!(await claimTime(time, work))) {
      if (isTimeGiven) {
        await store.removeNames([work]);
        throw taken();
      }
      if (++time > secondsNow()) await setTimeout(1000 - (Date.now() % 1000));
      transfer.signal.throwIfAborted();
    }
    if (store.end.isOnDisk) return time;

    // rsync cannot rename a directory, so the tree is made once more, of links. The flag comes off in one step.
    const complain: EventSink = (event) => {
      if (event.type === 'problem' || (event.type === 'peer-text' && event.stream === 'error')) emit(event);
    };
    const quick = { checksum: false, ignoreTimes: false, streams: 1 };
    const linked = await copyInto(wholeName(time), [work], complain, quick);
    if (!isGood(linked)) {
      await store.remove([{ name: flagName(time), time, kind: 'flag' }]);
      return linked;
    }
    await checkedContents();
    await store.removeNames([flagName(time)]);
    return time;
  }

  /** On disk, that makes the snapshot whole. Elsewhere it leaves an empty directory and its flag. */
  async function claimTime(time: number, work: ByteString): Promise<boolean> {
    const [name, flag] = [wholeName(time), flagName(time)];
    const { entries } = await checkedContents();
    if (entries.has(name) || entries.has(flag)) return false;
    if (store.end.isOnDisk) return store.rename(work, name, true);
    if (!(await store.claim(flag))) return false;
    if (await store.claim(name)) return true;
    await store.removeNames([flag]);
    return false;
  }

  async function checkedContents(): Promise<Contents> {
    const contents = await store.read();
    if (contents.entries.has(note)) return contents;
    throw new SyncError(Exit.fileIo, `--snapshot: another run has taken this one for dead; run it again`);
  }

  function leave(name: ByteString, result: Result): Result {
    emit(eventOf('create', { name, time, kind: 'partial' }));
    return result;
  }

  async function prune(contents: Contents, made: number, work: ByteString | undefined): Promise<void> {
    const all = prunable(contents.snapshots, made, transfer.end.settings.keep);
    const others = all.filter(({ name }) => name !== work);
    const isAlone = await clearNotes(contents);
    await store.remove(isAlone ? all : all.filter(({ name }) => name === work));
    for (const snapshot of isAlone ? others : []) emit(eventOf('prune', snapshot));
    const live = contents.notes.find(({ name, isLive }) => isLive && name !== note);
    if (!live || !others.some(isWhole)) return;
    const message = `--snapshot: pruning waits for a later run, since ${store.quote(live.name)} shows another at work`;
    emit({ type: 'problem', severity: 'warning', side: 'receiver', message });
  }

  /** Clears up after dead runs, if there is no live one. Only then may this run remove what is not its own. */
  async function clearNotes({ notes, entries }: Contents): Promise<boolean> {
    const others = notes.filter(({ name }) => name !== note);
    if (others.some(({ isLive }) => isLive)) return false;
    const links = [...entries.values()].filter(({ name, mode }) => isSymlink(mode) && UNFINISHED_LATEST.test(name));
    await store.removeNames([...others, ...links].map(({ name }) => name));
    return true;
  }

  function taken(): SyncError {
    const message = `--snapshot: ${store.quote(wholeName(time))} is there already; give another time`;
    return new SyncError(Exit.fileSelection, message);
  }
}
