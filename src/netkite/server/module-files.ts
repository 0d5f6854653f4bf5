// Questions about the files that a module is made of, which are answered without reading any.
import { createHash } from 'node:crypto';
import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { joinPath, lineOf, splitPath } from '../../engine/core/path.ts';
import { VERSION } from '../../engine/core/version.ts';
import { failedWith } from '../../engine/storage/error.ts';
import { isSettled } from '../../engine/storage/stamp.ts';
import type { Stat } from '../../engine/storage/storage.ts';
import type { DirectoryCache } from '../../engine/transfer/directory-cache.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import { isStore } from './foreign.ts';
import { isPrivate } from './privacy.ts';
import { RULE_SUFFIX } from './rule.ts';

type Found = readonly [path: ByteString, stat: Stat];

/** A module's rules, their upgrade files and their trees, with those that it inherits. */
export class ModuleFiles {
  constructor(
    private readonly directories: DirectoryCache,
    private readonly pace: Pace,
    private readonly module: ByteString,
  ) {}

  /** The first that other users may not read, or the first such directory above one. `trees` are its trees' sources. */
  async findPrivate(trees: ReadonlySet<ByteString>): Promise<ByteString | undefined> {
    const closed = closedOnTheWay(this.directories, this.module);
    if (closed !== undefined) return closed;
    for (const [path, stat] of this.all((source) => trees.has(source))) {
      const [parent, name] = splitPath(path);
      if (isPrivate(stat, this.directories.get(parent).inode(name))) return path;
      if (this.pace.due) await this.pace.rest();
    }
    return undefined;
  }

  /**
   * A digest that any change to them alters, whatever the clock says then. Undefined if there can be none: one of them
   * cannot be looked at, or had not settled by `settledAt`.
   */
  async stamp(settledAt = Number.POSITIVE_INFINITY): Promise<string | undefined> {
    // Another release may make another revision of the same files.
    const hash = createHash('sha256').update(VERSION);
    try {
      for (const [path, stat] of this.all(() => true)) {
        if (!isSettled(stat, settledAt)) return undefined;
        const { device, inode, size, mtime, ctime, ctimeNanos } = stat;
        hash.update(`${path}\0${device} ${inode} ${size} ${mtime} ${ctime} ${ctimeNanos}\0`, 'latin1');
        if (this.pace.due) await this.pace.rest();
      }
      // A rule that was removed while the module was being read shows only in its directory.
      const tops = [...lineOf(this.module), ''].map((path) => this.directories.get(path).stat('.'));
      if (!tops.every((stat) => stat && isSettled(stat, settledAt))) return undefined;
    } catch (error) {
      if (failedWith(error)) return undefined;
      throw error;
    }
    return hash.digest('hex');
  }

  private *all(isTree: (source: ByteString) => boolean): Generator<Found> {
    for (const directory of ['', ...lineOf(this.module).reverse()])
      for (const rule of this.pathsIn(directory).filter((path) => path.endsWith(RULE_SUFFIX))) {
        const source = rule.slice(0, -RULE_SUFFIX.length);
        yield* this.at(rule, false);
        if (splitPath(rule)[1] !== RULE_SUFFIX) yield* this.at(source, isTree(source));
      }
  }

  private *at(path: ByteString, isTree: boolean): Generator<Found> {
    const [parent, name] = splitPath(path);
    const stat = this.directories.get(parent).stat(name);
    if (!stat || (isDirectory(stat.mode) && !isTree)) return;
    yield [path, stat];
    if (!isDirectory(stat.mode)) return;
    for (const child of this.pathsIn(path)) if (!isStore(splitPath(child)[1])) yield* this.at(child, true);
  }

  private pathsIn(directory: ByteString): ByteString[] {
    const names = this.directories.get(directory).list();
    return names.sort().map((name) => joinPath(directory, name));
  }
}

/** The first name from the root down to `path`, which counts too, that other users may not read. */
export function closedOnTheWay(directories: DirectoryCache, path: ByteString): ByteString | undefined {
  return ['', ...lineOf(path).reverse()].find((each) => {
    // From its parent, since the server may be unable to open it too.
    const [parent, name] = splitPath(each || '.');
    const stat = directories.get(parent).stat(name);
    return !stat || isPrivate(stat, directories.get(parent).inode(name));
  });
}
