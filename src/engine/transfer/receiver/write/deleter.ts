import type { ByteString } from '../../../core/bytes.ts';
import { closing } from '../../../core/closing.ts';
import { createEntry, type Entry, pathOf } from '../../../core/entry.ts';
import { appleForm } from '../../../core/folding.ts';
import { isDirectory, kindOf } from '../../../core/mode.ts';
import { cached, once } from '../../../core/once.ts';
import { joinPath, splitPath } from '../../../core/path.ts';
import { TRASH } from '../../../core/trash.ts';
import type { Filter } from '../../../filter/filter.ts';
import { bestEffort, bestEffortSoon, failedWith } from '../../../storage/error.ts';
import { MAX_LOOKS } from '../../../storage/io.ts';
import { type Eventually, patiently } from '../../../storage/pending.ts';
import type { Directory } from '../../../storage/storage.ts';
import { unwantedNames } from '../../../storage/stored-names.ts';
import { sortEntries } from '../../../wire/order.ts';
import type { Context, Shared } from '../../context.ts';
import { DirectoryCache } from '../../directory-cache.ts';
import type { Jobs } from '../../jobs.ts';
import { IoError } from '../../outcome.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { LookAlikes } from '../look-alikes.ts';
import type { Backups } from './backups.ts';

const NOTHING: ReadonlySet<ByteString> = new Set();
/** Freeing a large file takes time, in which a run cannot be interrupted. */
const RUN = { shortest: 4, bytes: 256 * 1024 * 1024 } as const;

/** `limited` is a deletion that --max-delete stopped. */
type Removal = 'gone' | 'kept' | 'limited';

/** Gives a directory anew, since the handle of a cache does not outlast an `await`. */
type Reach = () => Directory;

/** Removes what the source does not have, sparing what the filter protects. */
export class Deleter {
  /** Waits for the reading that a serial run would have done by now, whose errors would stop a deletion. */
  catchUp: ((job: Context) => Promise<void> | undefined) | undefined;
  /** False for a directory whose extra files may not be extra. */
  maySweep: ((job: Context, path: ByteString) => Promise<boolean>) | undefined;
  lookAlikes: LookAlikes | undefined;
  /** The extras of one directory after another. */
  private readonly postponed: Entry[][] = [];
  /** The rules in force in each directory, as they were before anything landed in it. */
  private readonly scopes = new Map<ByteString, Filter>();
  /** The top is swept first or never. If never, it is no part of the transfer, and its merge files do not count. */
  private isTopOutside: boolean | undefined;
  private deleted = 0;
  private overLimit = 0;
  private suspensionReported = false;

  constructor(
    private readonly context: Shared,
    private readonly jobs: Jobs,
    private readonly tree: DestinationTree,
    private readonly filter: Filter,
    private readonly backups: Backups | undefined,
    private readonly protocol: number,
  ) {}

  get hasRules(): boolean {
    return !this.filter.isEmpty;
  }

  protects(path: ByteString, isDir: boolean): boolean {
    return this.scopeOf(splitPath(path)[0]).excludes(path, isDir);
  }

  /** Deletes from one directory what is not in `names`, or with `postpone` only notes it. */
  async sweep(job: Context, path: ByteString, names: ReadonlySet<ByteString>, postpone = false): Promise<void> {
    this.isTopOutside ??= path !== '';
    if (this.isSuspended(job)) return;
    if (this.maySweep && !(await this.maySweep(job, path))) return;
    if (job.io.isWaiting) await this.tree.prepare(path);
    if (!this.tree.canReach(job, path)) return;
    const reach = () => this.tree.directory(path);
    const extras = await this.extrasIn(job, reach, path, await this.rulesIn(path), names, false);
    if (extras.length === 0) return;
    if (postpone) job.turn.run(() => this.postponed.push(extras));
    else await this.removeExtras(job, extras);
  }

  async deletePostponed(): Promise<void> {
    for (const extras of this.postponed.splice(0)) await this.jobs.start((job) => this.removeExtras(job, extras));
    await this.jobs.finish();
  }

