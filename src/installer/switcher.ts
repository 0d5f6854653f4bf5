import type { ByteString } from '../engine/core/bytes.ts';
import { isDirectory } from '../engine/core/mode.ts';
import { splitPath } from '../engine/core/path.ts';
import { failedWith, StorageError, tolerating } from '../engine/storage/error.ts';
import type { Directory } from '../engine/storage/storage.ts';
import { mtimeOf, readXattrs } from './attributes.ts';
import { applyAccess, differenceIn } from './file-spec.ts';
import { type Journal, newName, oldName, type Step } from './journal.ts';
import { InstallError } from './plan.ts';
import type { Volumes } from './volumes.ts';

/** One step's three names, and the two directories that hold them. `home` is missing while it is itself not in place. */
interface StepNames {
  readonly home: Directory | undefined;
  readonly name: ByteString;
  readonly beside: Directory;
  readonly fresh: ByteString;
  readonly old: ByteString;
}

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
    this.each(false, (step, names) => this.advance(step, names));
    this.each(
      true,
      ({ after }, { home, name }) => after && isDirectory(after.mode) && home?.inode(name).setMode(after.mode),
    );
  }

  back(): void {
    this.each(true, (step, names) => this.retreat(step, names));
  }

  /** Removes the hidden names. */
  clean(): void {
    this.each(
      false,
      ({ inPlace }, { beside, fresh, old }) => inPlace || [fresh, old].map((name) => discard(beside, name)),
      false,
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
    this.each(
      false,
      ({ volume }, { home, beside }) => [beside, home].map((directory) => sync(directory, volume)),
      !whole,
    );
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
      if (!canOverwrite || !tolerating(link, 'EPERM', 'ENOTSUP', 'EMLINK')) home.rename(name, beside, old);
    }
    if (after) beside.rename(fresh, home, name);
  }

  private retreat({ before, after, inPlace }: Step, { home, name, beside, fresh, old }: StepNames): void {
    if (!home) return;
    const current = home.stat(name);
    if (inPlace) {
      if (!current || !before) return;
      const xattrs = before.xattrs && readXattrs(home.inode(name));
      if (differenceIn({ ...current, xattrs, mtime: mtimeOf(current) }, before)) applyAccess(home.inode(name), before);
      return;
    }
    const kept = beside.stat(old);
    const isOurs = after && current && !beside.stat(fresh) && (kept || !before);
    // It goes back to its hidden name, which is how a later pass knows that it is not in place.
    if (isOurs && (!kept || isDirectory(kept.mode) || isDirectory(current.mode))) home.rename(name, beside, fresh);
    if (kept) beside.rename(old, home, name);
  }

  private each(reversed: boolean, act: (step: Step, names: StepNames) => unknown, needsHome = true): void {
    const { volumes, journal } = this;
    const { id, steps } = journal;
    volumes.forget();
    for (let count = 0; count < steps.length; count++) {
      const index = reversed ? steps.length - 1 - count : count;
      const step = steps[index] as Step;
      const [parent, name] = splitPath(step.path);
      try {
        const home = needsHome
          ? tolerating(() => volumes.directory(step.volume, parent), 'ENOENT', 'ENOTDIR')
          : undefined;
        const beside = home && parent === step.beside ? home : volumes.directory(step.volume, step.beside);
        act(step, { home, name, beside, fresh: newName(id, index), old: oldName(id, index) });
      } catch (error) {
        throw failedWith(error) ? new InstallError(step, error.description) : error;
      }
      if (isDirectory(step.before?.mode ?? 0) || isDirectory(step.after?.mode ?? 0)) volumes.forget();
    }
  }
}

function isEmpty(parent: Directory, name: ByteString): boolean {
  const directory = parent.openDirectory(name);
  try {
    return directory.list().length === 0;
  } finally {
    directory.close();
  }
}

/** A directory that someone has written in since is left under its hidden name. */
function discard(directory: Directory, name: ByteString): void {
  const stat = directory.stat(name);
  if (stat && isDirectory(stat.mode)) tolerating(() => directory.removeDirectory(name), 'ENOTEMPTY');
  else if (stat) directory.removeFile(name);
}
