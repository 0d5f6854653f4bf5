import type { ByteString } from '../../../core/bytes.ts';
import { createEntry, type Entry, type Metadata, pathOf, Role } from '../../../core/entry.ts';
import { appleForm, foldedKey, isSameText, likelyKey } from '../../../core/folding.ts';
import { groupBy } from '../../../core/group-by.ts';
import { isDirectory } from '../../../core/mode.ts';
import { cached } from '../../../core/once.ts';
import { joinPath, lineOf } from '../../../core/path.ts';
import { eventuallyTolerating } from '../../../storage/error.ts';
import type { Stat } from '../../../storage/storage.ts';
import { StoredNames } from '../../../storage/stored-names.ts';
import type { Context } from '../../context.ts';
import { decide, hasSameTime } from '../decide/decide.ts';
import type { DestinationRoot } from '../destination-root.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { PendingDirectory } from '../item.ts';
import type { Deleter } from '../write/deleter.ts';
import { type Habits, keepsForms, observeHabits, tryNames } from './habits.ts';
import { canRespell, finishRespellings, respell } from './respelling.ts';

export interface ReconcilerParts {
  readonly root: DestinationRoot;
  readonly tree: DestinationTree;
  readonly deleter: Deleter;
}

/** A directory of the destination, with its own entry if it has one. */
export interface Holder extends Pick<PendingDirectory, 'path' | 'state'> {
  readonly entry?: Entry;
}

/**
 * The paths of directories that several of the source's lead to, and of all below them. Paths that lead to one directory
 * share one list: the entries that have been given a name in it so far.
 */
export type SharedDirectories = Map<ByteString, Entry[]>;

/** One source directory's entries that would replace files in a shared directory, each with that file's name. */
interface Dispute {
  readonly holder: Holder;
  readonly stored: StoredNames;
  readonly places: Map<Entry, ByteString>;
}

/** Decides which of a directory's entries has each name on the disk, and gives the disk that entry's spelling. */
export class Reconciler {
  private readonly habits = new Map<ByteString, Habits>();
  /** By device. */
  private readonly formKeepers = new Map<number, boolean>();
  /** The directories that are merged into one whose spelling the destination has. */
  private readonly guests = new Set<ByteString>();
  private readonly disputes: Dispute[] = [];

  /** It adds to `refused`, `shared` and `disputed`. */
  constructor(
    private readonly parts: ReconcilerParts,
    private readonly refused: Set<ByteString>,
    private readonly shared: SharedDirectories,
    private readonly disputed: Set<Entry>,
  ) {}

  /** `unchanged` names the files that a local scan has made no entries for. */
  async reconcile(
    job: Context,
    holder: Holder,
    all: readonly Entry[],
    unchanged: readonly ByteString[],
  ): Promise<void> {
    const reach = () => this.parts.tree.directory(holder.path);
    // A drop directory takes files, though it cannot be listed.
    const list = () => eventuallyTolerating(() => job.io.list(reach()), 'ENOENT', 'EACCES');
    const listing = (holder.state === 'existing' && (await list())) || [];
    const isOpen = (entry: Entry) => !job.isDryRun && !this.isHidden(job, pathOf(entry), entry);
    const stored = new StoredNames(reach, finishRespellings(reach, listing, all, isOpen));
    const policy = { settings: { ...job.settings, existing: false }, isSuper: job.isSuper };
    const needsName = (entry: Entry) =>
      !job.storage.limits?.refusalOf(entry.name) &&
      (entry.mode === 0 || typeof decide(entry, undefined, policy) !== 'object');
    const named = all.filter(
      (entry) => entry.name !== '.' && !(entry.role & Role.dropped) && (stored.has(entry.name) || needsName(entry)),
    );
    const earlier = this.shared.get(holder.path);
    for (const name of earlier ? unchanged : []) {
      const stat = stored.stat(name);
      if (stat) named.push(createEntry(holder.path, name, stat));
    }
    const entries = earlier ? this.giveWay(job, holder, earlier, named) : named;
    const dispute: Dispute = { holder, stored, places: new Map() };
    const places = groupBy(entries, ({ name }) => stored.find(name)[0]);
    for (const [place, rivals] of places) {
      if (job.pace.due) await job.pace.rest();
      if (place === undefined) continue;
      const winner = this.choose(job, rivals, place);
      if (earlier && winner) this.question(job, dispute, winner, place);
      for (const entry of rivals)
        if (entry.name !== place && this.isGranted(entry))
          this.takeOver(job, holder, stored, entry, place, entry === winner);
    }
    const unstored = places.get(undefined) ?? [];
    // A missing source has nothing to delete yet, and must not come to delete its namesake.
    for (const entry of unstored) if (entry.mode === 0) this.refused.add(pathOf(entry));
    const arriving = job.settings.existing ? [] : unstored.filter(({ mode }) => mode !== 0);
    for (const rivals of this.collisionsAmong(job, holder, arriving)) this.choose(job, rivals, undefined);
    for (const entry of earlier ? entries : []) if (this.isGranted(entry)) earlier?.push(entry);
    if (dispute.places.size > 0) this.disputes.push(dispute);
  }

