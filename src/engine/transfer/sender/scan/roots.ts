import type { ByteString } from '../../../core/bytes.ts';
import { createEntry, type Entry, NO_METADATA, Role } from '../../../core/entry.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { cached } from '../../../core/once.ts';
import { joinPath, splitPath } from '../../../core/path.ts';
import type { Filter } from '../../../filter/filter.ts';
import { failedWith, StorageError } from '../../../storage/error.ts';
import { type Found, lookAt } from '../../../storage/io.ts';
import { patiently } from '../../../storage/pending.ts';
import type { Context } from '../../context.ts';
import { pathForRules, type Rules } from '../../rules.ts';
import type { SourceTree } from '../source-tree.ts';
import type { SourceArgument } from './argument.ts';
import type { Branch } from './branch.ts';
import type { Describer, FoundFile } from './describer.ts';
import { lookAtSources } from './look-ahead.ts';

/** A few sources are not worth jobs, and looks that are made too far ahead grow stale. */
const AHEAD = { fewest: 16, most: 1024 } as const;

/** Arranges the source arguments, and the directories that --relative implies above them, as a tree to be listed. */
export class Roots {
  private readonly implied = new Map<ByteString, Branch>();
  private readonly filters = new Map<number, Filter>();
  private readonly impliedFilters = new Map<string, Filter>();
  private readonly scanned = new Set<string>();

  constructor(
    private readonly context: Context,
    private readonly tree: SourceTree,
    private readonly describer: Describer,
    private readonly rules: Rules,
    private readonly incremental: boolean,
    private readonly top: Branch,
  ) {}

  async addAll(sources: readonly SourceArgument[]): Promise<void> {
    const { pace } = this.context;
    for (let done = 0; done < sources.length; done += AHEAD.most) {
      const some = sources.slice(done, done + AHEAD.most);
      // Each base is opened by a call that cannot overlap.
      const isWorthIt = some.length >= AHEAD.fewest && some.every(({ base }) => base === some[0]?.base);
      const looks = isWorthIt ? await lookAtSources(this.context, this.tree, some, this.describer.config.xattrs) : [];
      for (const [at, source] of some.entries()) {
        if (pace.due) await pace.rest();
        const waiting = patiently(() => this.add(source, looks[at]));
        if (waiting) await waiting;
      }
    }
  }

  private add(argument: SourceArgument, look: Found | undefined): void {
    const origin = this.tree.originOf(argument.base);
    const path = argument.parts.join('/');
    let filter: Filter;
    try {
      filter = this.filterOf(origin, argument.base);
    } catch (error) {
      this.tree.unreadable(this.context, `change_dir ${this.tree.quote(origin, '')} failed`, error);
      return;
    }
    try {
      this.place(origin, argument, filter, look);
    } catch (error) {
      const message = `link_stat ${this.tree.quote(origin, path || '.')} failed`;
      // A source that is not there is no read error, and does not hold back deletion.
      if (!failedWith(error, 'ENOENT')) this.tree.unreadable(this.context, message, error);
      else if (this.context.settings.missingArgs === 'error') this.context.fail(message, error);
    }
  }

  private filterOf(origin: number, base: ByteString): Filter {
    const top = () => pathForRules(this.context.paths, base, this.tree.directory(origin, '').path);
    return cached(this.filters, origin, () => this.rules.filterFor('sender', top()));
  }

