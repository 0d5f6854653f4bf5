import { Change } from '../../core/changes.ts';
import { pathOf } from '../../core/entry.ts';
import { ProtocolError } from '../../core/errors.ts';
import { together } from '../../core/together.ts';
import { Marker, phaseCount } from '../../wire/indexes.ts';
import { readItemHeader, writeItemHeader } from '../../wire/items.ts';
import { readXattrExchange, writeXattrExchange } from '../../wire/list/xattrs.ts';
import { writeHead } from '../../wire/signature.ts';
import type { Channel } from '../connection/channel.ts';
import type { FileList } from '../file-list.ts';
import { ItemReport } from '../item-report.ts';
import type { ListReader } from '../receiver/remote/list-reader.ts';
import { sayGoodbye } from '../receiver/remote/receive.ts';
import { isRequest, type Request, RequestReader, untimely } from '../sender/remote/request-reader.ts';
import { DeltaRelay } from './deltas.ts';
import { ListRelay, sourceIndexOf } from './lists.ts';

const NO_RECORDS = Buffer.alloc(0);

/**
 * Stands between a sending and a receiving server that have the same protocol and sums. Each message is read, checked
 * and written anew. Requests and answers are separate tasks, since either server may have to wait for the other.
 */
export class Relay {
  private readonly lists: ListRelay;
  private readonly requests: RequestReader;
  private readonly report: ItemReport;
  private readonly deltas: DeltaRelay;
  /** By the source's index. A directory may be named again before it is answered. */
  private readonly unanswered = new Map<number, Request[]>();
  /** How many `done` markers the source has yet to repeat. */
  private markersOwed = 0;
  private phase = 0;
  private haveListsEnded: boolean;
  private isMidAnswer = false;

  constructor(
    private readonly source: Channel,
    private readonly reader: ListReader,
    private readonly destination: Channel,
  ) {
    this.haveListsEnded = !source.agreement.dialect.incremental;
    this.lists = new ListRelay(destination, reader);
    this.requests = new RequestReader(destination, this.lists.live);
    this.report = new ItemReport(
      destination.context,
      () => this.haveListsEnded,
      () => '',
    );
    this.deltas = new DeltaRelay(source, destination, this.report);
    source.onNotSent = (index) => destination.decline(this.take(index).index);
    source.connection.onWait = () => destination.connection.flush();
    destination.connection.onWait = () => source.connection.flush();
  }

  async run(first: FileList): Promise<void> {
    const { source, destination } = this;
    const stop = (error: unknown) => {
      for (const part of [source.connection, destination.connection, destination.context.pace]) part.fail(error);
    };
    try {
      await this.lists.pass(first);
      await together([this.passRequests(), this.passAnswers()], stop);
      // An old sender passes over a file that it cannot open without a word.
      const [[missed] = []] = source.protocol < 30 ? [] : this.unanswered.values();
      if (missed) throw new ProtocolError(`the sender never answered for ${pathOf(missed.entry)}`);
      const { matchedBlocks, literalBytes } = destination.context.statistics;
      destination.context.notice('delta-totals', '', `matches=${matchedBlocks} data=${literalBytes}`);
      await this.leaveDestination();
      this.isMidAnswer = true;
      await sayGoodbye(source);
    } finally {
      this.deltas.dispose();
    }
  }

  /** Otherwise it is the source that owes something. */
  get awaitsDestination(): boolean {
    const owesList = !this.haveListsEnded && this.lists.live.count < 2;
    const owesAnswer = this.isMidAnswer || this.unanswered.size > 0 || this.markersOwed > 0;
    return this.destination.connection.isCongested || !(owesList || owesAnswer);
  }

  private get hasPhasesLeft(): boolean {
    return this.phase < phaseCount(this.source.protocol);
  }

  private async passRequests(): Promise<void> {
    const { source, destination } = this;
    const { live } = this.lists;
    while (this.hasPhasesLeft) {
      const request = await this.nextRequest();
      if (request) this.ask(request);
      else {
        // With incremental lists the receiver says "done" for each, and the last of those ends the first phase.
        const { incremental } = destination.agreement.dialect;
        if (incremental && live.count > 0) live.dropOldest();
        if (!incremental || live.count === 0) this.phase++;
        if (this.phase > 0 && !this.haveListsEnded) throw new ProtocolError('the receiver ended before the file list');
        this.markersOwed++;
        source.writeIndex(Marker.done);
      }
      const pressure = source.connection.backPressure();
      if (pressure) await pressure;
    }
    source.connection.flush();
  }

