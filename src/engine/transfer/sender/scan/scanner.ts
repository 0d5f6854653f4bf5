import type { ByteString } from '../../../core/bytes.ts';
import { type Entry, pathOf, Role } from '../../../core/entry.ts';
import { isDirectory } from '../../../core/mode.ts';
import type { Context } from '../../context.ts';
import type { Summary } from '../../digests/summary.ts';
import type { FileHasher } from '../../file-hasher.ts';
import { countList, type FileList, nextListPlace } from '../../file-list.ts';
import type { OwnSources } from '../../own-sources.ts';
import type { Rules } from '../../rules.ts';
import { xattrSelection, xattrsToRead } from '../../xattr-selection.ts';
import { SourceTree } from '../source-tree.ts';
import type { SourceArgument } from './argument.ts';
import type { Branch } from './branch.ts';
import { Describer, type DescriberConfig } from './describer.ts';
import { type CompareNames, Lister, type Listing } from './lister.ts';
import { ListingQueue } from './listing-queue.ts';
import { Roots } from './roots.ts';

/** What is to be sent. */
export interface Selection {
  readonly sources: readonly SourceArgument[];
  readonly rules: Rules;
  /** Given when the destination is on this machine. It is told of each symlink that is followed. */
  readonly ownSources?: OwnSources | undefined;
}

export interface ScanConfig extends Selection {
  /** Given when the list is to hold each file's sum. */
  readonly hasher?: FileHasher | undefined;
  readonly incremental: boolean;
  readonly local: boolean;
  /** An old peer cannot be told that a directory is merely implied, so --no-implied-dirs leaves it out. */
  readonly omitImplied?: boolean;
  /** Whether a name can be written in the wire's character set. */
  readonly canSend?: (name: ByteString) => boolean;
  /** Leaves out what no filter rule could name. A directory that is left out is not read. Asked in no fixed order. */
  readonly omits?: (entry: Entry) => boolean;
  /** For incremental lists whose destination is on this machine: finds the files that need no entries. */
  readonly compare?: CompareNames | undefined;
  /** For incremental lists that are not sent: begins a directory's summary, which takes the place of its files' entries. */
  readonly summarize?: () => Summary;
}

/** What a sender takes its lists and their files from. */
export type ListSource = Pick<Scanner, 'tree' | 'finished' | 'next'> & Partial<Pick<Scanner, 'close'>>;

export interface ScannedList extends FileList {
  /** Which of all the directories listed so far `directory` is. */
  readonly directoryNumber: number;
  readonly summary?: Summary | undefined;
}

/** Walks the source depth first, and gives it out as file lists. */
export class Scanner {
  readonly tree: SourceTree;
  private readonly describing: DescriberConfig;
  private readonly top: Branch = { path: '', feeds: [] };
  private readonly queue: ListingQueue;
  private previous: FileList | undefined;
  /** Of the directories that have been listed and whose own lists are still to come. */
  private readonly numbers = new Map<Entry | undefined, number>();
  private directories = 0;

  constructor(
    private readonly context: Context,
    private readonly config: ScanConfig,
  ) {
    const { local, rules, ownSources } = config;
    const selectsXattr = xattrSelection(context, rules.filterFor('sender', '/'));
    const xattrs = xattrsToRead(context.settings, selectsXattr);
    this.tree = new SourceTree(context);
    this.describing = { local, selectsXattr, xattrs, linkGroups: new Map(), ownSources };
    this.queue = new ListingQueue(context, this.top, (job, branch) => this.list(job, branch));
  }

  get finished(): boolean {
    return this.previous !== undefined && this.queue.isEmpty;
  }

  /** The next list; call only until `finished`. */
  async next(): Promise<ScannedList> {
    const { context, config, numbers } = this;
    const directory = this.queue.nextDirectory;
    const directoryNumber = numbers.get(directory) ?? -1;
    numbers.delete(directory);
    const listing = config.incremental ? await this.queue.take() : undefined;
    if (!this.previous && this.mayMeetDestination) await this.queue.readAll();
    const entries = listing ? this.numbered(listing.entries) : await this.takeAll(this.queue, []);
    const { start, before } = nextListPlace(this.previous, config.incremental);
    const { unchanged, summary } = listing ?? {};
    const list = { start, before, entries, directory, directoryNumber, unchanged, summary };
    countList(list, context.statistics);
    this.previous = list;
    return list;
  }

  /** Waits for what is being read ahead, and closes the tree. */
  async close(): Promise<void> {
    await this.queue.stop();
    this.tree.close();
  }

  /** Then all of the source is seen as it was, and each symlink is known, before anything is written or deleted. */
  private get mayMeetDestination(): boolean {
    const { copyLinks, copyDirlinks, copyUnsafeLinks } = this.context.settings;
    const { ownSources } = this.config;
    return ownSources !== undefined && (ownSources.areWritten || copyLinks || copyDirlinks || copyUnsafeLinks);
  }

  private async list(job: Context, branch: Branch): Promise<Listing> {
    const { hasher, sources, rules, incremental, local, ownSources } = this.config;
    const describer = new Describer(job, this.tree, this.describing);
    if (branch === this.top) await new Roots(job, this.tree, describer, rules, incremental, branch).addAll(sources);
    const listing = await new Lister(job, this.tree, describer, this.config).list(branch);
    listing.entries = this.sendable(job, listing.entries);
    if (local && ownSources?.areWritten) listing.entries = ownSources.inSafeOrder(listing.entries);
    if (hasher) await describer.addChecksums(listing.entries, hasher);
    return listing;
  }

  private numbered(entries: Entry[]): Entry[] {
    for (const entry of entries) if (isDirectory(entry.mode)) this.numbers.set(entry, this.directories++);
    return entries;
  }

  private async takeAll(queue: ListingQueue, all: Entry[]): Promise<Entry[]> {
    for (const entry of (await queue.take()).entries) {
      if (!this.config.omitImplied || !(entry.role & Role.implied)) all.push(entry);
      if (entry === queue.nextDirectory) await this.takeAll(queue, all);
    }
    return all;
  }

  private sendable(job: Context, listed: Entry[]): Entry[] {
    const { canSend, omits } = this.config;
    const entries = omits ? listed.filter((entry) => !omits(entry)) : listed;
    if (!canSend) return entries;
    return entries.filter((entry) => {
      if (canSend(entry.name) && canSend(entry.extras?.target ?? '')) return true;
      this.tree.unreadable(job, `[sender] cannot convert filename: ${pathOf(entry)}`);
      return false;
    });
  }
}
