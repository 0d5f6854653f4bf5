import type { ByteString } from '../../core/bytes.ts';
import { isDirectory } from '../../core/mode.ts';
import { isUnsafeLink, joinPath, lineOf, partsOf, splitPath } from '../../core/path.ts';
import { TRASH } from '../../core/trash.ts';
import type { Filter } from '../../filter/filter.ts';
import { bestEffort, failedWith } from '../../storage/error.ts';
import { type Look, MAX_LOOKS, type XattrChoice } from '../../storage/io.ts';
import type { Stat } from '../../storage/storage.ts';
import type { Context } from '../context.ts';
import { DirectoryCache } from '../directory-cache.ts';
import { unmunge } from '../munge.ts';
import { mayHaveAliases } from '../receiver/aliases.ts';
import { storedTarget } from '../receiver/decide/entry-mapper.ts';
import { hasModuleRules } from '../receiver/up-to-date.ts';
import { pathForRules, type Rules } from '../rules.ts';
import { xattrSelection, xattrsToRead } from '../xattr-selection.ts';
import type { Summary } from './summary.ts';

/** A directory that is larger than this is not read just to see whether it is empty. */
const SMALL_DIRECTORY = 4096;

interface Linkable {
  readonly name: ByteString;
  readonly isSymlink: boolean;
}

/**
 * Summarizes the directories that the receiver has: those of the destination or, while that is empty, those of the
 * first --link-dest. It reports nothing, since whatever fails here is then listed, and fails again.
 */
export class CopySurvey {
  /** The directories that have been made to hold links. They are still to be given their attributes. */
  readonly made = new Set<ByteString>();
  private readonly destination: DirectoryCache;
  private readonly compared: DirectoryCache;
  private filter: Filter | undefined;
  private xattrs: XattrChoice | undefined;

  private constructor(
    private readonly context: Context,
    private readonly written: ByteString,
    private readonly root: Stat & { readonly path: ByteString },
    linkDest: ByteString | undefined,
  ) {
    const { paths, io } = context;
    const cacheOf = (path: ByteString) => new DirectoryCache(() => paths.operator.openDirectory(paths.home, path), io);
    this.destination = cacheOf(written);
    this.compared = linkDest === undefined ? this.destination : cacheOf(linkDest);
  }

  /** Undefined where there is nothing to compare with, or where a file that is alike now might still need something. */
  static find(context: Context, destination: ByteString): CopySurvey | undefined {
    const { paths, settings } = context;
    const written = paths.anchor(destination || '.');
    const root = hasModuleRules(context)
      ? undefined
      : bestEffort(() => paths.operator.openDirectory(paths.home, written));
    if (!root) return undefined;
    const stat = bestEffort(() => root.stat('.'));
    const isEmpty = stat && bestEffort(() => stat.size <= SMALL_DIRECTORY && root.list().length === 0);
    root.close();
    const [first] = settings.alternates?.directories ?? [];
    if (!stat || isEmpty !== (first !== undefined) || mayHaveAliases(context, root.path)) return undefined;
    const linkDest = first && (first.startsWith('/') ? paths.anchor(first) : joinPath(root.path, first));
    return new CopySurvey(context, written, { ...stat, path: root.path }, linkDest);
  }

  open(rules: Rules): void {
    const { context } = this;
    this.filter = rules.filterFor('receiver', pathForRules(context.paths, this.written, this.root.path));
    this.xattrs = xattrsToRead(context.settings, xattrSelection(context, this.filter));
  }

  /** What happens below a source's top can depend on that top's list: its merge files, or the signs of an overlap. */
  get needsTops(): boolean {
    return this.context.settings.doubts !== undefined || this.filter?.hasDirMerge === true;
  }

