import { Change } from '../../../core/changes.ts';
import { clock } from '../../../core/clock.ts';
import type { Entry, Xattr } from '../../../core/entry.ts';
import { ProtocolError } from '../../../core/errors.ts';
import type { Counts } from '../../../core/events.ts';
import { isDirectory } from '../../../core/mode.ts';
import { isInShard } from '../../../core/shard.ts';
import { derive } from '../../../options/derive.ts';
import type { Eventually } from '../../../storage/io.ts';
import { orFailure } from '../../../storage/io.ts';
import { payloadInt } from '../../../wire/frames.ts';
import { Marker, phaseCount } from '../../../wire/indexes.ts';
import { writeItemHeader } from '../../../wire/items.ts';
import { writeXattrExchange, xattrSetKey } from '../../../wire/list/xattrs.ts';
import { writeDeletionCounts, writeTotals } from '../../../wire/totals.ts';
import type { Channel } from '../../connection/channel.ts';
import { Context } from '../../context.ts';
import { FileHasher } from '../../file-hasher.ts';
import { ItemReport } from '../../item-report.ts';
import { type ListSource, Scanner, type Selection } from '../scan/scanner.ts';
import { ListWriter } from './list-writer.ts';
import { isRequest, type Message, RequestReader, untimely } from './request-reader.ts';
import { Uploader } from './uploader.ts';

/** An index, then the device and inode of the copy, which a receiver in the same process adds. */
const LOCAL_ARRIVAL_LENGTH = 21;

/** Scans the sources as the two ends have agreed to list them. */
export function scannerFor(channel: Channel, selection: Selection): Scanner {
  const { context, agreement, converter, protocol, omissions } = channel;
  const { side, settings, paths } = context;
  const { shard, bounds } = settings;
  const pruned = omissions && derive(settings, { partialNames: omissions.namesIn });
  const covers = bounds?.side === 'sender' ? bounds.covers : undefined;
  return new Scanner(pruned ? new Context(side, pruned, paths, context, context) : context, {
    ...selection,
    hasher: context.settings.checksum
      ? new FileHasher(agreement.checksums.list, agreement.checksums.listName, context)
      : undefined,
    incremental: agreement.dialect.incremental,
    local: false,
    omitImplied: protocol < 30 && !context.settings.impliedDirs,
    omits:
      (shard || covers) && ((entry) => covers?.(entry) === false || (shard !== undefined && !isInShard(shard, entry))),
    canSend: converter && ((name) => converter.toWire(name) !== undefined),
  });
}

/** The sending end of a wire: lists the source, then answers the receiver's requests in the order that they come. */
export class Sender {
  private readonly lists: ListWriter;
  private readonly requests: RequestReader;
  private readonly report: ItemReport;
  private readonly uploader: Uploader;
  /** A value that was asked for with a file that could not be sent goes with the next that has the same set. */
  private readonly owedXattrs = new Set<string>();

  constructor(
    private readonly channel: Channel,
    private readonly scanner: ListSource,
  ) {
    const { context } = channel;
    this.lists = new ListWriter(channel, this.scanner);
    this.requests = new RequestReader(channel, this.lists.live, scanner.tree);
    this.report = new ItemReport(context, () => this.scanner.finished, this.scanner.tree.baseOf, channel.omissions);
    this.uploader = new Uploader(channel, this.scanner.tree, this.report);
    channel.onArrived = (payload) => this.removeSource(payload);
  }

  async run(): Promise<void> {
    const { channel } = this;
    try {
      // With nothing to send, a server hangs up and its client expects that.
      if ((await this.sendFirstList()) === 0 && channel.isServer) return;
      await this.serveRequests();
      const { matchedBlocks, literalBytes } = channel.context.statistics;
      channel.context.notice('delta-totals', '', `matches=${matchedBlocks} data=${literalBytes}`);
      await this.sayGoodbye();
      await this.scanner.tree.finishRemovals();
    } finally {
      this.uploader.dispose();
      await this.requests.stop();
      await this.scanner.close?.();
      this.scanner.tree.close();
    }
  }

  private async sendFirstList(): Promise<number> {
    const { emit, statistics } = this.channel.context;
    const { incremental } = this.channel.agreement.dialect;
    const started = clock();
    emit({ type: 'list-start', side: 'sender', incremental });
    const entries = (await this.lists.writeNext()).entries.length + (this.channel.omissions?.total ?? 0);
    statistics.listBuildMilliseconds = Math.ceil(clock() - started);
    emit({ type: 'list-end', side: 'sender', incremental, entries });
    return entries;
  }

