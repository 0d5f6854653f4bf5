import type { ByteString } from '../core/bytes.ts';
import { Change } from '../core/changes.ts';
import type { Entry, Stat } from '../core/entry.ts';
import type { ItemEvent } from '../core/events.ts';
import { isRegular, kindOf } from '../core/mode.ts';
import { cached } from '../core/once.ts';
import { countBefore } from '../core/sorted.ts';
import type { Context } from './context.ts';
import type { Omissions } from './digests/omissions.ts';
import type { FileList } from './file-list.ts';

/** An entry, where it stands in its list, and what is done to it. */
export interface ReportedItem {
  readonly entry: Entry;
  readonly list: FileList;
  readonly index: number;
  readonly changes: number;
  readonly otherName: ByteString | undefined;
  /** At the receiver, what has its name. */
  readonly existing?: Stat | undefined;
}

/** Turns the course of each item into events and statistics, alike on both ends of a wire and in a local copy. */
export class ItemReport {
  private passed = 0;
  private bytesBefore = 0;
  private readonly sortedNames = new WeakMap<FileList, ByteString[]>();

  constructor(
    private readonly context: Context,
    private readonly listComplete: () => boolean,
    private readonly baseOf: (entry: Entry) => ByteString,
    private readonly omissions?: Omissions,
  ) {}

  /** For an item whose data does not move. */
  noted(subject: ReportedItem, unannounced = false): void {
    const { entry, changes, otherName, existing } = subject;
    this.count(subject);
    const age = existing ? existing.mtime - entry.mtime : 0;
    const linkedTo = changes & Change.transfer ? undefined : otherName;
    this.context.emit({
      type: 'item',
      stage: 'noted',
      entry,
      base: this.baseOf(entry),
      changes,
      linkedTo,
      replacesNewer: (changes & Change.transfer) !== 0 && age > Math.max(this.context.settings.modifyWindow, 0),
      unannounced,
    });
  }

  starting(subject: ReportedItem, secondTry: boolean): void {
    if (!secondTry) this.count(subject);
    const { entry, changes } = subject;
    this.context.emit({ type: 'item', stage: 'starting', entry, base: this.baseOf(entry), changes });
  }

  progress({ entry, list, index }: ReportedItem, offset: number, size: number, finished = false): void {
    const { settings, statistics, emit } = this.context;
    if (settings.info.progress === 0 && !settings.bar) return;
    const listed = Object.values(statistics.listed).reduce((sum, count) => sum + count);
    const unlisted = this.omissions?.before(index) ?? this.unchangedBefore(entry, list);
    const entriesLeft = listed - (list.before + index - list.start + unlisted) - 1;
    for (; settings.bar && this.passed < index - list.start; this.passed++) {
      const earlier = list.entries[this.passed];
      if (earlier && isRegular(earlier.mode)) this.bytesBefore += earlier.size;
    }
    const listComplete = this.listComplete();
    emit({
      type: 'progress',
      entry,
      offset,
      size,
      finished,
      bytesBefore: this.bytesBefore,
      entriesLeft,
      listComplete,
      statistics,
    });
  }

  done(
    subject: ReportedItem,
    size: number,
    details: Pick<ItemEvent, 'dataBytes' | 'signatureBytes' | 'checksum'>,
  ): void {
    const { entry, changes } = subject;
    const { dataBytes, signatureBytes, checksum } = details;
    this.progress(subject, size, size, true);
    this.context.emit({
      type: 'item',
      stage: 'done',
      entry,
      base: this.baseOf(entry),
      changes,
      dataBytes,
      signatureBytes,
      checksum,
    });
  }

  /** How many unchanged files would have come before this one in the list. */
  private unchangedBefore({ name }: Entry, list: FileList): number {
    const { unchanged } = list;
    if (!unchanged) return 0;
    const names = cached(this.sortedNames, list, () => unchanged.names.toSorted());
    return countBefore(name, names, (each) => each);
  }

  private count({ entry, changes }: ReportedItem): void {
    const { statistics } = this.context;
    if (changes & Change.created) statistics.created[kindOf(entry.mode) ?? 'special']++;
    if (!(changes & Change.transfer)) return;
    statistics.filesTransferred++;
    statistics.transferredSize += entry.size;
  }
}
