// --snapshot and --keep. Every transfer goes into a directory that this run has just made, so that no option and no
// receiver can change a file that an earlier snapshot shares.
import { setTimeout } from 'node:timers/promises';
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { FileType, isSymlink } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import type { Result } from '../../engine/session/runtime.ts';
import type { Changes } from '../../engine/session/setup.ts';
import { derived, type Feature, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';
import { flagName, isWhole, LATEST, newestWhole, partialName, wholeName } from './names.ts';
import { withNoteName } from './notes.ts';
import { prunable } from './retention.ts';
import { into, listerOf, refusalOfEmptied } from './sources.ts';
import { type Contents, SnapshotStore } from './store.ts';

/** Each is searched for every new file. */
const MOST_PARTIALS_LINKED = 8;
/** The name under which a receiver makes the new `latest`. */
const UNFINISHED_LATEST = new RegExp(`^\\.${LATEST}\\.[A-Za-z0-9]{6}$`);

const now = () => Math.floor(Date.now() / 1000);
const isGood = ({ exitCode }: Result) => exitCode === Exit.ok || exitCode === Exit.vanished;

export const timeOf = ({ end: { settings } }: Transfer): number =>
  typeof settings.snapshot === 'number' ? settings.snapshot : now();

export const withSnapshot: Feature = (transfer, emit, next) => {
  const time = timeOf(transfer);
  return withNoteName(time, (note) => new SnapshotRun(transfer, emit, next, time, note).run());
};

class SnapshotRun {
  private readonly store: SnapshotStore;
  /** How --link-dest spells the store. */
  private spelling = '..';

  constructor(
    private readonly transfer: Transfer,
    private readonly emit: EventSink,
    private readonly next: RunTransfer,
    private readonly time: number,
    private readonly note: ByteString,
  ) {
    this.store = new SnapshotStore(transfer.route.to, transfer.route.destination ?? '', transfer.end.paths);
  }

  async run(): Promise<Result> {
    const { store, note, transfer } = this;
    const mounted = store.end.store?.store;
    if (mounted && !(mounted.hasHardLinks && mounted.holds(FileType.symlink))) throw store.cannotLink();
    const { exists, entries } = await store.read();
    const latest = entries.get(LATEST);
    if (latest && !isSymlink(latest.mode))
      throw new SyncError(Exit.fileSelection, `--snapshot: ${store.quote(LATEST)} is not a symlink; move it away`);
    if (!latest) await store.end.requireRemoval(store.path, '--snapshot');
    if (!exists) await store.claim('', ...(transfer.end.settings.mkpath ? ['--mkpath'] : []));
    let result: Result;
    try {
      this.spelling = await store.enter(note);
      result = await this.take();
    } catch (failure) {
      // The first failure is the one to report, and a later run removes a note that is left.
      await Promise.allSettled([store.removeNames([note])]);
      throw failure;
    }
    await store.removeNames([note]);
    return result;
  }

  private get isTimeGiven(): boolean {
    return this.transfer.end.settings.snapshot !== 'now';
  }

  private async take(): Promise<Result> {
    const { store, time, transfer } = this;
    const { snapshots, notes, entries } = await this.contentsBefore();
    const base = newestWhole(snapshots, time) ?? snapshots.findLast(isWhole);
    // A partial one may go at any moment if its run is still at work, or if a whole one has overtaken it.
    const busy = notes.filter(({ name, isLive }) => isLive && name !== this.note).map((note) => note.time);
    const since = newestWhole(snapshots)?.time ?? Number.NEGATIVE_INFINITY;
    const partials = snapshots.filter(
      (each) => each.kind === 'partial' && !busy.includes(each.time) && (each.time > since || each.time === time),
    );
    let number = 1;
    while (entries.has(partialName(time, number)) || !(await store.claim(partialName(time, number)))) number++;
    const work = partialName(time, number);

    const alternates = [...partials.slice(0, MOST_PARTIALS_LINKED), ...(base ? [base] : [])].map(({ name }) => name);
    const result = await this.copyInto(work, alternates, this.emit);
    if (!isGood(result)) return this.leave(work, result);
    const refusal = base && (await refusalOfEmptied(transfer, store, base.name, listerOf(store, work)));
    if (refusal) {
      await store.removeNames([work]);
      throw refusal;
    }
    const made = await this.makeWhole(work);
    if (typeof made !== 'number') return this.leave(work, { ...result, exitCode: made.exitCode });
    const contents = await store.pointLatest();
    this.emit({ type: 'snapshot', action: 'create', name: wholeName(made), time: made, state: 'whole' });
    // A name that was renamed away may be another run's by now.
    await this.prune(contents, made, store.end.isOnDisk ? undefined : work);
    return { ...result, exitCode: Exit.ok };
  }

  /** Sees to it that a time which was given is free. */
  private async contentsBefore(): Promise<Contents> {
    const { store, time } = this;
    const contents = await store.read();
    if (!this.isTimeGiven) return contents;
    const flag = contents.snapshots.find(({ name }) => name === flagName(time));
    if (flag && (await this.clearNotes(contents))) await store.remove([flag]);
    else if (flag || contents.entries.has(wholeName(time))) throw this.taken();
    return contents;
  }

  private copyInto(name: ByteString, alternates: readonly ByteString[], emit: EventSink, more: Changes = {}) {
    const { partial, partialDir, streams } = this.transfer.end.settings;
    const directories = alternates.map((each) => joinPath(this.spelling, each));
    const copy = derived(into(this.transfer, this.store, name), {
      alternates: directories.length > 0 ? { use: 'link', directories } : undefined,
      ...{ delete: undefined, deleteExcluded: false, delayUpdates: false, retries: 0 },
      // The next run finds half of a file only under the file's own name.
      ...(streams === 1 && { partial: partial || partialDir !== undefined, partialDir: undefined }),
      ...more,
    });
    return this.next(copy, emit);
  }

  /** Gives the time that the snapshot has got, or the transfer that failed. */
  private async makeWhole(work: ByteString): Promise<number | Result> {
    const { store, transfer } = this;
    let { time } = this;
    while (!(await this.claimTime(time, work))) {
      if (this.isTimeGiven) {
        await store.removeNames([work]);
        throw this.taken();
      }
      if (++time > now()) await setTimeout(1000 - (Date.now() % 1000));
      transfer.signal.throwIfAborted();
    }
    if (store.end.isOnDisk) return time;

    // rsync cannot rename a directory, so the tree is made once more, of links. The flag comes off in one step.
    const complain: EventSink = (event) => {
      if (event.type === 'problem' || (event.type === 'peer-text' && event.stream === 'error')) this.emit(event);
    };
    const quick = { checksum: false, ignoreTimes: false, streams: 1 };
    const linked = await this.copyInto(wholeName(time), [work], complain, quick);
    if (!isGood(linked)) {
      await store.remove([{ name: flagName(time), time, kind: 'flag' }]);
      return linked;
    }
    await this.checkedContents();
    await store.removeNames([flagName(time)]);
    return time;
  }

  /** On disk, that makes the snapshot whole. Elsewhere it leaves an empty directory and its flag. */
  private async claimTime(time: number, work: ByteString): Promise<boolean> {
    const { store } = this;
    const [name, flag] = [wholeName(time), flagName(time)];
    const { entries } = await this.checkedContents();
    if (entries.has(name) || entries.has(flag)) return false;
    if (store.end.isOnDisk) return store.rename(work, name, true);
    if (!(await store.claim(flag))) return false;
    if (await store.claim(name)) return true;
    await store.removeNames([flag]);
    return false;
  }

  private async checkedContents(): Promise<Contents> {
    const contents = await this.store.read();
    if (contents.entries.has(this.note)) return contents;
    throw new SyncError(Exit.fileIo, `--snapshot: another run has taken this one for dead; run it again`);
  }

  private leave(name: ByteString, result: Result): Result {
    this.emit({ type: 'snapshot', action: 'create', name, time: this.time, state: 'partial' });
    return result;
  }

  private async prune(contents: Contents, made: number, work: ByteString | undefined): Promise<void> {
    const { store } = this;
    const all = prunable(contents.snapshots, made, this.transfer.end.settings.keep);
    const others = all.filter(({ name }) => name !== work);
    const isAlone = await this.clearNotes(contents);
    await store.remove(isAlone ? all : all.filter(({ name }) => name === work));
    for (const { name, time, kind } of isAlone ? others : [])
      this.emit({ type: 'snapshot', action: 'prune', name, time, state: kind === 'whole' ? kind : 'partial' });
    const live = contents.notes.find(({ name, isLive }) => isLive && name !== this.note);
    if (!live || !others.some(isWhole)) return;
    const message = `--snapshot: pruning waits for a later run, since ${store.quote(live.name)} shows another at work`;
    this.emit({ type: 'problem', severity: 'warning', side: 'receiver', message });
  }

  /** Clears up after dead runs, if there is no live one. Only then may this run remove what is not its own. */
  private async clearNotes({ notes, entries }: Contents): Promise<boolean> {
    const others = notes.filter(({ name }) => name !== this.note);
    if (others.some(({ isLive }) => isLive)) return false;
    const links = [...entries.values()].filter(({ name, mode }) => isSymlink(mode) && UNFINISHED_LATEST.test(name));
    await this.store.removeNames([...others, ...links].map(({ name }) => name));
    return true;
  }

  private taken(): SyncError {
    const message = `--snapshot: ${this.store.quote(wholeName(this.time))} is there already; give another time`;
    return new SyncError(Exit.fileSelection, message);
  }
}
