import type { ByteString } from '../../../core/bytes.ts';
import { createEntry, type Entry, pathOf } from '../../../core/entry.ts';
import { isDirectory, kindOf } from '../../../core/mode.ts';
import { joinPath, splitPath } from '../../../core/path.ts';
import type { Filter } from '../../../filter/filter.ts';
import { failedWith, tolerating } from '../../../storage/error.ts';
import type { Directory } from '../../../storage/storage.ts';
import { sortEntries } from '../../../wire/order.ts';
import type { Context } from '../../context.ts';
import { DirectoryCache } from '../../directory-cache.ts';
import { IoError } from '../../outcome.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Backups } from './backups.ts';

const NOTHING: ReadonlySet<ByteString> = new Set();

/** `limited` is a deletion that --max-delete stopped. */
type Removal = 'gone' | 'kept' | 'limited';

/** Removes what the source does not have, sparing what the filter protects. */
export class Deleter {
  /** Waits for work that is going on elsewhere, whose errors would stop a deletion. */
  catchUp: (() => Promise<void>) | undefined;
  private readonly postponed: Entry[] = [];
  /** The rules in force in each directory from the top down to the latest. */
  private scopes = new Map<ByteString, Filter>();
  /** The top is swept first or never. If never, it is no part of the transfer, and its merge files do not count. */
  private isTopOutside: boolean | undefined;
  private deleted = 0;
  private overLimit = 0;
  private suspensionReported = false;

  constructor(
    private readonly context: Context,
    private readonly tree: DestinationTree,
    private readonly filter: Filter,
    private readonly backups: Backups | undefined,
    private readonly protocol: number,
  ) {}

  /** Deletes from one directory what is not in `names`, or with `postpone` only notes it. */
  async sweep(path: ByteString, names: ReadonlySet<ByteString>, postpone = false): Promise<void> {
    this.isTopOutside ??= path !== '';
    if (this.isSuspended()) return;
    const directory = this.open(path);
    if (!directory) return;
    try {
      for (const extra of this.extrasIn(directory, path, this.scopeOf(path), names, false)) {
        await this.catchUp?.();
        if (postpone) this.postponed.push(extra);
        else if (!this.isSuspended()) await this.removeTree(directory, extra, this.scopeOf(path));
      }
    } finally {
      directory.close();
    }
  }

  async deletePostponed(): Promise<void> {
    for (const extra of this.postponed.splice(0)) {
      if (this.isSuspended()) return;
      await this.inParentOf(extra, (directory) => this.removeTree(directory, extra, this.scopeOf(extra.parent)));
    }
  }

  /** For --delete-missing-args. */
  async removeMissing(victim: Entry): Promise<void> {
    await this.catchUp?.();
    if (this.context.excludes(this.scopeOf(victim.parent), pathOf(victim), isDirectory(victim.mode))) return;
    await this.inParentOf(victim, async (directory) =>
      (await this.vacate(directory, victim)) === 'gone' ? this.removeCounted(directory, victim) : 'kept',
    );
  }

  /** Takes away a file that has the name of a new one, and says whether it is gone. This is no deletion to report. */
  async makeWay(victim: Entry): Promise<boolean> {
    await this.catchUp?.();
    const removal = await this.inParentOf(victim, async (directory) =>
      (await this.vacate(directory, victim)) === 'gone' ? this.unlink(directory, victim) : 'kept',
    );
    return removal === 'gone';
  }

  /** Per-directory rule files may have changed since they were read. */
  forgetRules(): void {
    this.scopes.clear();
  }

  reportLimit(): void {
    if (this.overLimit === 0) return;
    this.context.warn(`Deletions stopped due to --max-delete limit (${this.overLimit} skipped)`);
    this.context.outcome.ioErrors |= IoError.deleteLimit;
  }

  /** A source that could not be read whole would make its files look like extras. */
  private isSuspended(): boolean {
    const { outcome, settings } = this.context;
    if (!(outcome.ioErrors & IoError.general) || settings.ignoreErrors) return false;
    if (!this.suspensionReported) this.context.notice('deletion-suspended', '');
    this.suspensionReported = true;
    return true;
  }

  /** Empties a directory that no sweep has doomed, if --force or --delete allows. An empty one needs neither. */
  private async vacate(parent: Directory, victim: Entry): Promise<Removal> {
    const { settings } = this.context;
    if (!isDirectory(victim.mode)) return 'gone';
    if ((settings.force || settings.delete) && !this.isSuspended())
      return this.empty(parent, victim, this.scopeOf(victim.parent));
    const directory = tolerating(() => parent.openDirectory(victim.name));
    const isFull = tolerating(() => directory?.list().length);
    directory?.close();
    if (isFull) this.context.notice('not-empty', pathOf(victim));
    return isFull ? 'kept' : 'gone';
  }

  /** A handle of our own, since deleting pauses. */
  private open(path: ByteString): Directory | undefined {
    return tolerating(() => this.tree.directory(path).openDirectory('.'));
  }

  private async inParentOf(victim: Entry, use: (directory: Directory) => Promise<Removal>): Promise<Removal> {
    const directory = this.open(victim.parent);
    try {
      return directory ? await use(directory) : 'kept';
    } finally {
      directory?.close();
    }
  }

