import { type Entry, pathOf } from '../../../core/entry.ts';
import { Marker } from '../../../wire/indexes.ts';
import { type EncoderConfig, ListEncoder } from '../../../wire/list/encoder.ts';
import { sortEntries } from '../../../wire/order.ts';
import type { Channel } from '../../connection/channel.ts';
import { ConvertedPaths } from '../../connection/charset.ts';
import { type FileList, LiveLists } from '../../file-list.ts';
import type { ListSource } from '../scan/scanner.ts';

/** Entries kept ahead of the receiver at all times, and while it has nothing to ask of us. */
const LOOKAHEAD = { least: 1000, most: 10_000 } as const;

/** Sends the scanner's lists, far enough ahead that the receiver never waits for one. */
export class ListWriter {
  readonly live = new LiveLists();
  private readonly encoder: ListEncoder;
  /** Counts a list as one more than its entries, as indexes do, so that empty ones weigh too. */
  private nextIndex = 0;
  private reached = 0;

  constructor(
    private readonly channel: Channel,
    private readonly scanner: Pick<ListSource, 'finished' | 'next'>,
    accounts: Pick<EncoderConfig, 'userName' | 'groupName'> = channel.context.storage.accounts,
  ) {
    const { context, connection, agreement, converter } = channel;
    this.encoder = new ListEncoder(connection.writer, {
      dialect: agreement.dialect,
      fields: context.settings,
      checksumLength: agreement.checksums.list.length,
      userName: (uid) => accounts.userName(uid),
      groupName: (gid) => accounts.groupName(gid),
      toWire: (name) => converter?.toWire(name) ?? name,
    });
  }

  /** Whether another list should go now; `idle` says that no request is waiting. */
  isDue(idle: boolean): boolean {
    return !this.scanner.finished && this.nextIndex - this.reached < (idle ? LOOKAHEAD.most : LOOKAHEAD.least);
  }

  /** The receiver has got as far as this list. */
  reach(list: FileList | undefined): void {
    if (list) this.reached = Math.max(this.reached, list.start + list.entries.length);
  }

  async writeNext(): Promise<FileList> {
    const { channel, encoder } = this;
    const { connection, context, converter } = channel;
    const { dialect } = channel.agreement;
    const scanned = await this.scanner.next();
    if (converter) {
      const converted = new ConvertedPaths(context);
      for (const path of scanned.entries.map(pathOf)) converted.add(path, converter.toWire(path));
    }
    const startedAt = connection.writer.produced;
    if (scanned.directory) channel.writeIndex(Marker.firstDirectory - scanned.directoryNumber);
    for (let position = 0; position < scanned.entries.length; position++) {
      encoder.writeEntry(scanned.entries[position] as Entry, scanned.start + position, scanned.start);
      const pressure = connection.backPressure();
      if (pressure) await pressure;
    }
    const ioErrors = context.settings.ignoreErrors ? 0 : context.outcome.ioErrors;
    if (!dialect.errorEndsList) channel.reportErrors();
    encoder.endList(ioErrors);
    if (!dialect.incremental) encoder.writeTrailer(ioErrors);
    else if (this.scanner.finished) channel.writeIndex(Marker.listsEnd);
    context.statistics.listBytes += connection.writer.produced - startedAt;

    // The scan's order is the order of indexes, except for the oldest peers.
    const resorted = dialect.protocol < 29 && !channel.converter;
    const list = resorted ? { ...scanned, entries: sortEntries(scanned.entries, dialect.protocol) } : scanned;
    channel.omissions?.count(list, dialect.incremental, context.statistics);
    this.live.add(list);
    this.nextIndex = list.start + list.entries.length;
    this.reach(this.live.oldest);
    return list;
  }
}