  private place(origin: number, argument: SourceArgument, filter: Filter, look: Found | undefined): void {
    const { settings } = this.context;
    const parents = argument.parts.slice(0, -1);
    const parent = parents.join('/');
    const name = argument.parts.at(-1) ?? '.';
    const path = joinPath(parent, name);
    const ancestors = parents.map((part, depth) =>
      this.lookAtAncestor(origin, parents.slice(0, depth).join('/'), part),
    );
    const found = this.lookAt(origin, parent, name, argument.wantsContents, look);
    if (!found && settings.missingArgs !== 'delete') throw new StorageError('ENOENT');

    const isDir = found !== undefined && isDirectory(found.stat.mode);
    if (found && name !== '.' && filter.excludes(path, isDir)) return;
    if (isDir && !settings.dirs && !settings.recursive) {
      this.context.notice('skipped-directory', path);
      return;
    }
    const entry = found ? this.describer.describe(origin, parent, name, found) : createEntry(parent, name, NO_METADATA);
    if (!entry) return;
    if (argument.impliesTop && settings.impliedDirs)
      this.imply(this.top, origin, '.', this.lookAtAncestor(origin, '', '.'));
    let holder: Branch | undefined = this.top;
    for (const [depth, ancestor] of ancestors.entries()) {
      holder = holder && this.imply(holder, origin, parents[depth] as ByteString, ancestor);
    }
    // As in rsync, merge files above a source bear on the source itself only when it is listed with its directory.
    if (!holder || (this.incremental && parent !== '' && this.filterIn(origin, parent, filter).excludes(path, isDir)))
      return;

    const branch = !isDir ? undefined : name === '.' ? this.top : { path, feeds: [] };
    const below = branch && (settings.recursive || argument.wantsContents) && this.filterIn(origin, parent, filter);
    holder.feeds.push({ entry, branch: branch === this.top ? undefined : branch });
    if (found && branch && below) this.addScan(entry, branch, below, found.stat.device);
  }

  /** The rules in force in an implied directory, whose merge files hold for what is scanned below it. */
  private filterIn(origin: number, path: ByteString, top: Filter): Filter {
    if (path === '' || !top.hasDirMerge) return top;
    const key = `${origin}/${path}`;
    const read = (name: ByteString) => this.context.paths.readRuleFile(name, this.tree.directory(origin, path));
    return cached(this.impliedFilters, key, () => this.filterIn(origin, splitPath(path)[0], top).enter(path, read));
  }

  private addScan(entry: Entry, branch: Branch, filter: Filter, device: number): void {
    const { origin } = entry;
    if (!this.context.settings.partialNames?.(branch.path)) entry.role |= Role.top | Role.withContents;
    const key = `${origin}/${branch.path}`;
    if (!this.scanned.has(key)) branch.feeds.push({ origin, filter, device, symlinks: 0 });
    this.scanned.add(key);
  }

  private lookAt(
    origin: number,
    parent: ByteString,
    name: ByteString,
    asDirectory: boolean,
    look?: Found,
  ): FoundFile | undefined {
    const directory = this.tree.directory(origin, parent);
    let found = this.describer.identify(origin, parent, name, look ?? lookAt(directory, name));
    if (found === undefined || found === 'dangling') return undefined;
    if (asDirectory && isSymlink(found.stat.mode)) {
      const referent = this.describer.lookThrough(directory, name);
      if (referent && isDirectory(referent.stat.mode)) found = referent;
    }
    const hidden = this.context.paths.hidesRoute(joinPath(directory.path, name), isDirectory(found.stat.mode));
    return hidden ? undefined : found;
  }

  private lookAtAncestor(origin: number, parent: ByteString, name: ByteString): FoundFile {
    const found = this.lookAt(origin, parent, name, true);
    if (!found) throw new StorageError('ENOENT');
    if (!isDirectory(found.stat.mode)) throw new StorageError('ENOTDIR');
    if (found.followed) this.tree.followDirectory(origin, joinPath(parent, name));
    return found;
  }

  /** The branch of an implied directory, made the first time it is met. */
  private imply(holder: Branch, origin: number, name: ByteString, found: FoundFile): Branch | undefined {
    const path = joinPath(holder.path, name);
    const known = this.implied.get(path);
    if (known) return known;
    const entry = this.describer.describe(origin, holder.path, name, found);
    if (!entry) return undefined;
    entry.role |= Role.implied;
    const branch: Branch = { path, feeds: [] };
    holder.feeds.push({ entry, branch: name === '.' ? undefined : branch });
    this.implied.set(path, branch);
    return branch;
  }
}
