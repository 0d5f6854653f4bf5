import { Change } from '../../../core/changes.ts';
import { type Entry, pathOf } from '../../../core/entry.ts';
import { ProtocolError } from '../../../core/errors.ts';
import { Marker, phaseCount } from '../../../wire/indexes.ts';
import { type ItemHeader, readItemHeader } from '../../../wire/items.ts';
import { readXattrExchange } from '../../../wire/list/xattrs.ts';
import type { Reader } from '../../../wire/reader.ts';
import { readDeletionCounts } from '../../../wire/totals.ts';
import type { Channel } from '../../connection/channel.ts';
import { type FileList, LiveLists } from '../../file-list.ts';
import type { ItemReport } from '../../item-report.ts';
import type { Destination } from '../destination.ts';
import type { Result } from '../item.ts';
import { Downloader } from './downloader.ts';
import type { ListReader } from './list-reader.ts';
import type { Pending, PendingRequests } from './pending-requests.ts';
import type { RequestStyle } from './requester.ts';

/** Some builds of openrsync, as a server, give each end-of-phase marker twice to a client that is newer than they are. */
export const mayRepeatMarkers = ({ protocol, isServer }: Channel): boolean => protocol === 27 && !isServer;

/** The task that reads the sender's stream: further lists, and the answers to our requests. */
export class ReplyReader {
  destination: Destination | undefined;
  /** The sender has ended its first phase twice, and will do so with its last. */
  repeatsMarkers = false;
  private readonly live = new LiveLists();
  private readonly downloader: Downloader;

  constructor(
    private readonly channel: Channel,
    private readonly outstanding: PendingRequests,
    private readonly lists: ListReader,
    private readonly report: ItemReport,
    private readonly style: RequestStyle,
  ) {
    this.downloader = new Downloader(channel, report);
    channel.onNotSent = (index) => this.settle(this.takePending(index), 'failed');
  }

  /** Reads as much as tells whether more than one entry is coming. */
  async readFirstLists(): Promise<void> {
    const { channel, outstanding } = this;
    const first = this.addList(await this.lists.read());
    outstanding.listsEnded = !channel.agreement.dialect.incremental;
    if (outstanding.listsEnded || first.entries.length !== 1) return;
    await this.readList(await channel.connection.read(channel.decodeIndex));
  }

  /** Ends after the sender's last phase. */
  async run(): Promise<void> {
    try {
      await this.readAll();
    } finally {
      await this.downloader.landings.finish();
    }
  }

  private async readAll(): Promise<void> {
    const { channel, outstanding, style } = this;
    const { connection, context } = channel;
    while (outstanding.phasesEnded < phaseCount(channel.protocol)) {
      const index = connection.tryRead(channel.decodeIndex) ?? (await connection.read(channel.decodeIndex));
      // A batch file does not wait to be asked, so the planner must be allowed to catch up.
      if (style.replaying) await outstanding.until(() => outstanding.plannerIdle);
      if (index >= 0) await this.readAnswer(index);
      else if (index === Marker.done) await this.endListOrPhase();
      else if (index === Marker.deletionCounts) await connection.read(readDeletionCounts);
      else await this.readList(index);
      if (context.pace.due) await context.pace.rest();
    }
  }

  dispose(): void {
    this.downloader.dispose();
  }

  private async readList(marker: number): Promise<void> {
    const { outstanding } = this;
    if (outstanding.listsEnded || (marker !== Marker.listsEnd && marker > Marker.firstDirectory)) {
      throw new ProtocolError(`Invalid file index: ${marker}`);
    }
    if (marker === Marker.listsEnd) outstanding.listsEnded = true;
    else this.addList(await this.lists.read(Marker.firstDirectory - marker));
    outstanding.notify();
  }

  private addList(list: FileList): FileList {
    this.live.add(list);
    this.outstanding.lists.push(list);
    return list;
  }

