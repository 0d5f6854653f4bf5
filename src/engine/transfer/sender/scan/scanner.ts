import type { ByteString } from '../../../core/bytes.ts';
import { type Entry, pathOf, Role } from '../../../core/entry.ts';
import { isDirectory } from '../../../core/mode.ts';
import type { Context } from '../../context.ts';
import type { FileHasher } from '../../file-hasher.ts';
import { countList, type FileList, nextListPlace } from '../../file-list.ts';
import type { Rules } from '../../rules.ts';
import { xattrSelection } from '../../xattr-selection.ts';
import { SourceTree } from '../source-tree.ts';
import type { SourceArgument } from './argument.ts';
import type { Branch } from './branch.ts';
import { Describer } from './describer.ts';
import { Lister } from './lister.ts';
import { Roots } from './roots.ts';

export interface ScanConfig {
  readonly sources: readonly SourceArgument[];
  readonly rules: Rules;
  /** Given when the list is to hold each file's sum. */
  readonly hasher?: FileHasher | undefined;
  readonly incremental: boolean;
  readonly local: boolean;
  /** An old peer cannot be told that a directory is merely implied, so --no-implied-dirs leaves it out. */
  readonly omitImplied: boolean;
  /** Whether a name can be written in the wire's character set. */
  readonly canSend?: (name: ByteString) => boolean;
  /** Leaves out what no filter rule could name. A directory that is left out is not read. */
  readonly omits?: (entry: Entry) => boolean;
}

/** What a sender takes its lists and their files from. */
export type ListSource = Pick<Scanner, 'tree' | 'finished' | 'next'>;

export interface ScannedList extends FileList {
  /** Which of all the directories listed so far `directory` is. */
  readonly directoryNumber: number;
}

interface Waiting {
  readonly entry: Entry | undefined;
  readonly branch: Branch;
  readonly number: number;
}

/** Walks the source depth first, and gives it out as file lists. */
export class Scanner {
  readonly tree: SourceTree;
  private readonly describer: Describer;
  private readonly lister: Lister;
  /** The next to be listed is last. */
  private readonly waiting: Waiting[] = [];
  private previous: FileList | undefined;
  private directories = 0;

  constructor(
    private readonly context: Context,
    private readonly config: ScanConfig,
  ) {
    const { local, rules } = config;
    const selectsXattr = xattrSelection(context, rules.filterFor('sender', '/'));
    this.tree = new SourceTree(context);
    this.describer = new Describer(context, this.tree, { local, selectsXattr });
    this.lister = new Lister(context, this.tree, this.describer);
  }

  get finished(): boolean {
    return this.previous !== undefined && this.waiting.length === 0;
  }

  /** The next list; call only until `finished`. */
  async next(): Promise<ScannedList> {
    const { context, config } = this;
    if (!this.previous) await this.placeSources();
    const current = this.waiting.pop() as Waiting;
    const entries = config.incremental ? await this.listOne(current.branch) : await this.listAll(current.branch, []);
    if (config.hasher) await this.describer.addChecksums(entries, config.hasher);
    const { start, before } = nextListPlace(this.previous, config.incremental);
    const list = { start, before, entries, directory: current.entry, directoryNumber: current.number };
    countList(list, context.statistics);
    this.previous = list;
    return list;
  }

  private async placeSources(): Promise<void> {
    const { pace } = this.context;
    const roots = new Roots(this.context, this.tree, this.describer, this.config.rules, this.config.incremental);
    for (const source of this.config.sources) {
      if (pace.due) await pace.rest();
      roots.add(source);
    }
    this.waiting.push({ entry: undefined, branch: roots.top, number: -1 });
  }

  private async listOne(holder: Branch): Promise<Entry[]> {
    const listing = await this.lister.list(holder);
    const entries = this.sendable(listing.entries);
    const below: Waiting[] = [];
    for (const entry of entries) {
      if (!isDirectory(entry.mode)) continue;
      const branch = listing.branches.get(entry);
      if (branch) below.push({ entry, branch, number: this.directories });
      this.directories++;
    }
    for (const next of below.reverse()) this.waiting.push(next);
    return entries;
  }

  private async listAll(holder: Branch, all: Entry[]): Promise<Entry[]> {
    const listing = await this.lister.list(holder);
    for (const entry of this.sendable(listing.entries)) {
      if (!this.config.omitImplied || !(entry.role & Role.implied)) all.push(entry);
      const branch = listing.branches.get(entry);
      if (branch) await this.listAll(branch, all);
    }
    return all;
  }

  private sendable(listed: Entry[]): Entry[] {
    const { canSend, omits } = this.config;
    const entries = omits ? listed.filter((entry) => !omits(entry)) : listed;
    if (!canSend) return entries;
    return entries.filter((entry) => {
      if (canSend(entry.name) && canSend(entry.extras?.target ?? '')) return true;
      this.tree.unreadable(`[sender] cannot convert filename: ${pathOf(entry)}`);
      return false;
    });
  }
}
