import type { ByteString } from '../../../core/bytes.ts';
import { isDirectory, isRegular, kindOf } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { shownPath } from '../../../core/windows.ts';
import { bestEffort, failedWith, UNSTORABLE } from '../../../storage/error.ts';
import { patiently } from '../../../storage/pending.ts';
import { ifItLeadsAnywhere, type Location } from '../../../storage/resolver.ts';
import type { Directory } from '../../../storage/storage.ts';
import type { Context, Shared } from '../../context.ts';
import { DirectoryCache } from '../../directory-cache.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item, PendingDirectory } from '../item.ts';
import { AttributePrimer } from './attribute-primer.ts';
import type { Existing } from './decide.ts';

/** A file in an alternate directory. */
export interface AlternateFile {
  readonly number: number;
  readonly stat: Existing;
  /** How far it is known to match the entry. */
  likeness: 'kind' | 'content' | 'identical';
  locate(): Location;
}

/** One of the directories. */
interface AlternateTree {
  readonly cache: DirectoryCache;
  readonly primer: AttributePrimer;
  /** The directories that it has been found not to have. */
  readonly missing: WeakSet<PendingDirectory>;
}

/** The directories of --compare-dest, --copy-dest or --link-dest, each a mirror of the destination. */
export class Alternates {
  private readonly trees: AlternateTree[];

  constructor(
    private readonly context: Shared,
    private readonly tree: DestinationTree,
  ) {
    const descend = (parent: Directory, name: ByteString) => context.paths.operator.openDirectory(parent, name);
    const directories = context.settings.alternates?.directories ?? [];
    this.trees = directories.map((path) => ({
      cache: new DirectoryCache(() => tree.openOptionDirectory(path), context.io, descend, 1),
      primer: new AttributePrimer(context.io),
      missing: new WeakSet(),
    }));
  }

  get count(): number {
    return this.trees.length;
  }

  /** Warns of each directory that cannot be used. */
  async checkAll(job: Context): Promise<void> {
    for (const [number, path] of job.settings.alternates?.directories.entries() ?? [])
      await patiently(() => this.check(job, number, path));
  }

  /** The counterpart of an item's parent, to find a basis in. Valid until the next `await`. */
  directory(number: number, item: Item): Directory | undefined {
    return bestEffort(() => this.trees[number]?.cache.get(item.parent.path));
  }

  /** A file that is there already gives way only to an exact match that need not be copied. */
  appliesTo({ entry, existing }: Item): boolean {
    if (this.count === 0) return false;
    if (!existing) return true;
    return isRegular(entry.mode) && (!isRegular(existing.mode) || this.context.settings.alternates?.use !== 'copy');
  }

  /** The file of the item's path and kind in one of the directories. One that is closed to this user is of no use. */
  async fileFor(item: Item, number: number): Promise<AlternateFile | undefined> {
    try {
      return await this.lookFor(item, number);
    } catch (error) {
      const { use, directories = [] } = this.context.settings.alternates ?? {};
      const path = joinPath(directories[number] ?? '', joinPath(item.parent.path, item.name));
      if (!failedWith(error, 'EACCES', ...UNSTORABLE))
        item.job.fail(`--${use}-dest: cannot look at ${this.tree.quote(path)}`, error);
      return undefined;
    }
  }

  /** In the order of the options. */
  async firstOfKind(item: Item): Promise<AlternateFile | undefined> {
    let found: AlternateFile | undefined;
    for (let number = 0; number < this.count && !found; number++) found = await this.fileFor(item, number);
    return found;
  }

  close(): void {
    for (const { cache } of this.trees) cache.close();
  }

  private async lookFor(item: Item, number: number): Promise<AlternateFile | undefined> {
    const { io, paths } = this.context;
    const { name, entry, parent } = item;
    const alternate = this.trees[number];
    if (!alternate || alternate.missing.has(parent)) return undefined;
    const { cache, primer, missing } = alternate;
    if (io.isWaiting) {
      await cache.load(parent.path);
      await primer.prime(parent, () => cache.get(parent.path));
    }
    const directory = ifItLeadsAnywhere(() => cache.get(parent.path));
    if (!directory) return void missing.add(parent);
    const stat = await io.look(directory, name, this.tree.xattrs);
    if (stat?.xattrs instanceof Error && stat.xattrs.code !== 'EACCES') throw stat.xattrs;
    if (!stat || kindOf(stat.mode) !== kindOf(entry.mode)) return undefined;
    if (paths.hidesRoute(joinPath(directory.path, name), isDirectory(stat.mode))) return undefined;
    return { number, stat, likeness: 'kind', locate: () => ({ directory: cache.get(parent.path), name }) };
  }

  private check(context: Context, number: number, path: ByteString): void {
    try {
      this.trees[number]?.cache.get('');
    } catch (error) {
      if (!failedWith(error)) throw error;
      const isMissing = failedWith(error, 'ENOENT', 'ENOTDIR');
      const fault = !isMissing ? 'cannot be opened' : error.code === 'ENOTDIR' ? 'is not a dir' : 'does not exist';
      const shown = context.paths.module ? path : shownPath(this.tree.absolute(path));
      context.warn(`--${context.settings.alternates?.use}-dest arg ${fault}: ${shown}`, isMissing ? undefined : error);
    }
  }
}