  private async endListOrPhase(): Promise<void> {
    const { channel, outstanding, live, style } = this;
    if (channel.agreement.dialect.incremental && live.count > 0) {
      live.dropOldest();
      if (live.count > 0) return;
    }
    await this.downloader.landings.finish();
    if (!style.replaying && outstanding.phasesEnded >= outstanding.phasesAsked) {
      const isRepeat = mayRepeatMarkers(channel) && outstanding.phasesEnded === 1 && !this.repeatsMarkers;
      if (!isRepeat) throw new ProtocolError('the sender ended the transfer before we did');
      this.repeatsMarkers = true;
      return;
    }
    outstanding.phasesEnded++;
    // A second try that a batch file holds comes in its second phase.
    const isLate = ({ item }: Pending) => !style.replaying || !item.secondTry || outstanding.phasesEnded > 1;
    for (const pending of [...outstanding.pending.values()].filter(isLate)) this.giveUp(pending);
    outstanding.notify();
  }

  /** An old sender has said why in its own words; anyone else owes us an answer. */
  private giveUp(pending: Pending): void {
    const { context, protocol } = this.channel;
    const path = pathOf(pending.item.entry);
    if (this.style.replaying) context.fail(`(No batched update for "${path}")`);
    else if (protocol >= 30) throw new ProtocolError(`the sender never answered for ${path}`);
    this.settle(this.takePending(pending.item.index), 'failed');
  }

  private async readAnswer(index: number): Promise<void> {
    const { channel, style } = this;
    const { connection, protocol } = channel;
    const header = connection.tryRead(this.decodeHeader) ?? (await connection.read(this.decodeHeader));
    const { prompts } = this.outstanding;
    if (header.changes === 0 && prompts[0] === index) return void prompts.shift();
    const entry = this.live.find(index)?.entry;
    // A protocol 29 sender keeps the line alive with an index just past the list.
    if (!entry && protocol === 29 && header.changes === Change.created) return;
    if (entry && channel.carriesXattrs(header.changes)) {
      await connection.read((reader) => readXattrExchange(reader, entry.extras?.xattrs ?? [], true));
    }
    const pending = this.outstanding.pending.get(index);
    const isExpected = pending !== undefined && ((pending.item.changes ^ header.changes) & Change.transfer) === 0;
    if (isExpected) {
      const result = await this.receive(this.takePending(index), header);
      if (result) this.settle(pending, result);
    } else if (entry && style.replaying) await this.passOver(entry, header);
    else throw new ProtocolError(`the sender sent file ${index}, which was not asked for`);
  }

  private readonly decodeHeader = (reader: Reader): ItemHeader => readItemHeader(reader, this.channel.protocol);

  private receive(pending: Pending, header: ItemHeader): Result | Promise<Result | undefined> {
    const { item } = pending;
    const { destination, channel, style } = this;
    const isTransfer = (item.changes & Change.transfer) !== 0;
    if (isTransfer && destination && !channel.context.isDryRun) {
      return this.downloader.download(destination, pending, style.replaying ? header : item, (result) =>
        this.settle(pending, result),
      );
    }
    if (isTransfer || !style.replaying) this.report.noted(item);
    // Under --only-write-batch a sending client keeps the data for itself.
    if (isTransfer && style.wantsData && !channel.isServer) return this.downloader.discard().then(() => 'arrived');
    return 'arrived';
  }

  private async passOver(entry: Entry, header: ItemHeader): Promise<void> {
    if (!(header.changes & Change.transfer)) return;
    this.channel.context.notice('skipped-in-batch', pathOf(entry));
    await this.downloader.discard();
  }

  private takePending(index: number): Pending {
    const pending = this.outstanding.pending.get(index);
    if (!pending) throw new ProtocolError(`Invalid file index: ${index}`);
    this.outstanding.pending.delete(index);
    this.outstanding.basisBytes -= pending.basis?.length ?? 0;
    return pending;
  }

  private settle({ settle }: Pending, result: Result): void {
    settle?.(result);
    if (settle && this.style.replaying) this.outstanding.notify();
    else if (settle) this.outstanding.notifySoon();
  }
}