  private scopeOf(path: ByteString): Filter {
    if (!this.filter.hasDirMerge) return this.filter;
    const known = this.scopes.get(path);
    if (known) return known;
    const [parent] = splitPath(path);
    const above = path === '' || (parent === '' && this.isTopOutside) ? this.filter : this.scopeOf(parent);
    const scope = this.enter(above, this.tree.directory(path), path);
    const ancestors = [...this.scopes].filter(([other]) => other === '' || path.startsWith(`${other}/`));
    this.scopes = new Map([...ancestors, [path, scope]]);
    return scope;
  }

  private enter(above: Filter, directory: Directory, path: ByteString): Filter {
    return above.enter(path, (name) => this.context.paths.readRuleFile(name, directory));
  }

  /** In the order in which rsync deletes: the reverse of a file list's. */
  private extrasIn(
    directory: Directory,
    path: ByteString,
    filter: Filter,
    keep: ReadonlySet<ByteString>,
    doomed: boolean,
  ): Entry[] {
    const { context } = this;
    const extras: Entry[] = [];
    try {
      const device = context.settings.oneFileSystem ? directory.stat('.')?.device : undefined;
      for (const name of directory.list()) {
        const stat = keep.has(name) ? undefined : directory.stat(name);
        if (!stat || context.paths.hides(joinPath(directory.path, name), isDirectory(stat.mode))) continue;
        const extra = createEntry(path, name, stat);
        // In a doomed directory, perishable rules protect nothing.
        if (context.excludes(filter, pathOf(extra), isDirectory(stat.mode), doomed)) continue;
        if (device === undefined || stat.device === device || !isDirectory(stat.mode)) extras.push(extra);
        else context.notice('kept-mount', pathOf(extra));
      }
    } catch (error) {
      context.fail(`opendir ${this.tree.quote(path)} failed`, error);
    }
    return sortEntries(extras, this.protocol).reverse();
  }

  private async removeTree(parent: Directory, victim: Entry, filter: Filter): Promise<Removal> {
    const { context } = this;
    if (context.pace.due) await context.pace.rest();
    const emptied = isDirectory(victim.mode) ? await this.empty(parent, victim, filter) : 'gone';
    return emptied === 'gone' ? this.removeCounted(parent, victim) : emptied;
  }

  private async removeCounted(parent: Directory, victim: Entry): Promise<Removal> {
    const { context } = this;
    if (this.deleted >= (context.settings.maxDelete ?? Number.POSITIVE_INFINITY)) {
      this.overLimit++;
      return 'limited';
    }
    const removal = await this.unlink(parent, victim);
    if (removal !== 'gone') return removal;
    this.deleted++;
    context.statistics.deleted[kindOf(victim.mode) ?? 'special']++;
    context.emit({ type: 'deleted', path: pathOf(victim), mode: victim.mode, unannounced: this.protocol < 29 });
    return removal;
  }

  /** Through a cache of its own, so that a tree of any depth takes few descriptors. */
  private async empty(parent: Directory, victim: Entry, above: Filter): Promise<Removal> {
    const handles = new DirectoryCache(
      () => parent.openDirectory('.'),
      (holder, name) => holder.openDirectory(name),
    );
    try {
      return await this.emptyAt(handles, '', victim, above);
    } finally {
      handles.close();
    }
  }

  /** `holder` is the path in `handles` of the victim's parent. */
  private async emptyAt(handles: DirectoryCache, holder: ByteString, victim: Entry, above: Filter): Promise<Removal> {
    const { context } = this;
    const path = pathOf(victim);
    if (!context.settings.dryRun && context.identity.uid !== 0 && (victim.mode & 0o700) !== 0o700) {
      tolerating(() =>
        handles
          .get(holder)
          .inode(victim.name)
          .setMode(victim.mode | 0o700),
      );
    }
    const own = joinPath(holder, victim.name);
    const reach = () => tolerating(() => handles.get(own));
    const directory = reach();
    if (!directory) return 'gone';
    const filter = this.enter(above, directory, path);
    const remove = async (extra: Entry): Promise<Removal> => {
      if (context.pace.due) await context.pace.rest();
      if (isDirectory(extra.mode) && (await this.emptyAt(handles, own, extra, filter)) === 'kept') return 'kept';
      const parent = reach();
      return parent ? this.removeCounted(parent, extra) : 'kept';
    };
    let result: Removal = 'gone';
    for (const extra of this.extrasIn(directory, path, filter, NOTHING, true)) {
      const removal = this.isSuspended() ? 'kept' : await remove(extra);
      if (removal !== 'gone' && result !== 'limited') result = removal;
    }
    if (result !== 'gone') context.notice('not-empty', path);
    return result;
  }

  private async unlink(directory: Directory, victim: Entry): Promise<Removal> {
    const { context, backups } = this;
    const { name } = victim;
    const isDir = isDirectory(victim.mode);
    if (context.settings.dryRun) return 'gone';
    if (!isDir && backups && !backups.isBackup(name)) {
      if (!(await backups.keep({ directory, name }, victim.parent, 'move'))) return 'kept';
    }
    try {
      if (isDir) directory.removeDirectory(name);
      else directory.removeFile(name);
      return 'gone';
    } catch (error) {
      if (failedWith(error, 'ENOENT')) return 'gone';
      if (failedWith(error, 'ENOTEMPTY')) context.notice('not-empty', pathOf(victim));
      else context.fail(`delete_file: ${isDir ? 'rmdir' : 'unlink'}(${pathOf(victim)}) failed`, error);
      return 'kept';
    }
  }
}
