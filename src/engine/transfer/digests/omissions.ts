import type { ByteString } from '../../core/bytes.ts';
import { pathOf } from '../../core/entry.ts';
import type { Statistics } from '../../core/events.ts';
import { isDirectory } from '../../core/mode.ts';
import type { FileList } from '../file-list.ts';
import type { Summary } from './summary.ts';

/** What the lists leave out of one directory: its files, or all that is below it. */
interface Omitted {
  files: number;
  symlinks: number;
  directories: number;
  bytes: number;
  /** Those that are still listed. */
  subdirectories: readonly ByteString[];
}

/** A directory on the way from the top to the latest one. */
interface Step {
  readonly path: ByteString;
  readonly omitted: Omitted | undefined;
  /** Its subdirectories in which nothing at all has changed. */
  readonly unchanged: Step[];
}

/**
 * The directories whose digests were equal. Both ends keep this, so that their counts and progress are those of the
 * full list. An unchanged tree takes one record, however large it is.
 */
export class Omissions {
  /** How many entries the lists so far have left out. */
  total = 0;
  private readonly byPath = new Map<ByteString, Omitted>();
  private readonly line: Step[] = [];
  /** After each of these indexes, that many entries have been left out in all. */
  private readonly marks = [{ index: -1, total: 0 }];
  private cursor = 0;

  constructor(private readonly listsEveryDirectory = false) {}

  /** Takes the directories in depth-first order, with a summary of each that is the same at both ends. */
  add(depth: number, path: ByteString, same: Summary | undefined): void {
    this.climbTo(depth);
    const { files = 0, symlinks = 0, bytes = 0, subdirectories = [] } = same ?? {};
    const omitted = same && { files, symlinks, directories: 0, bytes, subdirectories };
    if (omitted) this.byPath.set(path, omitted);
    this.line.push({ path, omitted, unchanged: [] });
  }

  end(): this {
    this.climbTo(0);
    return this;
  }

  /** The names to list in a directory; undefined for all. */
  readonly namesIn = (path: ByteString): readonly ByteString[] | undefined => this.byPath.get(path)?.subdirectories;

  /** Counts what a list stands for beside its entries. */
  count({ start, directory, entries }: FileList, incremental: boolean, statistics: Statistics): void {
    if (directory) this.countIn(pathOf(directory), start - 1, statistics);
    for (const [at, entry] of directory ? [] : entries.entries()) {
      if (entry.name === '.') this.countIn('', start + at, statistics);
      else if (!incremental && isDirectory(entry.mode)) this.countIn(pathOf(entry), start + at, statistics);
    }
  }

  /** How many entries the full list would have had ahead of this index, beside those that it has. */
  before(index: number): number {
    const indexAt = (mark: number) => this.marks[mark]?.index ?? Number.POSITIVE_INFINITY;
    while (indexAt(this.cursor + 1) < index) this.cursor++;
    while (indexAt(this.cursor) >= index) this.cursor--;
    return this.marks[this.cursor]?.total ?? 0;
  }

  private countIn(path: ByteString, index: number, statistics: Statistics): void {
    const omitted = this.byPath.get(path);
    if (!omitted) return;
    statistics.listed.file += omitted.files;
    statistics.listed.symlink += omitted.symlinks;
    statistics.listed.directory += omitted.directories;
    statistics.totalSize += omitted.bytes;
    this.total += omitted.files + omitted.symlinks + omitted.directories;
    this.marks.push({ index, total: this.total });
  }

  /** A directory whose subdirectories are all unchanged takes their place. */
  private climbTo(depth: number): void {
    while (this.line.length > depth) {
      const step = this.line.pop() as Step;
      const { omitted, unchanged } = step;
      if (!omitted || unchanged.length < omitted.subdirectories.length || this.listsEveryDirectory) continue;
      for (const { path, omitted: below } of unchanged.splice(0)) {
        for (const key of ['files', 'symlinks', 'directories', 'bytes'] as const) omitted[key] += below?.[key] ?? 0;
        omitted.directories++;
        this.byPath.delete(path);
      }
      omitted.subdirectories = [];
      this.line.at(-1)?.unchanged.push(step);
    }
  }
}
