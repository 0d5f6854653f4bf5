import type { ByteString } from '../../../core/bytes.ts';
import { type Entry, mergeDirectoryRoles, Role } from '../../../core/entry.ts';
import { foldedKey } from '../../../core/folding.ts';
import { groupBy } from '../../../core/group-by.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { joinPath, MAX_PATH } from '../../../core/path.ts';
import { hidesTrash, TRASH } from '../../../core/trash.ts';
import { failedWith, StorageError, tolerating } from '../../../storage/error.ts';
import { type Look, MAX_LOOKS, orFailure } from '../../../storage/io.ts';
import { patiently } from '../../../storage/pending.ts';
import { sortEntries } from '../../../wire/order.ts';
import type { Context } from '../../context.ts';
import type { Summary } from '../../digests/summary.ts';
import type { Unchanged } from '../../file-list.ts';
import type { SourceTree } from '../source-tree.ts';
import type { Branch, Scan } from './branch.ts';
import type { Describer, FoundFile } from './describer.ts';

/** As in the kernel's own path walk; it ends a loop of followed symlinks. */
const MAX_SYMLINKS = 40;
const NEWEST_ORDER = 29;

/** One directory of the transfer: its entries, sorted, and the branch below each that is a directory. */
export interface Listing {
  entries: Entry[];
  readonly branches: Map<Entry, Branch>;
  unchanged: Unchanged | undefined;
  summary: Summary | undefined;
}

/** How a source directory's names compare with the destination's. */
export interface Comparison extends Omit<Unchanged, 'isAll'> {
  /** The names that still need entries, in the order in which they were given. */
  readonly rest: ByteString[];
  /** Those of the rest that are directories on both sides, and whether each has the same attributes. */
  readonly directories: ReadonlyMap<ByteString, boolean>;
  readonly mayHaveExtras: boolean;
}

export type CompareNames = (
  tree: SourceTree,
  scan: Scan,
  path: ByteString,
  names: readonly ByteString[],
) => Promise<Comparison | undefined>;

/** Reads the source directories that feed a branch, and applies the filter. */
export class Lister {
  constructor(
    private readonly context: Context,
    private readonly tree: SourceTree,
    private readonly describer: Describer,
    private readonly shortCuts: { readonly compare?: CompareNames | undefined; readonly summarize?: () => Summary },
  ) {}

  async list(branch: Branch): Promise<Listing> {
    const listing: Listing = { entries: [], branches: new Map(), unchanged: undefined, summary: undefined };
    for (const feed of branch.feeds) {
      if (!('entry' in feed)) await this.scan(branch, feed, listing);
      else {
        listing.entries.push(feed.entry);
        if (feed.branch) listing.branches.set(feed.entry, feed.branch);
      }
    }
    listing.entries = sortEntries(branch.feeds.length > 1 ? mergeNamesakes(listing) : listing.entries, NEWEST_ORDER);
    if (this.shortCuts.compare || this.shortCuts.summarize) noteNamesakes(branch, listing);
    return listing;
  }

  private async scan(branch: Branch, above: Scan, listing: Listing): Promise<void> {
    const { context, tree } = this;
    const { path } = branch;
    const { origin } = above;
    let names: ByteString[];
    try {
      await tree.prepare(origin, path);
      const directory = tree.directory(origin, path);
      const chosen = context.settings.partialNames?.(path);
      names = await (chosen
        ? patiently(() => chosen.filter((name) => directory.stat(name)))
        : context.io.list(directory, context.readOptions));
      for (const refusal of directory.refusals?.() ?? []) context.fail(refusal);
    } catch (error) {
      if (failedWith(error, 'ENOENT')) tree.vanished(this.context, 'directory', origin, path);
      else tree.unreadable(this.context, `opendir ${tree.quote(origin, path || '.')} failed`, error);
      return;
    } finally {
      context.settings.onListed?.(path);
    }
    if (names.includes(TRASH) && hidesTrash(context.settings)) names = names.filter((name) => name !== TRASH);
    const readRules = (name: ByteString) => context.paths.readRuleFile(name, tree.directory(origin, path));
    const filter = await patiently(() => above.filter.enter(path, readRules));
    const scan = filter === above.filter ? above : { ...above, filter };
    // With several sources, or where directories may be merged, a name may be another's.
    const isSole = branch.feeds.every((feed) => feed === above || ('entry' in feed && feed.entry.name === '.'));
    const { compare, summarize } = isSole && !branch.hasNamesake ? this.shortCuts : {};
    const comparison = compare && (await compare(tree, scan, path, names));
    if (comparison) names = comparison.rest;
    listing.summary = summarize?.();
    if (summarize) names.sort();
    for (let done = 0; done < names.length; done += MAX_LOOKS) {
      if (context.pace.due) await context.pace.rest();
      const some = names.length <= MAX_LOOKS ? names : names.slice(done, done + MAX_LOOKS);
      const directory = orFailure(() => tree.directory(origin, path));
      const looks =
        directory instanceof Error
          ? some.map(() => directory)
          : await context.io.lookAll(directory, some, this.describer.config.xattrs);
      const waiting = this.visitAll(path, some, looks, scan, listing);
      if (waiting) await waiting;
    }
    if (comparison) noteUnchanged(branch, listing, comparison);
  }

