import type { ByteString } from '../../../core/bytes.ts';
import { createEntry, type Entry, holderPath, NO_METADATA, pathOf, Role } from '../../../core/entry.ts';
import { foldedKey, isAscii, otherCase, otherForm } from '../../../core/folding.ts';
import { addTo, groupBy } from '../../../core/group-by.ts';
import { FileType, isDirectory } from '../../../core/mode.ts';
import { cached, once } from '../../../core/once.ts';
import { joinPath, lineOf, splitPath } from '../../../core/path.ts';
import type { Context } from '../../context.ts';
import type { FileList } from '../../file-list.ts';
import type { PendingDirectory } from '../item.ts';
import type { Holder, ReconcilerParts, SharedDirectories } from './reconciler.ts';
import { canRespell, nameInBetween } from './respelling.ts';

/** How many of a directory's names are tried in search of one that is there. */
const SAMPLES = 4;

/** `exact` tells every spelling apart. `vacant` has none of the names in any spelling. */
type Finding = 'exact' | 'vacant' | 'doubtful';

/**
 * Stands between the lists and a destination that may take several spellings for one name. Each directory is checked
 * before anything in it is deleted or written, after which a name that is not refused leads to a file of its own.
 */
export class FoldedNames {
  private readonly refused = new Set<ByteString>();
  /** What one source directory lacks there may be another's. */
  private readonly shared: SharedDirectories = new Map();
  /** Entries that would replace a file in a shared directory. They wait until every list is in. */
  readonly disputed = new Set<Entry>();
  private readonly reconciler = once(async () => {
    const { Reconciler } = await import('./reconciler.ts');
    return new Reconciler(this.parts, this.refused, this.shared, this.disputed);
  });
  private latest: FileList | undefined;
  /** The first list's entries by their directories, each of which is checked once. */
  private first = new Map<ByteString, Entry[]>();
  private readonly checks = new Map<ByteString, Promise<void>>();
  /** Where deletion comes before all else, and so must have its directories checked: their own entries. */
  private sweptFirst: Map<ByteString, Entry> | undefined;

  constructor(private readonly parts: ReconcilerParts) {}

  /** Checks the top, where no entry stands for it. */
  async beginList(job: Context, list: FileList, top: PendingDirectory, isSweptFirst: boolean): Promise<void> {
    this.latest = list;
    if (list.directory) return;
    const directories = new Map(list.entries.filter(({ mode }) => isDirectory(mode)).map((it) => [holderPath(it), it]));
    this.first = byDirectory(list.entries, directories);
    this.sweptFirst = isSweptFirst ? directories : undefined;
    const own = directories.get('');
    if (!own || (own.role & Role.implied && !job.settings.impliedDirs)) await this.check(job, top);
  }

  /** `list` has the directory's entries. */
  check(job: Context, holder: Holder, list = this.latest): Promise<void> | undefined {
    const { path, state } = holder;
    if (state === 'skipped' || this.parts.root.onlyName !== undefined) return undefined;
    if (list?.directory && pathOf(list.directory) === path)
      return this.examine(job, holder, list.entries, list.unchanged?.names);
    return cached(this.checks, path, () => this.examine(job, holder, this.first.get(path) ?? []));
  }

  /** Directories that are merged are planned in the order of the lists, so that the same entry wins a name on each run. */
  awaitTurn(job: Context, path: ByteString): Promise<void> | undefined {
    return this.shared.has(path) ? job.turn.reached() : undefined;
  }

  isShared(path: ByteString): boolean {
    return this.shared.has(path);
  }

  async settleDisputes(job: Context): Promise<void> {
    const entries = [...this.disputed];
    try {
      (await this.reconciler()).settleDisputes(job);
    } catch (error) {
      job.fail('skipping the changed files of merged directories: cannot tell whose names they have', error);
      for (const entry of entries) this.refused.add(pathOf(entry));
    }
  }

  refuses(parent: PendingDirectory, name: ByteString): boolean {
    return this.refused.size > 0 && this.refused.has(joinPath(parent.path, name));
  }

  async maySweep(job: Context, path: ByteString): Promise<boolean> {
    for (const each of this.sweptFirst ? ['', ...lineOf(path).reverse()] : []) {
      if (this.isContested(each)) return false;
      await cached(this.checks, each, () => this.checkIfThere(job, each));
      if (!this.checks.has(each)) return false;
    }
    return !this.isContested(path);
  }