  /** Once every list is in. A stored file that is no entry's copy is taken for that of the directory that was there. */
  settleDisputes(job: Context): void {
    const rank = ({ holder }: Dispute) => Number(this.isInGuest(holder.path));
    this.disputed.clear();
    for (const { holder, stored, places } of this.disputes.splice(0).sort((a, b) => rank(a) - rank(b))) {
      const earlier = this.shared.get(holder.path) ?? [];
      for (const entry of this.giveWay(job, holder, earlier, [...places.keys()])) {
        const place = places.get(entry) ?? entry.name;
        if (entry.name !== place) this.takeOver(job, holder, stored, entry, place, true);
        if (this.isGranted(entry)) earlier.push(entry);
      }
    }
  }

  /** In a shared directory, a stored file that is not the entry's copy may be that of an entry in a later list. */
  private question(job: Context, { holder, stored, places }: Dispute, entry: Entry, place: ByteString): void {
    const existing = stored.stat(place);
    if (!existing || entry.mode === 0 || isCopyOf(entry, existing, job.settings.modifyWindow)) return;
    // Neither a directory's contents nor a batch file can wait.
    if (isDirectory(entry.mode) || job.settings.batch?.mode === 'read') {
      if (isDirectory(entry.mode) && this.isInGuest(holder.path))
        this.refuse(job, entry, `"${joinPath(holder.path, place)}", which it has already`);
      return;
    }
    places.set(entry, place);
    this.disputed.add(entry);
  }

  private isGranted(entry: Entry): boolean {
    return !this.refused.has(pathOf(entry)) && !this.disputed.has(entry);
  }

  private isInGuest(path: ByteString): boolean {
    return lineOf(path).some((each) => this.guests.has(each));
  }

  /** In a shared directory, a name is the first's that has asked for it. Gives the entries whose names are free. */
  private giveWay(job: Context, holder: Holder, earlier: readonly Entry[], entries: readonly Entry[]): Entry[] {
    const free = new Set<Entry>();
    for (const entry of entries) {
      // What a missing source would delete may be another's.
      if (entry.mode === 0) this.refused.add(pathOf(entry));
      else free.add(entry);
      if (isDirectory(entry.mode)) this.share(entry);
    }
    for (const [first, ...others] of this.collisionsAmong(job, holder, [...earlier, ...free]))
      if (first && !free.has(first)) for (const entry of others) if (free.delete(entry)) this.lose(job, entry, first);
    return [...free];
  }

  /**
   * Gives a place to one of the entries that lead to it. What is there keeps it, and so the same wins on each run.
   * Of two normal forms the decomposed goes first, since a disk that changes forms will show that one as stored.
   */
  private choose(job: Context, rivals: readonly Entry[], place: ByteString | undefined): Entry | undefined {
    const isStored = ({ name }: Entry) => place !== undefined && isSameText(name, place);
    const present = rivals.filter(({ mode }) => mode !== 0);
    const winner =
      present.find(({ name }) => name === place) ??
      present.find(isStored) ??
      present.find(({ name }) => name === appleForm(name, 'NFD')) ??
      present[0] ??
      rivals.find(isStored);
    for (const loser of rivals) {
      if (loser === winner) continue;
      if (!winner || loser.mode === 0) this.refused.add(pathOf(loser));
      else this.lose(job, loser, winner);
    }
    return winner;
  }

  /** Two directories are merged, unless sources are removed: a later run could not tell whose only copy a file is. */
  private lose(job: Context, loser: Entry, winner: Entry): void {
    const contents = isDirectory(loser.mode) && isDirectory(winner.mode) ? this.share(winner) : undefined;
    if (!contents || job.settings.removeSourceFiles) {
      this.refuse(job, loser, `"${pathOf(winner)}"`);
      return;
    }
    this.shared.set(pathOf(loser), contents);
    if (loser.parent === winner.parent) this.guests.add(pathOf(loser));
    if (loser.name !== winner.name)
      job.warn(`merging "${pathOf(loser)}" into "${pathOf(winner)}": the destination cannot tell their names apart`);
  }

  private share(directory: Entry): Entry[] {
    return cached(this.shared, pathOf(directory), () => []);
  }

  private refuse(job: Context, entry: Entry, rival: ByteString): void {
    this.refused.add(pathOf(entry));
    job.fail(`skipping "${pathOf(entry)}": the destination cannot tell its name from ${rival}`);
  }