  /** Undefined for a `done`. */
  private async nextRequest(): Promise<Request | undefined> {
    for (;;) {
      const message = await this.requests.next();
      if (typeof message === 'number') return undefined;
      if (isRequest(message)) return message;
      this.destination.context.statistics.deleted = message.deleted;
    }
  }

  private ask(request: Request): undefined {
    const { source } = this;
    const { writer } = source.connection;
    const { entry, changes, head, secondTry, wantedXattrs = [] } = request;
    if (changes & Change.transfer && this.phase > 1) throw untimely(request.index);
    const isBarred = head && !secondTry && !this.destination.context.mayWrite(entry, !(changes & Change.created));
    if (isBarred) return this.destination.decline(request.index);
    const index = sourceIndexOf(request.list, request.index);
    source.writeIndex(index);
    writeItemHeader(writer, source.protocol, request);
    if (this.source.carriesXattrs(changes)) {
      const unasked = wantedXattrs.filter(({ requested }) => !requested);
      for (const xattr of unasked) xattr.requested = true;
      writeXattrExchange(writer, entry.extras?.xattrs ?? [], unasked);
    }
    if (head) writeHead(writer, head);
    writer.data(request.records);
    request.records = NO_RECORDS;
    this.unanswered.set(index, [...(this.unanswered.get(index) ?? []), request]);
  }

  private take(index: number): Request {
    const waiting = this.unanswered.get(index) ?? [];
    const request = waiting.shift();
    if (!request) throw new ProtocolError(`the sender sent file ${index}, which was not asked for`);
    if (waiting.length === 0) this.unanswered.delete(index);
    return request;
  }

  private async passAnswers(): Promise<void> {
    const { source, destination } = this;
    const { connection, decodeIndex } = source;
    const { pace } = destination.context;
    while (this.hasPhasesLeft || this.markersOwed > 0) {
      const index = connection.tryRead(decodeIndex) ?? (await connection.read(decodeIndex));
      // These stop the destination's deletions, so they go ahead of all that follows them.
      destination.reportErrors();
      this.isMidAnswer = true;
      if (index >= 0) await this.passAnswer(index);
      else if (index === Marker.done) {
        if (this.markersOwed-- === 0) throw new ProtocolError('the sender ended the transfer before we did');
        destination.writeIndex(index);
      } else await this.passList(index);
      this.isMidAnswer = false;
      const pressure = destination.connection.backPressure();
      if (pressure) await pressure;
      if (pace.due) await pace.rest();
    }
  }

  private async passList(marker: number): Promise<void> {
    if (this.haveListsEnded || (marker !== Marker.listsEnd && marker > Marker.firstDirectory))
      throw new ProtocolError(`Invalid file index: ${marker}`);
    this.haveListsEnded = marker === Marker.listsEnd;
    if (this.haveListsEnded) this.destination.writeIndex(marker);
    else await this.lists.pass(await this.reader.read(Marker.firstDirectory - marker));
  }

  /** The destination hears its own header again, so the source cannot choose which file a delta is applied to. */
  private async passAnswer(index: number): Promise<void> {
    const { destination } = this;
    const { connection, protocol } = this.source;
    const { writer } = destination.connection;
    const { changes } = await connection.read((reader) => readItemHeader(reader, protocol));
    // A protocol 29 sender keeps the line alive with an index just past the list.
    if (protocol === 29 && changes === Change.created && !this.unanswered.has(index)) return;
    const request = this.take(index);
    if ((request.changes ^ changes) & Change.transfer)
      throw new ProtocolError(`the sender gave another answer than was asked for ${pathOf(request.entry)}`);
    const { entry, head, wantedXattrs } = request;
    const listed = entry.extras?.xattrs ?? [];
    const sent = this.source.carriesXattrs(changes)
      ? await connection.read((reader) => readXattrExchange(reader, listed, true))
      : [];
    destination.writeIndex(request.index);
    writeItemHeader(writer, protocol, request);
    if (wantedXattrs) writeXattrExchange(writer, listed, [...wantedXattrs, ...sent], ({ value }) => value ?? '');
    if (head) await this.deltas.pass(request, head);
    else this.report.noted(request);
  }

  private async leaveDestination(): Promise<void> {
    const { destination } = this;
    const readDone = async () => destination.expectDone((await this.nextRequest())?.index ?? Marker.done);
    await readDone();
    if (destination.protocol < 31) return;
    destination.writeIndex(Marker.done);
    await readDone();
  }
}