  /** One that is not there is left to be checked when it has been made. */
  private async checkIfThere(job: Context, path: ByteString): Promise<void> {
    const { tree } = this.parts;
    await tree.prepare(path);
    if (!tree.canReach(job, path)) return void this.checks.delete(path);
    await this.examine(job, { path, state: 'existing', entry: this.sweptFirst?.get(path) }, this.first.get(path) ?? []);
  }

  private isContested(path: ByteString): boolean {
    const { refused, shared } = this;
    return refused.size + shared.size > 0 && lineOf(path).some((each) => refused.has(each) || shared.has(each));
  }

  private async examine(
    job: Context,
    holder: Holder,
    entries: readonly Entry[],
    unchanged: readonly ByteString[] = [],
  ): Promise<void> {
    // A store tells all names apart.
    if (job.storage.store) return;
    if (entries.length === 0 && !this.shared.has(holder.path)) return;
    if (job.io.isWaiting) await this.parts.tree.prepare(holder.path);
    try {
      if (!this.shared.has(holder.path)) {
        const finding = holder.state === 'existing' ? await this.probe(job, holder.path, entries) : 'vacant';
        if (finding === 'exact' || (finding === 'vacant' && !hasNamesakes(entries))) return;
      }
      await (await this.reconciler()).reconcile(job, holder, entries, unchanged);
    } catch (error) {
      job.fail(`skipping the contents of ${this.parts.tree.quote(holder.path)}: cannot tell which names it has`, error);
      for (const entry of entries) if (entry.name !== '.') this.refused.add(pathOf(entry));
    }
  }

  /** On an ordinary disk this takes two look-ups, and two more if a name has an accent. */
  private async probe(job: Context, path: ByteString, entries: readonly Entry[]): Promise<Finding> {
    const byCase = await this.sample(job, path, entries, otherCase);
    if (byCase === 'doubtful' || entries.every(({ name }) => isAscii(name))) return byCase;
    // Letters beyond ASCII cannot be trusted to show anything.
    if (byCase === 'vacant') return 'doubtful';
    return (await this.sample(job, path, entries, otherForm, true)) === 'doubtful' ? 'doubtful' : 'exact';
  }

  private async sample(
    { io }: Context,
    path: ByteString,
    entries: readonly Entry[],
    respell: (name: ByteString) => ByteString,
    needsProof = false,
  ): Promise<Finding> {
    const absent: ByteString[] = [];
    for (const { name } of entries) {
      const other = respell(name);
      if (other === name) continue;
      if (absent.push(name) > SAMPLES) return 'doubtful';
      const directory = this.parts.tree.find(path);
      if (!directory) return 'vacant';
      const [one, another] = await io.lookAll(directory, [name, other]);
      if (one instanceof Error || another instanceof Error) return 'doubtful';
      if (one || another) return one && another ? 'doubtful' : 'exact';
    }
    if (absent.length === 0) return 'vacant';
    if (needsProof) return 'doubtful';
    const halfRenamed = await io.lookAll(this.parts.tree.directory(path), absent.filter(canRespell).map(nameInBetween));
    return halfRenamed.some(Boolean) ? 'doubtful' : 'vacant';
  }
}

function hasNamesakes(entries: readonly Entry[]): boolean {
  // Of two names with one key, at least one differs from the key.
  const keys = new Set<ByteString>();
  for (const { name } of entries) {
    const key = foldedKey(name);
    if (key !== name && keys.size === keys.add(key).size) return true;
  }
  return keys.size > 0 && entries.some(({ name }) => keys.has(name));
}

/** A directory that an old sender has left out, under --no-implied-dirs, is given an entry. */
function byDirectory(entries: readonly Entry[], listed: ReadonlyMap<ByteString, Entry>): Map<ByteString, Entry[]> {
  const groups = groupBy(entries, ({ parent }) => parent);
  for (const path of groups.keys()) {
    if (path === '' || listed.has(path)) continue;
    const [parent, name] = splitPath(path);
    const entry = createEntry(parent, name, { ...NO_METADATA, mode: FileType.directory });
    entry.role = Role.implied;
    addTo(groups, parent, entry);
  }
  return groups;
}