  private collisionsAmong(job: Context, { path, state }: Holder, entries: readonly Entry[]): Iterable<Entry[]> {
    const { tree } = this.parts;
    const suspects = [...groupBy(entries, ({ name }) => foldedKey(name)).values()].filter(({ length }) => length > 1);
    const { isDryRun } = job;
    return suspects.flatMap((group) => {
      const names = group.map(({ name }) => name);
      const directory = isDryRun ? undefined : tree.find(path);
      const firsts = directory && tryNames(directory, names);
      if (firsts) return [...groupBy(group, ({ name }) => firsts.get(name)).values()];
      const nearest = state === 'imagined' ? this.nearestExisting(path) : path;
      const habits = cached(this.habits, nearest, () => observeHabits(job.paths, tree.absolute(nearest)));
      // In doubt, a real run leaves a file out sooner than write over another.
      const folds = { case: habits.case ?? !isDryRun, form: habits.form ?? !isDryRun };
      return [...groupBy(group, ({ name }) => likelyKey(name, folds)).values()];
    });
  }

  private nearestExisting(path: ByteString): ByteString {
    return lineOf(path).find((each) => this.parts.tree.find(each)) ?? '';
  }

  /** For an entry whose name leads to `place`, which is spelled otherwise. Only a winner gives it a new spelling. */
  private takeOver(
    job: Context,
    holder: Holder,
    stored: StoredNames,
    entry: Entry,
    place: ByteString,
    isWinner: boolean,
  ): void {
    const { shard, impliedDirs } = job.settings;
    const existing = stored.stat(place);
    // A daemon refuses a hidden name in its own words.
    if (!existing || entry.mode === 0 || this.isHidden(job, pathOf(entry), entry)) return;
    const path = joinPath(holder.path, place);
    const obstacle = this.obstacleTo(job, entry, path, existing);
    if (obstacle !== undefined) {
      this.refuse(job, entry, obstacle);
      return;
    }
    if (!isWinner || (entry.role & Role.implied && !impliedDirs)) return;
    // Shards run side by side, and leave this to the run that follows them.
    if (shard || stored.find(entry.name).length > 1 || typeof decide(entry, existing, job) === 'object') return;
    if (!canRespell(entry.name)) return;
    if (isSameText(entry.name, place) && !this.canChangeForm(job, holder, place, existing)) return;
    // Under FUSE, a handle that was opened by the new spelling does not outlast the rename.
    if (isDirectory(existing.mode)) this.parts.tree.forgetHandles();
    try {
      if (!job.isDryRun) respell(this.parts.tree.directory(holder.path), place, entry.name);
      job.notice('respelled', pathOf(entry), path);
    } catch (error) {
      job.fail(`rename ${this.parts.tree.quote(path)} -> "${pathOf(entry)}" failed`, error);
    }
  }

  /** Describes the file at `path`, if it is not to be taken for an old copy of the entry. */
  private obstacleTo(job: Context, entry: Entry, path: ByteString, existing: Stat): ByteString | undefined {
    if (this.isHidden(job, path, existing) || this.losesProtection(job, path, pathOf(entry), existing))
      return 'one that a filter rule protects';
    // An earlier run may have removed that file's source, which leaves this the only copy.
    const mayBeAnother =
      job.settings.removeSourceFiles && !(isSameText(path, pathOf(entry)) && isCopyOf(entry, existing, 0));
    return mayBeAnother ? `"${path}", which it has already` : undefined;
  }

  private isHidden({ paths }: Context, path: ByteString, { mode }: Metadata): boolean {
    return paths.hidesRoute(this.parts.tree.absolute(path), isDirectory(mode));
  }

  /** Whether a rule protects a file, or anything in a directory, at `from` but would not at `to`. */
  private losesProtection(job: Context, from: ByteString, to: ByteString, { mode }: Stat): boolean {
    const { deleter, tree } = this.parts;
    const isDir = isDirectory(mode);
    const { module } = job.paths;
    if (!deleter.hasRules && module?.filter.isEmpty !== false) return false;
    const isProtected = (path: ByteString) =>
      deleter.protects(path, isDir) || module?.filter.excludes(job.paths.visible(tree.absolute(path)).slice(1), isDir);
    if (isProtected(from)) return !isProtected(to);
    const names = isDir ? (tree.find(from)?.list() ?? []) : [];
    return names.some((name) => {
      const stat = tree.directory(from).stat(name);
      return stat && this.losesProtection(job, joinPath(from, name), joinPath(to, name), stat);
    });
  }

  /**
   * A decomposed name may be the disk's own doing, which only writing can show. That is worth it only where the
   * directory's time says that a name in it may have changed.
   */
  private canChangeForm(job: Context, { path, entry }: Holder, place: ByteString, { device }: Stat): boolean {
    const directory = this.parts.tree.find(path);
    const own = directory?.stat('.');
    if (!directory || !own) return false;
    const mayBeByDisk = place === appleForm(place, 'NFD');
    if (job.isDryRun) return !mayBeByDisk;
    if (mayBeByDisk && (!entry || hasSameTime(entry, own, job.settings.modifyWindow))) return false;
    return cached(this.formKeepers, device, () => keepsForms(directory));
  }
}

function isCopyOf(entry: Entry, existing: Stat, modifyWindow: number): boolean {
  if (isDirectory(entry.mode) || isDirectory(existing.mode))
    return isDirectory(entry.mode) === isDirectory(existing.mode);
  return entry.size === existing.size && hasSameTime(entry, existing, modifyWindow);
}
