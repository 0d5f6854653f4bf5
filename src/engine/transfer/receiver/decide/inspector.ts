import type { ByteString } from '../../../core/bytes.ts';
import type { Entry } from '../../../core/entry.ts';
import { isDirectory } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { isInShard } from '../../../core/shard.ts';
import { bestEffortSoon, failedWith, type StorageError } from '../../../storage/error.ts';
import { type Eventually, type Look, orFailure } from '../../../storage/io.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { Shared } from '../../context.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item, PendingDirectory } from '../item.ts';
import type { ExtendedAttributes } from '../write/extended-attributes.ts';
import { AttributePrimer } from './attribute-primer.ts';
import type { Comparer } from './comparers.ts';
import { decide, differences, type Existing, hasSameTime, needsChecksum } from './decide.ts';

/** Finds out what has an item's name, and how that differs from it. It changes nothing. */
export class Inspector {
  private readonly primer: AttributePrimer;

  constructor(
    private readonly context: Shared,
    private readonly tree: DestinationTree,
    private readonly extended: ExtendedAttributes,
    private readonly compare: Comparer,
  ) {
    this.primer = new AttributePrimer(context.io);
  }

  /** For storage that waits: opens and lists the directory without holding up other jobs. */
  async prepare(directory: PendingDirectory): Promise<void> {
    const { tree } = this;
    if (directory.state !== 'existing') return;
    await (this.context.settings.fuzzy ? tree.load(directory.path) : tree.prepare(directory.path));
    await this.primer.prime(directory, () => tree.directory(directory.path));
  }

  /** What has each name in a directory that was there before. A failure is given in its name's place. */
  lookAll({ path, state }: PendingDirectory, names: readonly ByteString[]): Eventually<Look[]> {
    if (state !== 'existing') return [];
    const directory = orFailure(() => this.tree.directory(path));
    if (directory instanceof Error) return names.map(() => directory);
    return this.context.io.lookAll(directory, names, this.tree.xattrs);
  }

  /** Under --checksum, notes of as many as it cheaply can whether they have their entries' content. */
  async compareMany({ path }: PendingDirectory, entries: readonly Entry[], looks: readonly Look[]): Promise<void> {
    const due = entries.flatMap((entry, at) => {
      const existing: Existing | StorageError | undefined = looks[at];
      const isDue = existing && !(existing instanceof Error) && needsChecksum(entry, existing, this.context.settings);
      return isDue ? { entry, existing } : [];
    });
    const reach = () => this.tree.directory(path);
    const some = due.map(({ entry }) => entry);
    const answers = await bestEffortSoon(() => this.compare.many?.(some, reach));
    for (const [at, { existing }] of due.entries()) existing.isSame = answers?.[at];
  }

  async look(item: Item): Promise<Look> {
    try {
      if (this.context.io.isWaiting) await this.prepare(item.parent);
      return item.parent.state === 'existing' ? await this.tree.look(item) : undefined;
    } catch (error) {
      if (failedWith(error)) return error;
      throw error;
    }
  }

  /** Notes what has the item's name. Returns false, having reported any fault, if the item is to be left out. */
  accept(item: Item, look: Look): boolean {
    const { parent, name, entry, job } = item;
    const { shard } = job.settings;
    if (parent.state === 'skipped' || (shard && !isInShard(shard, entry))) return false;
    if (job.storage.store?.holds(entry.mode) === false) return false;
    const refusal = job.storage.limits?.refusalOf(name);
    if (refusal) job.fail(`cannot store ${this.tree.quoteItem(item)}`, refusal);
    if (refusal) return false;
    try {
      if (look instanceof Error) throw look;
      item.existing = look;
      if (!job.paths.module || !this.isRefused(item)) return true;
      const kind = isDirectory(entry.mode) ? 'directory' : 'file';
      job.fail(`ERROR: daemon refused to receive ${kind} "${joinPath(parent.path, name)}"`);
      return false;
    } catch (error) {
      job.fail(`recv_generator: failed to stat ${this.tree.quoteItem(item)}`, error);
      return false;
    }
  }

  /** Whether a file is just what the entry wants, as far as that shows without reading it. */
  isUpToDate(entry: Entry, existing: Existing): boolean {
    const { context } = this;
    if (decide(entry, existing, context) !== 'keep' || differences(entry, existing, context, false) !== 0) return false;
    if (context.settings.checksum && !hasSameTime(entry, existing, -1)) return false;
    return !this.extended.enabled || this.extended.differences(entry, existing) === 0;
  }

  /** Notes whether a file has the entry's content; one that cannot be read has not. */
  async compareContent(entry: Entry, locate: () => Location, existing: Existing): Promise<void> {
    try {
      existing.isSame = await this.compare(entry, locate, existing);
    } catch (error) {
      if (!failedWith(error)) throw error;
      existing.isSame = false;
    }
  }

  /** The `Change` bits between an item and a file, or for no file those of a new one. */
  changes(item: Item, reference: Existing | undefined, rewritten: boolean): number {
    if (reference?.isBare) return 0;
    const changes = differences(item.entry, reference, this.context, rewritten);
    if (!this.extended.enabled) return changes;
    const extended = this.extended.differences(item.entry, reference);
    item.missingXattrs = this.extended.missingValues(item.entry);
    return changes | extended;
  }

  /** Whether the module's filter hides the item, or what it would replace. */
  private isRefused({ parent, name, entry, existing }: Item): boolean {
    if (this.context.paths.module?.filter.isEmpty) return false;
    const holder =
      parent.state === 'imagined' ? this.tree.absolute(parent.path) : this.tree.directory(parent.path).path;
    const isHiddenAs = (isDir: boolean) => this.context.paths.hidesRoute(joinPath(holder, name), isDir);
    const isDir = isDirectory(entry.mode);
    const changesKind = existing !== undefined && isDirectory(existing.mode) !== isDir;
    return name !== '.' && (isHiddenAs(isDir) || (changesKind && isHiddenAs(!isDir)));
  }
}
