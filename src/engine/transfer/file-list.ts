import type { ByteString } from '../core/bytes.ts';
import { type Entry, Role } from '../core/entry.ts';
import type { Statistics } from '../core/events.ts';
import { kindOf } from '../core/mode.ts';
import { cached } from '../core/once.ts';

/** The files of one directory that a local copy's scan found to be up to date, and made no entries for. */
export interface Unchanged {
  readonly names: readonly ByteString[];
  /** How many of them are symlinks. */
  readonly symlinks: number;
  readonly bytes: number;
  /** The directory itself needs nothing either: it has its attributes, its subdirectories, and nothing to delete. */
  readonly isAll: boolean;
}

/** The whole transfer's entries or, with incremental recursion, one directory's. */
export interface FileList {
  /** The index of its first entry. The index before that stands for `directory`. */
  readonly start: number;
  /** In the order of their indexes. */
  readonly entries: readonly Entry[];
  /** Positions in `entries` in sorted order, where that is another: converted names are numbered as they were sent. */
  readonly order?: readonly number[];
  /** The directory whose contents these are; undefined for the first list. */
  readonly directory: Entry | undefined;
  /** How many files earlier lists stand for. */
  readonly before: number;
  readonly unchanged?: Unchanged | undefined;
}

export const sizeOf = ({ entries, unchanged }: FileList): number => entries.length + (unchanged?.names.length ?? 0);

/** Numbers the list that follows `previous`. Incremental lists leave a gap of one before each. */
export function nextListPlace(
  previous: FileList | undefined,
  incremental: boolean,
): Pick<FileList, 'start' | 'before'> {
  if (!previous) return { start: incremental ? 1 : 0, before: 0 };
  return { start: previous.start + previous.entries.length + 1, before: previous.before + sizeOf(previous) };
}

export function countList(list: FileList, statistics: Statistics): void {
  for (const { mode, size } of list.entries) {
    const kind = kindOf(mode) ?? 'special';
    statistics.listed[kind]++;
    if (kind === 'file' || kind === 'symlink') statistics.totalSize += size;
  }
  if (!list.unchanged) return;
  const { names, symlinks, bytes } = list.unchanged;
  statistics.listed.file += names.length - symlinks;
  statistics.listed.symlink += symlinks;
  statistics.totalSize += bytes;
}

/** The lists that either end may still refer to, oldest first. */
export class LiveLists {
  private lists: FileList[] = [];
  private oldestAt = 0;

  get count(): number {
    return this.lists.length - this.oldestAt;
  }

  get oldest(): FileList | undefined {
    return this.lists[this.oldestAt];
  }

  add(list: FileList): void {
    this.lists.push(list);
  }

  dropOldest(): void {
    // Shifting a long array one at a time would be quadratic.
    if (++this.oldestAt * 2 < this.lists.length) return;
    this.lists = this.lists.slice(this.oldestAt);
    this.oldestAt = 0;
  }

  find(index: number): { list: FileList; entry: Entry } | undefined {
    let low = this.oldestAt;
    for (let high = this.lists.length - 1; low < high; ) {
      const middle = (low + high + 1) >> 1;
      if ((this.lists[middle] as FileList).start - 1 <= index) low = middle;
      else high = middle - 1;
    }
    const list = this.lists[low];
    if (!list) return undefined;
    const top = list.entries[0]?.name === '.' && list.start > 0 ? list.entries[0] : undefined;
    const entry = index === list.start - 1 ? (list.directory ?? top) : list.entries[index - list.start];
    return entry && !(entry.role & Role.dropped) ? { list, entry } : undefined;
  }
}

export function sortedEntries({ entries, order }: FileList): readonly Entry[] {
  return order?.map((position) => entries[position] as Entry) ?? entries;
}

/** A mark for each entry, which goes when its list does. Entries themselves may be shared by several transfers. */
export class ListMarks {
  private readonly marks = new WeakMap<FileList, Uint8Array>();

  has(list: FileList, index: number): boolean {
    return this.marks.get(list)?.[index - list.start] === 1;
  }

  add(list: FileList, index: number): void {
    cached(this.marks, list, () => new Uint8Array(list.entries.length))[index - list.start] = 1;
  }
}