  /** For --delete-missing-args. */
  async removeMissing(job: Context, victim: Entry): Promise<void> {
    if (victim.name === TRASH) return;
    if (job.excludes(await this.rulesIn(victim.parent), pathOf(victim), isDirectory(victim.mode))) return;
    await this.beginDeleting(job);
    const reach = () => this.tree.directory(victim.parent);
    if ((await this.vacate(job, reach, victim)) === 'gone') await this.removeCounted(job, reach, victim);
  }

  /** Takes away a file that has the name of a new one, and says whether it is gone. This is no deletion to report. */
  async makeWay(job: Context, victim: Entry): Promise<boolean> {
    if (isDirectory(victim.mode)) await this.beginDeleting(job);
    const reach = () => this.tree.directory(victim.parent);
    return (await this.vacate(job, reach, victim)) === 'gone' && (await this.unlink(job, reach, victim)) === 'gone';
  }

  /** For one directory that is finished with, or for all if their rule files may have changed since they were read. */
  forgetRules(path?: ByteString): void {
    if (path === undefined) this.scopes.clear();
    else this.scopes.delete(path);
  }

  reportLimit(context: Context): void {
    if (this.overLimit === 0) return;
    context.warn(`Deletions stopped due to --max-delete limit (${this.overLimit} skipped)`);
    context.outcome.ioErrors |= IoError.deleteLimit;
  }

  /** --max-delete must stop at the file where a serial run would. */
  private get isSerial(): boolean {
    return this.context.settings.maxDelete !== undefined;
  }

  private async beginDeleting(job: Context): Promise<void> {
    await this.catchUp?.(job);
    if (this.isSerial) await job.turn.reached();
  }

  /** A source that could not be read whole would make its files look like extras. */
  private isSuspended(job: Context): boolean {
    if (!(job.outcome.ioErrors & IoError.general) || job.settings.ignoreErrors) return false;
    if (this.suspensionReported) return true;
    job.turn.run(() => {
      if (!this.suspensionReported) job.notice('deletion-suspended', '');
      this.suspensionReported = true;
    });
    return true;
  }

  /** The extras all lie in one directory. */
  private async removeExtras(job: Context, extras: readonly Entry[]): Promise<void> {
    const path = extras[0]?.parent ?? '';
    const reach = () => this.tree.directory(path);
    await this.beginDeleting(job);
    if (!this.tree.canReach(job, path)) return;
    const filter = await this.rulesIn(path);
    await this.removeEach(job, reach, extras, async (own, extra) => {
      const emptied = isDirectory(extra.mode) ? await this.empty(own, reach, extra, filter) : 'gone';
      return emptied === 'gone' ? this.removeCounted(own, reach, extra) : emptied;
    });
  }

  /** Subdirectories, which come first, are shared with other jobs, and files go in runs. Gives the least achieved. */
  private async removeEach(
    job: Context,
    reach: Reach,
    extras: readonly Entry[],
    remove: (job: Context, extra: Entry) => Promise<Removal>,
  ) {
    const removeOne = async (own: Context, extra: Entry): Promise<Removal> => {
      if (own.pace.due) await own.pace.rest();
      return this.isSuspended(own) ? 'kept' : remove(own, extra);
    };
    const firstFile = extras.findIndex(({ mode }) => !isDirectory(mode));
    const shared = this.isSerial ? 0 : firstFile < 0 ? extras.length : firstFile;
    const results = shared > 0 ? await this.jobs.share(job, extras.slice(0, shared), removeOne) : [];
    for (let at = shared; at < extras.length; ) {
      const run = this.runAt(job, extras, at);
      results.push(await (run.length > 1 ? this.removeRun(job, reach, run) : removeOne(job, extras[at] as Entry)));
      at += Math.max(run.length, 1);
    }
    return results.includes('limited') ? 'limited' : results.includes('kept') ? 'kept' : 'gone';
  }