  /** Fills the summary, and gives it if it is that of the source's `size` names, so that the directory needs no list. */
  async match(
    path: ByteString,
    size: number,
    summary: Summary,
    isSame: (summary: Summary) => boolean,
  ): Promise<Summary | undefined> {
    const { io, pace, settings } = this.context;
    const files: Linkable[] = [];
    try {
      if (io.isWaiting) await this.compared.prepare(path);
      const names = (await io.list(this.compared.get(path))).sort();
      if (names.length < size) return undefined;
      const hasExtras = names.length > size;
      for (let done = 0; done < names.length && !summary.isDoubtful; done += MAX_LOOKS) {
        if (pace.due) await pace.rest();
        const some = names.length <= MAX_LOOKS ? names : names.slice(done, done + MAX_LOOKS);
        const looks = await io.lookAll(this.compared.get(path), some, this.xattrs);
        this.addAll(summary, files, path, some, looks, hasExtras);
      }
      if (summary.isDoubtful || !isSame(summary)) return undefined;
      return !settings.alternates || (await this.link(path, files)) ? summary : undefined;
    } catch (error) {
      if (failedWith(error)) return undefined;
      throw error;
    }
  }

  close(): void {
    // The top is itemized by the time that it had before anything was linked into it.
    const mtime = { seconds: this.root.mtime, nanos: this.root.mtimeNanos };
    if (this.context.settings.alternates)
      bestEffort(() => this.destination.get('').inode('.').setTimes(mtime, undefined));
    for (const cache of [this.compared, this.destination]) cache.close();
  }

  private addAll(
    summary: Summary,
    files: Linkable[],
    path: ByteString,
    names: ByteString[],
    looks: Look[],
    hasExtras: boolean,
  ): void {
    const { alternates, chmod } = this.context.settings;
    for (let at = 0; at < names.length; at++) {
      const [name, found] = [names[at] as ByteString, looks[at]];
      if (!found || found instanceof Error) summary.isDoubtful = true;
      else if (!hasExtras || !this.isSpared(path, name, isDirectory(found.mode))) {
        summary.add(name, found, found.target === undefined ? undefined : this.targetSentFor(found.target, path));
        if (this.xattrs) summary.addXattrs(found.xattrs);
        if (chmod && found.target === undefined && chmod(found.mode) !== found.mode) summary.isDoubtful = true;
        if (isDirectory(found.mode)) continue;
        if (alternates) files.push({ name, isSymlink: found.target !== undefined });
        // A change to another of its names would reach this one.
        else if (found.links > 1) summary.isDoubtful = true;
      }
    }
  }

  /** Whether no transfer would touch this name if the source lacked it. A --partial-dir is cleared of stale files. */
  private isSpared(path: ByteString, name: ByteString, isDir: boolean): boolean {
    const { filter } = this;
    if (name === TRASH) return true;
    if (!filter || filter.isEmpty || filter.hasDirMerge || !filter.excludes(joinPath(path, name), isDir)) return false;
    return name !== partsOf(this.context.settings.partialDir ?? '')[0];
  }

  /** What the source must have for this symlink to be left alone; undefined if nothing would do. */
  private targetSentFor(stored: ByteString, parent: ByteString): ByteString | undefined {
    const { links, safeLinks, mungeLinks } = this.context.settings;
    const sent = mungeLinks ? unmunge(stored) : stored;
    const isKept = links && storedTarget(this.context, sent, parent) === stored;
    return isKept && !(safeLinks && isUnsafeLink(stored, parent)) ? sent : undefined;
  }

  /** All of them or none, so that a list finds the directory as it expects a new one. */
  private async link(path: ByteString, files: readonly Linkable[]): Promise<boolean> {
    const { io, pace, paths } = this.context;
    for (const each of lineOf(path).reverse()) {
      if (this.made.has(each)) continue;
      const [parent, name] = splitPath(each);
      this.destination.get(parent).makeDirectory(name, 0o700);
      this.made.add(each);
    }
    let linked = 0;
    try {
      for (const { name, isSymlink } of files) {
        if (pace.due) await pace.rest();
        if (isSymlink) paths.noteReceivedLink(this.destination.get(path), name);
        await io.makeHardLink(this.destination.get(path), name, this.compared.get(path), name);
        linked++;
      }
    } catch (error) {
      if (!failedWith(error)) throw error;
      for (const { name } of files.slice(0, linked)) bestEffort(() => this.destination.get(path).removeFile(name));
    }
    return linked === files.length;
  }
}
