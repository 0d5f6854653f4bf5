import { randomBytes } from 'node:crypto';
import { isDirectory, isRegular } from '../engine/core/mode.ts';
import { splitPath } from '../engine/core/path.ts';
import { bestEffort } from '../engine/storage/error.ts';
import { removeTree } from '../engine/storage/files/remove-tree.ts';
import type { Directory } from '../engine/storage/storage.ts';
import type { Pace } from '../engine/transfer/pace.ts';
import { type Journal, journalName, openPhase, type Phase, readJournal, SAVED_PREFIX, type Step } from './journal.ts';
import { blaming, InstallError, type Plan } from './plan.ts';
import { type Need, Reserves } from './reserves.ts';
import { type ContentSources, Stager } from './stager.ts';
import type { State } from './state.ts';
import { Switcher } from './switcher.ts';
import type { Volumes } from './volumes.ts';

/** Up to this many, each file is synced on its own, which does not wait for other programs' writes. */
export const FEW_FILES = 200;
/** A rollback writes a journal, and records of about that size before and after it. */
const RECORDS_OF_ROLLBACK = 4;
const WRITABLE_BY_OTHERS = 0o022;

/** Makes a plan's changes all or none, whatever happens to the process, the power or the disk. */
export class Installer {
  private readonly reserves = new Reserves(this.state, this.volumes);

  constructor(
    private readonly state: State,
    private readonly volumes: Volumes,
    private readonly pace: Pace,
  ) {}

  /** The round that was cut short, if one was. */
  unfinished(): { readonly journal: Journal; readonly phase: Phase } | undefined {
    const phase = openPhase(this.state.directory);
    const journal = phase && readJournal(this.state.directory, phase);
    return journal && { journal, phase };
  }

  /** Settles a round that was cut short, and says how. Call it before any other change. */
  recover(): 'completed' | 'undone' | undefined {
    const { journal, phase } = this.unfinished() ?? {};
    if (!journal || !phase) return undefined;
    const isUnchecked = journal.hasCheck && (phase === 'switching' || phase === 'checking');
    return this.settle(journal, isUnchecked ? this.advance(phase, 'undoing') : phase) === true ? 'completed' : 'undone';
  }

  /** For a rollback: from now on the state, its scratch directory and the volumes may take the room that is held. */
  useReserves(): void {
    this.state.takeRoomFrom(this.reserves.directories);
    this.volumes.wrapIn((directory) => this.state.withRoom(directory));
  }

  /**
   * For a caller that keeps its own way back: holds room to make these files, and for `stateBytes` in the state
   * directory, in place of any that was held. A disk that has too little gives what it can spare.
   */
  reserveRoom(files: readonly Need[], stateBytes: number): void {
    bestEffort(() => this.reserves.hold(files, stateBytes, true));
  }

  /** For a round that changes nothing: the last one may have found no room to hold, or have been an earlier release's. */
  topUpRoom(): void {
    const size = this.state.directory.stat(journalName('done'))?.size ?? 0;
    bestEffort(() => this.reserves.hold([], RECORDS_OF_ROLLBACK * size, false));
  }

  /**
   * With `saves`, the round can be rolled back, even on a full disk. `check` runs once the files are in place, and
   * undoes the round by rejecting. If this rejects, nothing has changed or the next start sees to it.
   */
  async commit(plan: Plan, sources: ContentSources, saves: boolean, check?: () => Promise<void>): Promise<void> {
    const steps = stepsOf(plan);
    if (steps.length === 0) return;
    const id = randomBytes(4).toString('hex');
    const journal: Journal = { id, saves, ...(check && { hasCheck: true }), steps };
    this.state.write(journalName('staging'), journal);
    const stateBytes = RECORDS_OF_ROLLBACK * this.state.largestRecord;
    let needs: Need[];
    try {
      needs = await this.stage(journal, sources);
      if (saves) bestEffort(() => this.reserves.hold(needs, stateBytes, false));
      await this.pace.rest();
    } catch (error) {
      this.settle(journal, 'staging');
      throw error;
    }
    let outcome = this.settle(journal, this.advance('staging', 'switching'));
    if (outcome === 'checking') {
      const failure = await check?.().then(undefined, (error) => ({ error }));
      outcome = this.settle(journal, this.advance('checking', failure ? 'undoing' : 'cleaning'));
      if (failure) throw failure.error;
    }
    if (outcome !== true) throw outcome;
    if (saves) this.reserveRoom(needs, stateBytes);
    else if (sources.saved) bestEffort(() => this.reserves.remove(() => true));
    for (const { volume, path, mtime } of plan.directoryTimes.values())
      bestEffort(() => this.volumes.directory(volume, path).inode('.').setTimes(mtime, undefined));
  }