  private visitAll(parent: ByteString, names: ByteString[], looks: Look[], scan: Scan, listing: Listing) {
    let at = 0;
    return patiently(() => {
      for (; at < names.length; at++) this.visit(parent, names[at] as ByteString, looks[at], scan, listing);
    });
  }

  private visit(parent: ByteString, name: ByteString, look: Look, scan: Scan, listing: Listing): void {
    const { settings } = this.context;
    const found = this.identify(parent, name, look, scan);
    if (!found || this.isLeftOut(parent, name, found, scan)) return;
    const isDir = isDirectory(found.stat.mode);
    const isMount = isDir && settings.oneFileSystem > 0 && found.stat.device !== scan.device;
    if (isMount && settings.oneFileSystem > 1) {
      this.context.notice('skipped-mount', joinPath(parent, name));
      return;
    }
    if (listing.summary) this.describer.summarize(listing.summary, name, found);
    if (listing.summary && !isDir) return;
    const entry = this.describer.describe(scan.origin, parent, name, found);
    if (!entry) return;
    listing.entries.push(entry);
    if (!isDir) return;

    const branch: Branch = { path: joinPath(parent, name), feeds: [] };
    listing.branches.set(entry, branch);
    if (!settings.recursive || isMount) return;
    const chosen = settings.partialNames?.(branch.path);
    if (!chosen) entry.role |= Role.withContents;
    if (chosen?.length !== 0) branch.feeds.push(found.followed ? { ...scan, symlinks: scan.symlinks + 1 } : scan);
  }

  /** Undefined, once reported, when the name cannot be sent. */
  private identify(
    parent: ByteString,
    name: ByteString,
    look: Look,
    { origin, filter, symlinks }: Scan,
  ): FoundFile | undefined {
    const { tree } = this;
    let found: ReturnType<Describer['identify']>;
    let failure: unknown;
    try {
      if (parent.length + name.length >= MAX_PATH) throw new StorageError('ENAMETOOLONG');
      if (look instanceof Error) throw look;
      found = this.describer.identify(origin, parent, name, look);
      if (typeof found === 'object' && found.followed && symlinks >= MAX_SYMLINKS) throw new StorageError('ELOOP');
      if (typeof found === 'object') return found;
    } catch (error) {
      if (!failedWith(error)) throw error;
      failure = error;
    }
    const path = joinPath(parent, name);
    const excluded = [false, true].filter((isDir) => filter.excludes(path, isDir));
    // What cannot be looked at may be a file or a directory, and concerns nobody only if both are excluded.
    if (excluded.length > (failure ? 1 : 0)) return undefined;
    if (failure) tree.unreadable(this.context, `readlink_stat(${tree.quote(origin, path)}) failed`, failure);
    else if (found === 'dangling')
      tree.unreadable(this.context, `symlink has no referent: ${tree.quote(origin, path)}`);
    else tree.vanished(this.context, 'file', origin, path);
    return undefined;
  }

  private isLeftOut(parent: ByteString, name: ByteString, { stat }: FoundFile, { origin, filter }: Scan): boolean {
    const isDir = isDirectory(stat.mode);
    if (!filter.isEmpty && this.context.excludes(filter, joinPath(parent, name), isDir)) return true;
    const { paths } = this.context;
    if (!paths.module) return false;
    const directory = this.tree.directory(origin, parent);
    if (paths.hides(joinPath(directory.path, name), isDir)) return true;
    if (!paths.module.ignoreNonreadable || isSymlink(stat.mode)) return false;
    const probe = () => paths.source.openFile(directory, name).close();
    return tolerating(() => probe() ?? true, 'EACCES', 'ENXIO') === undefined;
  }
}

function noteUnchanged({ isAlike }: Branch, listing: Listing, comparison: Comparison): void {
  const { names, symlinks, bytes, rest, directories, mayHaveExtras } = comparison;
  for (const [{ name }, below] of listing.branches) below.isAlike = directories.get(name);
  const isRestThere = rest.length === directories.size && rest.length === listing.branches.size;
  listing.unchanged = { names, symlinks, bytes, isAll: isAlike === true && isRestThere && !mayHaveExtras };
}

function noteNamesakes({ hasNamesake }: Branch, { branches }: Listing): void {
  if (branches.size < (hasNamesake ? 1 : 2)) return;
  for (const group of groupBy(branches, ([{ name }]) => foldedKey(name)).values())
    for (const [, below] of group) below.hasNamesake = hasNamesake || group.length > 1;
}

/** Of entries with one name the first is kept, unless a later one is a directory; directories pool their contents. */
function mergeNamesakes({ entries, branches }: Listing): Entry[] {
  const kept = new Map<ByteString, Entry>();
  for (const entry of entries) {
    const first = kept.get(entry.name);
    if (!first || (isDirectory(entry.mode) && !isDirectory(first.mode))) kept.set(entry.name, entry);
    else if (isDirectory(entry.mode)) {
      mergeDirectoryRoles(first, entry);
      for (const feed of branches.get(entry)?.feeds ?? []) branches.get(first)?.feeds.push(feed);
    }
  }
  return [...kept.values()];
}
