import { randomBytes } from 'node:crypto';
import { isDirectory, isRegular } from '../engine/core/mode.ts';
import { splitPath } from '../engine/core/path.ts';
import { failedWith, tolerating } from '../engine/storage/error.ts';
import type { Directory } from '../engine/storage/storage.ts';
import type { Pace } from '../engine/transfer/pace.ts';
import {
  JOURNAL_VERSION,
  type Journal,
  journalName,
  PHASES,
  type Phase,
  readJournal,
  SAVED_PREFIX,
  type Step,
} from './journal.ts';
import { InstallError, type Plan } from './plan.ts';
import { type ContentSources, Stager } from './stager.ts';
import type { State } from './state.ts';
import { Switcher } from './switcher.ts';
import type { Volumes } from './volumes.ts';

/** Up to this many steps, each file is synced on its own, which does not wait for other programs' writes. */
const FEW_STEPS = 200;
const WRITABLE_BY_OTHERS = 0o022;

/** Makes a plan's changes all or none, whatever happens to the process, the power or the disk. */
export class Installer {
  constructor(
    private readonly state: State,
    private readonly volumes: Volumes,
    private readonly pace: Pace,
  ) {}

  /** Settles a round that was cut short, and says how. Call it before anything else. */
  recover(): 'completed' | 'undone' | undefined {
    const phase = PHASES.find((each) => this.state.has(journalName(each)));
    const journal = phase && readJournal(this.state.directory, phase);
    if (!journal) return undefined;
    return this.settle(journal, phase) === true ? 'completed' : 'undone';
  }

  /** With `saves`, the round can be rolled back. If this rejects, nothing has changed or the next start sees to it. */
  async commit(plan: Plan, sources: ContentSources, saves: boolean): Promise<void> {
    const steps = stepsOf(plan);
    if (steps.length === 0) return;
    const journal: Journal = { version: JOURNAL_VERSION, id: randomBytes(4).toString('hex'), saves, steps };
    this.state.write(journalName('staging'), journal);
    try {
      await this.stage(journal, sources);
      await this.pace.rest();
    } catch (error) {
      this.settle(journal, 'staging');
      throw error;
    }
    const outcome = this.settle(journal, this.advance('staging', 'switching'));
    if (outcome !== true) throw outcome;
    for (const { volume, path, mtime } of plan.directoryTimes.values())
      tolerating(() => this.volumes.directory(volume, path).inode('.').setTimes(mtime, undefined));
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

  private async stage(journal: Journal, sources: ContentSources): Promise<void> {
    const { directory } = this.state;
    const isFew = journal.steps.length <= FEW_STEPS;
    const stager = new Stager(this.volumes, journal, sources, isFew, this.pace);
    if (journal.saves) directory.makeDirectory(SAVED_PREFIX + journal.id, 0o700);
    const store = journal.saves ? directory.openDirectory(SAVED_PREFIX + journal.id) : undefined;
    try {
      for (const [index, step] of journal.steps.entries()) {
        try {
          await stager.stage(step, index);
          if (store) await stager.save(step, index, store);
        } catch (error) {
          throw failedWith(error) ? new InstallError(step, error.description) : error;
        }
      }
      new Switcher(this.volumes, journal).sync(!isFew);
      store?.sync(!isFew);
    } finally {
      store?.close();
    }
  }

  /** Takes a round from any phase to its end. Gives true if it is in place, and otherwise the reason, if one is known. */
  private settle(journal: Journal, from: Phase): unknown {
    const switcher = new Switcher(this.volumes, journal);
    const isMany = journal.steps.length > FEW_STEPS;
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
      phase = this.advance(phase, failure ? 'undoing' : 'cleaning');
    }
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
    for (const name of directory.list()) {
      if (!name.startsWith(SAVED_PREFIX) || !isUnwanted(name.slice(SAVED_PREFIX.length))) continue;
      const store = directory.openDirectory(name);
      for (const file of store.list()) store.removeFile(file);
      store.close();
      tolerating(() => directory.removeDirectory(name), 'ENOENT');
    }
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