  /** Plans the way back from the last round. Gives where its files were saved; undefined if there is no such round. */
  planRollback(plan: Plan): Directory | undefined {
    const { directory } = this.state;
    const journal = readJournal(directory, 'done');
    if (!journal?.saves) return undefined;
    for (const [index, { volume, path, before, inPlace }] of [...journal.steps.entries()].reverse()) {
      const place = { volume, path };
      if (before && inPlace) plan.setAccess(place, before);
      else if (before) plan.put(place, isRegular(before.mode) ? { ...before, saved: `${index}` } : before);
      // What others have put in a directory since is theirs.
      else if (!isDirectory(plan.look(place)?.mode ?? 0) || plan.isEmpty(place)) plan.remove(place);
    }
    return directory.openDirectory(SAVED_PREFIX + journal.id);
  }

  /** Gives what a rollback would need room for. */
  private async stage(journal: Journal, sources: ContentSources): Promise<Need[]> {
    const { directory } = this.state;
    const isFew = journal.steps.length <= FEW_FILES;
    const stager = new Stager(this.volumes, this.reserves, journal, sources, isFew, this.pace);
    if (journal.saves) directory.makeDirectory(SAVED_PREFIX + journal.id, 0o700);
    const store = journal.saves ? directory.openDirectory(SAVED_PREFIX + journal.id) : undefined;
    const needs: Need[] = [];
    try {
      for (const [index, step] of journal.steps.entries()) {
        await blaming(step, async () => {
          await stager.stage(step, index);
          if (store && step.before) needs.push({ ...step, size: await stager.save(step, index, store) });
        });
      }
      new Switcher(this.volumes, journal).sync(!isFew);
      store?.sync(!isFew);
      return needs;
    } finally {
      store?.close();
    }
  }

  /** Takes a round to its end, and gives true if it is in place or else any reason; or only as far as `checking`. */
  private settle(journal: Journal, from: Phase): unknown {
    const switcher = new Switcher(this.volumes, journal);
    const isMany = journal.steps.length > FEW_FILES;
    let phase = from;
    let failure: unknown;
    if (phase === 'switching') {
      try {
        switcher.forward();
        switcher.sync(isMany);
      } catch (error) {
        if (!(error instanceof InstallError)) throw error;
        failure = error;
      }
      phase = this.advance(phase, failure ? 'undoing' : journal.hasCheck ? 'checking' : 'cleaning');
    }
    if (phase === 'checking') {
      switcher.stow(this.reserves.directories);
      return phase;
    }
    if (journal.hasCheck && phase !== 'staging')
      switcher.unstow(this.reserves.directories.map((each) => this.state.withRoom(each)));
    if (phase === 'undoing') {
      switcher.back();
      switcher.sync(isMany);
      phase = this.advance(phase, 'staging');
    }
    const isInPlace = phase === 'cleaning';
    switcher.clean(isInPlace);
    this.dropSaved((id) => (id === journal.id) !== isInPlace);
    if (isInPlace) this.advance(phase, 'done');
    else this.state.remove(journalName(phase));
    return isInPlace || failure;
  }

  private advance(from: Phase, to: Phase): Phase {
    this.state.rename(journalName(from), journalName(to));
    return to;
  }

  private dropSaved(isUnwanted: (id: string) => boolean): void {
    const { directory } = this.state;
    for (const name of directory.list())
      if (name.startsWith(SAVED_PREFIX) && isUnwanted(name.slice(SAVED_PREFIX.length))) removeTree(directory, name);
    this.reserves.dropOriginals(isUnwanted);
  }
}

/** A new directory is filled while it is hidden, unless another user could meddle in it. */
function stepsOf(plan: Plan): Step[] {
  const filled = new Map<string, { readonly within: number; readonly beside: string }>();
  return plan.changes.map((change, index) => {
    const { volume, path, before, after, inPlace } = change;
    const parent = before ? undefined : filled.get(`${volume}\0${splitPath(path)[0]}`);
    const beside = parent?.beside ?? plan.stableParentOf(change);
    if (!before && after && isDirectory(after.mode) && after.uid <= 0 && (after.mode & WRITABLE_BY_OTHERS) === 0)
      filled.set(`${volume}\0${path}`, parent ?? { within: index, beside });
    return { volume, path, before, after, inPlace, beside, within: parent?.within };
  });
}