  /** The files from `first` on that can go together. Runs are short until it has been seen how long a removal takes. */
  private runAt(job: Context, extras: readonly Entry[], first: number): Entry[] {
    if (this.isSerial || this.backups || job.isDryRun) return [];
    const { store } = job.storage;
    const run = extras.slice(first, first + (store?.removals ?? Math.min(RUN.shortest + this.deleted, MAX_LOOKS)));
    let bytes = 0;
    const end = run.findIndex(({ mode, size }) => {
      bytes += store ? 0 : size;
      return isDirectory(mode) || bytes > RUN.bytes;
    });
    return end < 0 ? run : run.slice(0, end);
  }

  private async removeRun(job: Context, reach: Reach, run: readonly Entry[]): Promise<Removal> {
    if (job.pace.due) await job.pace.rest();
    if (this.isSuspended(job) || !this.tree.canReach(job, (run[0] as Entry).parent, reach)) return 'kept';
    const names = run.map(({ name }) => name);
    const failures = await job.io.removeFiles(reach(), names);
    const results = run.map((victim, at) =>
      this.count(job, victim, failures[at] ? reportFailure(job, victim, failures[at]) : 'gone'),
    );
    return results.includes('kept') ? 'kept' : 'gone';
  }

  /** Empties a directory that no sweep has doomed, if --force or --delete allows. An empty one needs neither. */
  private async vacate(job: Context, reach: Reach, victim: Entry): Promise<Removal> {
    const { settings } = job;
    if (!this.tree.canReach(job, victim.parent)) return 'kept';
    if (!isDirectory(victim.mode)) return 'gone';
    if ((settings.force || settings.delete) && !this.isSuspended(job))
      return this.empty(job, reach, victim, await this.rulesIn(victim.parent));
    // One that cannot be listed may yet be empty, which removing it shows.
    const directory = bestEffort(() => reach().openDirectory(victim.name));
    const isFull = (await bestEffortSoon(() => directory && job.io.list(directory)))?.length;
    directory?.close();
    if (isFull) job.notice('not-empty', pathOf(victim));
    return isFull ? 'kept' : 'gone';
  }

  private rulesIn(path: ByteString): Eventually<Filter> {
    return patiently(() => this.scopeOf(path));
  }

  private scopeOf(path: ByteString): Filter {
    if (!this.filter.hasDirMerge) return this.filter;
    return cached(this.scopes, path, () => {
      const [parent] = splitPath(path);
      const above = path === '' || (parent === '' && this.isTopOutside) ? this.filter : this.scopeOf(parent);
      return this.enter(above, this.tree.directory(path), path);
    });
  }

  private enter(above: Filter, directory: Directory, path: ByteString): Filter {
    return above.enter(path, (name) => this.context.paths.readRuleFile(name, directory));
  }

  /** In the order in which rsync deletes: the reverse of a file list's. */
  private async extrasIn(
    job: Context,
    reach: Reach,
    path: ByteString,
    filter: Filter,
    keep: ReadonlySet<ByteString>,
    doomed: boolean,
  ): Promise<Entry[]> {
    const { io, paths, settings } = job;
    const extras: Entry[] = [];
    try {
      const listing = await io.list(reach());
      const names = unwantedNames(reach, listing, keep);
      const listed = once(() => new Set(listing));
      const device = settings.oneFileSystem && names.length > 0 ? reach().stat('.')?.device : undefined;
      for (let done = 0; done < names.length; done += MAX_LOOKS) {
        const some = names.slice(done, done + MAX_LOOKS);
        const holder = reach();
        for (const [at, stat] of (await io.lookAll(holder, some)).entries()) {
          const name = some[at] as ByteString;
          if (stat instanceof Error) throw stat;
          if (!stat || name === TRASH || paths.hides(joinPath(holder.path, name), isDirectory(stat.mode))) continue;
          const extra = createEntry(path, name, stat);
          // In a doomed directory, perishable rules protect nothing.
          if (job.excludes(filter, pathOf(extra), isDirectory(stat.mode), doomed)) continue;
          if (settings.bounds?.mayRemove(pathOf(extra)) === false) continue;
          // Rules are written composed, and some disks list every name decomposed.
          const composed = filter.isEmpty ? name : appleForm(name, 'NFC');
          const isAlias = composed !== name && !listed().has(composed) && reach().stat(composed);
          if (isAlias && job.excludes(filter, joinPath(path, composed), isDirectory(stat.mode), doomed)) continue;
          if (device === undefined || stat.device === device || !isDirectory(stat.mode)) extras.push(extra);
          else job.notice('kept-mount', pathOf(extra));
        }
      }
      if (await this.lookAlikes?.spares(path, listed, extras)) return [];
    } catch (error) {
      job.fail(`opendir ${this.tree.quote(path)} failed`, error);
      return [];
    }
    return extras.length > 1 ? sortEntries(extras, this.protocol).reverse() : extras;
  }

