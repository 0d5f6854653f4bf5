import type { ByteString } from '../../../core/bytes.ts';
import { isDirectory, isRegular, kindOf } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { failedWith, tolerating } from '../../../storage/error.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { Directory, Inode } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';
import { DirectoryCache } from '../../directory-cache.ts';
import { type DestinationTree, look } from '../destination-tree.ts';
import type { Item } from '../item.ts';
import type { Existing } from './decide.ts';

/** A file in an alternate directory. */
export interface AlternateFile {
  readonly number: number;
  readonly stat: Existing;
  /** How far it is known to match the entry. */
  likeness: 'kind' | 'content' | 'identical';
  locate(): Location;
  inode(): Inode;
}

/** The directories of --compare-dest, --copy-dest or --link-dest, each a mirror of the destination. */
export class Alternates {
  private readonly caches: DirectoryCache[];

  constructor(
    private readonly context: Context,
    private readonly tree: DestinationTree,
  ) {
    const descend = (parent: Directory, name: ByteString) => context.paths.operator.openDirectory(parent, name);
    const directories = context.settings.alternates?.directories ?? [];
    this.caches = directories.map((path) => new DirectoryCache(() => tree.openOptionDirectory(path), descend, 1));
    for (const [number, path] of directories.entries()) this.check(number, path);
  }

  get count(): number {
    return this.caches.length;
  }

  /** The counterpart of an item's parent; undefined if there is none. Valid until the next `await`. */
  directory(number: number, item: Item): Directory | undefined {
    return tolerating(() => this.caches[number]?.get(item.parent.path));
  }

  /** A file that is there already gives way only to an exact match that need not be copied. */
  appliesTo({ entry, existing }: Item): boolean {
    if (this.count === 0) return false;
    if (!existing) return true;
    return isRegular(entry.mode) && (!isRegular(existing.mode) || this.context.settings.alternates?.use !== 'copy');
  }

  /** The files of the item's path and kind, in the order of the options. */
  *filesFor(item: Item): Generator<AlternateFile> {
    const { name, entry } = item;
    for (const [number, cache] of this.caches.entries()) {
      const locate = () => ({ directory: cache.get(item.parent.path), name });
      const stat = tolerating(() => look(locate().directory, name));
      if (!stat || kindOf(stat.mode) !== kindOf(entry.mode)) continue;
      if (this.context.paths.hidesRoute(joinPath(locate().directory.path, name), isDirectory(stat.mode))) continue;
      yield { number, stat, likeness: 'kind', locate, inode: () => locate().directory.inode(name) };
    }
  }

  firstOfKind(item: Item): AlternateFile | undefined {
    return this.filesFor(item).next().value;
  }

  close(): void {
    for (const cache of this.caches) cache.close();
  }

  private check(number: number, path: ByteString): void {
    const { context } = this;
    try {
      this.caches[number]?.get('');
    } catch (error) {
      if (!failedWith(error)) throw error;
      const fault = failedWith(error, 'ENOTDIR') ? 'is not a dir' : 'does not exist';
      const shown = context.paths.module ? path : this.tree.absolute(path);
      context.warn(`--${context.settings.alternates?.use}-dest arg ${fault}: ${shown}`);
    }
  }
}
