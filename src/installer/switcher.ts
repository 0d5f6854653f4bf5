import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { isDirectory } from '../engine/core/mode.ts';
import { splitPath } from '../engine/core/path.ts';
import { bestEffort, ifPresent, StorageError, tolerating } from '../engine/storage/error.ts';
import type { Directory } from '../engine/storage/storage.ts';
import { mtimeOf, readXattrs } from './attributes.ts';
import { applyAccess, differenceIn } from './file-spec.ts';
import { type Journal, newName, oldName, type Step, stagedPath } from './journal.ts';
import { blaming } from './plan.ts';
import { FULL } from './room.ts';
import type { Volumes } from './volumes.ts';

/** One step's three names, and the two directories that hold them. `home` is missing while it is itself not in place. */
interface StepNames {
  readonly home: Directory | undefined;
  readonly name: ByteString;
  readonly beside: Directory;
  readonly fresh: ByteString;
  readonly old: ByteString;
}

type Action = (step: Step, names: StepNames) => unknown;

const hasHiddenNames = ({ within }: Step) => within === undefined;
const hasOldName = ({ before, inPlace }: Step) => before !== undefined && !inPlace;
const makesDirectory = ({ after }: Step) => isDirectory(after?.mode ?? 0);

/**
 * Moves a round's staged files into place, or back. It is synchronous, so signals wait for it, and each pass tells by
 * the hidden names what has been done already, so it can be run again after a crash at any point.
 */
export class Switcher {
  constructor(
    private readonly volumes: Volumes,
    private readonly journal: Journal,
  ) {}

  forward(): void {
    this.each(hasHiddenNames, (step, names) => this.advance(step, names), { needsBeside: true });
    const setMode: Action = ({ after }, { home, name }) => after && home?.inode(name).setMode(after.mode);
    this.each(makesDirectory, setMode, { reversed: true });
  }

  /** A new directory is emptied where it is, since others may have put files in it. With those, it stays. */
  back(): void {
    const hasArrived = ({ within }: Step, { beside, fresh }: StepNames) =>
      !beside.stat(within === undefined ? fresh : newName(this.journal.id, within));
    const unseal: Action = (step, names) => {
      const mode = names.home?.stat(names.name)?.mode ?? 0;
      if (isDirectory(mode) && hasArrived(step, names))
        bestEffort(() => names.home?.inode(names.name).setMode(mode | 0o700));
    };
    this.each((step) => makesDirectory(step) && !step.inPlace && ((step.after?.mode ?? 0) & 0o700) !== 0o700, unseal);
    const undo: Action = (step, names) => {
      if (step.before) this.retreat(step, names);
      else if (names.home && hasArrived(step, names)) discard(names.home, names.name);
    };
    this.each(() => true, undo, { reversed: true });
  }

  /** A check that reads whole directories must not see the old files. Each goes to the one of `stores` on its disk. */
  stow(stores: readonly Directory[]): void {
    const move: Action = (_, { beside, old }) =>
      stores.some((store) => bestEffort(() => beside.rename(old, store, old) ?? true));
    this.each(hasOldName, move, { needsHome: false });
  }

  unstow(stores: readonly Directory[]): void {
    const move: Action = (_, { beside, old }) => stores.find((store) => store.stat(old))?.rename(old, beside, old);
    this.each(hasOldName, move, { needsHome: false });
  }

  /** Removes the hidden names. Once the round `isInPlace`, only what it replaced has one. */
  clean(isInPlace: boolean): void {
    if (!isInPlace) this.emptyStagedDirectories();
    this.each(
      (step) => hasHiddenNames(step) && !step.inPlace && !(isInPlace && !step.before),
      (_, { beside, fresh, old }) => [fresh, old].map((name) => discard(beside, name)),
      { needsHome: false },
    );
  }

  /** With `whole`, by one wait for each file system and not one for each directory. */
  sync(whole: boolean): void {
    const seen = new Set<ByteString | number | undefined>();
    const sync = (directory: Directory | undefined, volume: ByteString) => {
      const key = `${volume}\0${directory?.path}`;
      if (!directory || seen.has(key)) return;
      const device = whole ? directory.stat('.')?.device : key;
      if (!seen.has(device)) directory.sync(whole);
      seen.add(key).add(device);
    };
    const syncBoth: Action = ({ volume }, { home, beside }) => [beside, home].map((each) => sync(each, volume));
    this.each(hasHiddenNames, syncBoth, { needsHome: !whole });
    for (const [index, step] of whole ? [] : this.journal.steps.entries())
      if (!hasHiddenNames(step)) this.atStaged(index, (directory) => sync(directory, step.volume));
  }