  private async removeCounted(job: Context, reach: Reach, victim: Entry): Promise<Removal> {
    if (this.deleted >= (job.settings.maxDelete ?? Number.POSITIVE_INFINITY)) {
      this.overLimit++;
      return 'limited';
    }
    return this.count(job, victim, await this.unlink(job, reach, victim));
  }

  private count(job: Context, victim: Entry, removal: Removal): Removal {
    if (removal !== 'gone') return removal;
    this.deleted++;
    job.statistics.deleted[kindOf(victim.mode) ?? 'special']++;
    job.emit({
      type: 'deleted',
      path: pathOf(victim),
      mode: victim.mode,
      size: victim.size,
      unannounced: this.protocol < 29,
    });
    return removal;
  }

  /** Through a cache of its own, which follows no symlink and takes few descriptors for a tree of any depth. */
  private async empty(job: Context, reach: Reach, victim: Entry, above: Filter): Promise<Removal> {
    const handles = new DirectoryCache(() => reach().openDirectory('.'), job.io);
    return closing(handles, () => this.emptyAt(job, handles, '', victim, above));
  }

  /** `holder` is the path in `handles` of the victim's parent. */
  private async emptyAt(
    job: Context,
    handles: DirectoryCache,
    holder: ByteString,
    victim: Entry,
    above: Filter,
  ): Promise<Removal> {
    const path = pathOf(victim);
    if (job.identity.uid !== 0 && (victim.mode & 0o700) !== 0o700)
      await bestEffortSoon(() => job.io.setMode(handles.get(holder).inode(victim.name), victim.mode | 0o700));
    const own = joinPath(holder, victim.name);
    const reach = () => handles.get(own);
    await handles.prepare(own);
    if (!this.tree.canReach(job, path, reach)) return 'gone';
    const filter = await patiently(() => this.enter(above, reach(), path));
    const extras = await this.extrasIn(job, reach, path, filter, NOTHING, true);
    const result = await this.removeEach(job, reach, extras, async (each, extra) => {
      if (isDirectory(extra.mode) && (await this.emptyAt(each, handles, own, extra, filter)) === 'kept') return 'kept';
      return this.tree.canReach(each, path, reach) ? this.removeCounted(each, reach, extra) : 'kept';
    });
    if (result !== 'gone') job.notice('not-empty', path);
    return result;
  }

  private async unlink(job: Context, reach: Reach, victim: Entry): Promise<Removal> {
    const { backups } = this;
    const { name } = victim;
    const isDir = isDirectory(victim.mode);
    if (job.isDryRun) return 'gone';
    try {
      if (!isDir && backups && !backups.isBackup(name)) {
        if (!(await backups.keep(job, { directory: reach(), name }, victim.parent, 'move'))) return 'kept';
      }
      await (isDir ? job.io.removeDirectory(reach(), name) : job.io.removeFile(reach(), name));
      return 'gone';
    } catch (error) {
      return reportFailure(job, victim, error);
    }
  }
}

function reportFailure(job: Context, victim: Entry, error: unknown): Removal {
  if (failedWith(error, 'ENOENT')) return 'gone';
  if (failedWith(error, 'ENOTEMPTY')) job.notice('not-empty', pathOf(victim));
  else job.fail(`delete_file: ${isDirectory(victim.mode) ? 'rmdir' : 'unlink'}(${pathOf(victim)}) failed`, error);
  return 'kept';
}
