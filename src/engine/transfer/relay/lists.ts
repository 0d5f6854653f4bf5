import { type Entry, pathOf, Role } from '../../core/entry.ts';
import { ProtocolError } from '../../core/errors.ts';
import { isDirectory, isSymlink } from '../../core/mode.ts';
import { sortEntries } from '../../wire/order.ts';
import type { Channel } from '../connection/channel.ts';
import { countList, type FileList, type LiveLists, nextListPlace } from '../file-list.ts';
import type { ListReader } from '../receiver/remote/list-reader.ts';
import { ListWriter } from '../sender/remote/list-writer.ts';
import type { ScannedList } from '../sender/scan/scanner.ts';

interface RelayedList extends ScannedList {
  /** The source's index for the list's directory, and then for each of its entries. */
  readonly sourceIndexes: readonly number[];
}

/** Passes the source's lists on once they are checked. Some entries stay behind, so the others are numbered anew. */
export class ListRelay {
  readonly live: LiveLists;
  private readonly writer: ListWriter;
  private newest: RelayedList | undefined;
  /** Of the directories that have been passed on, and whose own lists are still to come. */
  private readonly numbers = new Map<Entry, number>();
  private directories = 0;

  constructor(
    private readonly destination: Channel,
    { senderNames }: ListReader,
  ) {
    const lists = { finished: false, next: async () => this.newest as RelayedList };
    this.writer = new ListWriter(destination, lists, senderNames);
    this.live = this.writer.live;
  }

  async pass(list: FileList): Promise<void> {
    const { context, agreement, protocol } = this.destination;
    const { bounds, chmod } = context.settings;
    const { incremental } = agreement.dialect;
    const indexes = new Map<Entry, number>();
    for (const [position, entry] of list.entries.entries()) {
      if (!(entry.role & Role.dropped) && bounds?.covers(entry) !== false) indexes.set(entry, list.start + position);
    }
    const entries = sortEntries([...indexes.keys()], protocol);
    for (const entry of entries) {
      if (chmod && entry.mode !== 0 && !isSymlink(entry.mode)) entry.mode = chmod(entry.mode);
      if (incremental && isDirectory(entry.mode)) this.numbers.set(entry, this.directories++);
    }
    this.newest = {
      ...nextListPlace(this.newest, incremental),
      entries,
      directory: list.directory,
      directoryNumber: list.directory ? this.takeNumber(list.directory) : -1,
      sourceIndexes: [list.start - 1, ...entries.map((entry) => indexes.get(entry) as number)],
    };
    countList(list, context.statistics);
    await this.writer.writeNext();
  }

  private takeNumber(directory: Entry): number {
    const number = this.numbers.get(directory);
    if (number === undefined) throw new ProtocolError(`refusing a second file list for ${pathOf(directory)}`);
    this.numbers.delete(directory);
    return number;
  }
}

/** For an index that has been found in one of a `ListRelay`'s live lists. */
export const sourceIndexOf = (list: FileList, index: number): number =>
  (list as RelayedList).sourceIndexes[index - list.start + 1] as number;