  /** Only what the round put there is removed. A directory may have been given its own mode already. */
  private emptyStagedDirectories(): void {
    const { steps } = this.journal;
    this.volumes.forget();
    for (const [index, step] of steps.entries())
      if (makesDirectory(step) && !step.before)
        this.atStaged(index, (directory, name) => bestEffort(() => directory.inode(name).setMode(0o700)));
    for (let index = steps.length - 1; index >= 0; index--)
      if (!hasHiddenNames(steps[index] as Step)) this.atStaged(index, discard);
  }

  private atStaged(index: number, act: (directory: Directory, name: ByteString) => unknown): void {
    const step = this.journal.steps[index] as Step;
    const [parent, name] = stagedPath(this.journal, index);
    blaming(step, () => {
      const directory = ifPresent(() => this.volumes.directory(step.volume, parent));
      if (directory) act(directory, name);
    });
  }

  private advance({ before, after, inPlace }: Step, { home, name, beside, fresh, old }: StepNames): void {
    const isDone = after ? !inPlace && !beside.stat(fresh) : beside.stat(old) !== undefined;
    if (isDone) return;
    if (!home) throw new StorageError('ENOENT');
    if (inPlace && after) {
      applyAccess(home.inode(name), after);
      return;
    }
    const current = home.stat(name);
    if (current && !before) throw new StorageError('EEXIST');
    if (current && isDirectory(current.mode) && !isEmpty(home, name)) throw new StorageError('ENOTEMPTY');
    if (current && !beside.stat(old)) {
      // With a second link the name is never absent. Without, the journal covers the moment that it is.
      const canOverwrite = after && !isDirectory(after.mode) && !isDirectory(current.mode);
      const link = () => beside.makeHardLink(old, home, name) ?? true;
      if (!canOverwrite || !tolerating(link, 'EPERM', 'ENOTSUP', 'EMLINK', ...FULL)) home.rename(name, beside, old);
    }
    if (after) beside.rename(fresh, home, name);
  }

  private retreat({ before, inPlace }: Step, { home, name, beside, fresh, old }: StepNames): void {
    if (!home) return;
    const current = home.stat(name);
    if (inPlace) {
      if (!current || !before) return;
      const xattrs = before.xattrs && readXattrs(home.inode(name));
      if (differenceIn({ ...current, xattrs, mtime: mtimeOf(current) }, before)) applyAccess(home.inode(name), before);
      return;
    }
    const kept = beside.stat(old);
    if (!kept || (isDirectory(kept.mode) && isDirectory(current?.mode ?? 0))) return;
    // A rename replaces no directory, and a directory replaces no file.
    if (current && (isDirectory(kept.mode) || isDirectory(current.mode))) home.rename(name, beside, fresh);
    beside.rename(old, home, name);
  }

  /** A directory may have been removed since a crash. That stops only a pass that `needsBeside`. */
  private each(
    applies: (step: Step) => boolean,
    act: Action,
    { reversed = false, needsHome = true, needsBeside = false } = {},
  ): void {
    const { volumes, journal } = this;
    const { id, steps } = journal;
    volumes.forget();
    for (let count = 0; count < steps.length; count++) {
      const index = reversed ? steps.length - 1 - count : count;
      const step = steps[index] as Step;
      if (!applies(step)) continue;
      const [parent, name] = splitPath(step.path);
      blaming(step, () => {
        const open = (path: ByteString) => ifPresent(() => volumes.directory(step.volume, path));
        const home = needsHome ? open(parent) : undefined;
        const beside = home && parent === step.beside ? home : open(step.beside);
        if (beside) act(step, { home, name, beside, fresh: newName(id, index), old: oldName(id, index) });
        else if (needsBeside) throw new StorageError('ENOENT');
      });
      if (isDirectory(step.before?.mode ?? 0) || isDirectory(step.after?.mode ?? 0)) volumes.forget();
    }
  }
}

function isEmpty(parent: Directory, name: ByteString): boolean {
  return closing(parent.openDirectory(name), (directory) => directory.list().length === 0);
}

/** A directory that someone has written in since is left. */
function discard(directory: Directory, name: ByteString): void {
  const stat = directory.stat(name);
  if (stat && isDirectory(stat.mode)) tolerating(() => directory.removeDirectory(name), 'ENOTEMPTY');
  else if (stat) directory.removeFile(name);
}