  private async serveRequests(): Promise<void> {
    const { channel, lists } = this;
    const { connection, context } = channel;
    for (let phase = 0; phase < phaseCount(channel.protocol); ) {
      while (lists.isDue(false) || (lists.isDue(true) && !this.requests.hasMore)) {
        await lists.writeNext();
        if (context.pace.due) await context.pace.rest();
      }
      const next = this.requests.next();
      const message = next instanceof Promise ? await next : next;
      if (message !== Marker.done) {
        const work = this.answer(message, phase < 2);
        if (work) await work;
      } else {
        await channel.delegate?.finish(this.scanner.tree);
        if (!this.releaseList()) phase++;
        channel.reportErrors();
        channel.writeIndex(Marker.done);
      }
      const pressure = connection.backPressure();
      if (pressure) await pressure;
      if (context.pace.due) await context.pace.rest();
    }
  }

  /** With incremental lists the receiver says "done" for each. Returns true if more of them remain. */
  private releaseList(): boolean {
    const { live } = this.lists;
    if (!this.channel.agreement.dialect.incremental || live.count === 0) return false;
    live.dropOldest();
    this.lists.reach(live.oldest);
    if (live.count === 0 && !this.scanner.finished) throw new ProtocolError('the receiver ended before the file list');
    return live.count > 0;
  }

  /** Gives a promise only when there is something to wait for. */
  private answer(request: Message, mayTransfer: boolean): Eventually<void> {
    if (typeof request === 'number') return undefined;
    if (!isRequest(request)) return this.takeDeletionCounts(request.deleted);
    const { channel } = this;
    const { connection, protocol } = channel;
    const { index, wantedXattrs: wanted } = request;
    const { entry, list, changes, otherName } = request;
    this.lists.reach(list);

    const listed = entry.extras?.xattrs ?? [];
    const key = wanted && xattrSetKey(listed);
    for (const { name } of wanted ?? []) this.owedXattrs.add(key + name);
    const echo = () => {
      channel.writeIndex(index);
      writeItemHeader(connection.writer, protocol, request);
      if (!wanted) return;
      const owed = listed.filter(({ name }) => this.owedXattrs.delete(key + name));
      writeXattrExchange(connection.writer, listed, owed, (xattr) => this.readValue(entry, xattr));
    };

    if (changes & Change.transfer && !mayTransfer) throw untimely(index);
    if (request.head) return this.uploader.upload(request, request.head, echo);
    echo();
    this.report.noted({ ...request, otherName: otherName && (channel.converter?.fromWire(otherName) ?? otherName) });
    return undefined;
  }

  private readValue(entry: Entry, { name }: Xattr): string {
    const { tree } = this.scanner;
    const value = orFailure(() => tree.at(entry, (directory, last) => directory.inode(last).getXattr(name)));
    if (typeof value === 'string') return value;
    this.channel.context.fail(`failed to re-read xattr ${name} for ${entry.name}`, value);
    return '';
  }

  /** Only a regular file's or a link's source is ever removed, and only if the user asked for that. */
  private removeSource(payload: Buffer): void {
    const { removeSourceFiles, dryRun } = this.channel.context.settings;
    const isLocal = payload.length === LOCAL_ARRIVAL_LENGTH;
    const index = payloadInt(isLocal ? payload.subarray(0, 4) : payload);
    const entry = this.lists.live.find(index)?.entry;
    if (!entry) throw new ProtocolError(`Invalid file index: ${index}`);
    if (!removeSourceFiles || dryRun || isDirectory(entry.mode)) return;
    const copy = isLocal
      ? {
          device: Number(payload.readBigUInt64LE(4)),
          inode: payload.readBigUInt64LE(12) + (BigInt(payload.readUInt8(20)) << 64n),
        }
      : undefined;
    this.scanner.tree.remove(this.channel.context, entry, copy);
  }

  private takeDeletionCounts(counts: Counts): undefined {
    const { channel } = this;
    channel.context.statistics.deleted = counts;
    if (!channel.isServer) return;
    channel.writeIndex(Marker.deletionCounts);
    writeDeletionCounts(channel.connection.writer, counts);
  }

  private async sayGoodbye(): Promise<void> {
    const { channel } = this;
    const { connection, context, protocol } = channel;
    connection.flush();
    const { bytesSent, bytesReceived } = connection;
    // A client's totals go only into its batch file, if it is writing one.
    connection.setTransmitting(channel.isServer);
    writeTotals(connection.writer, protocol, { ...context.statistics, bytesSent, bytesReceived });
    connection.setTransmitting(true);
    await this.readDone();
    if (protocol < 31) return;
    channel.reportErrors();
    channel.writeIndex(Marker.done);
    await this.readDone();
  }

  private async readDone(): Promise<void> {
    for (let message = await this.requests.next(); message !== Marker.done; message = await this.requests.next())
      await this.answer(message, false);
  }
}
