import { Change } from '../../../core/changes.ts';
import type { Xattr } from '../../../core/entry.ts';
import { ProtocolError } from '../../../core/errors.ts';
import type { Counts } from '../../../core/events.ts';
import { isRegular } from '../../../core/mode.ts';
import type { SignatureHead } from '../../../delta/signature.ts';
import { after, type Eventually } from '../../../storage/io.ts';
import { Marker } from '../../../wire/indexes.ts';
import { type ItemHeader, readItemHeader } from '../../../wire/items.ts';
import { readXattrExchange } from '../../../wire/list/xattrs.ts';
import type { Reader } from '../../../wire/reader.ts';
import { RecordCollector, readHead } from '../../../wire/signature.ts';
import { readDeletionCounts } from '../../../wire/totals.ts';
import type { Channel } from '../../connection/channel.ts';
import { ListMarks, type LiveLists } from '../../file-list.ts';
import type { ReportedItem } from '../../item-report.ts';
import type { SourceTree } from '../source-tree.ts';

/** A larger file's own read-ahead hides the waiting. */
const LARGEST_READ_AHEAD = 1024 * 1024;
const MAX_QUEUED = 1024;
const MAX_QUEUED_BYTES = 32 * 1024 * 1024;
const NO_RECORDS = Buffer.alloc(0);

/** What a receiver says of one item. */
export interface Request extends ReportedItem, ItemHeader {
  /** Given when the request names long xattr values, even none. */
  readonly wantedXattrs: Xattr[] | undefined;
  /** Given when it asks for the file's data. */
  readonly head: SignatureHead | undefined;
  readonly secondTry: boolean;
  records: Buffer;
  /** Its content, if that is being read ahead; see `SourceTree.readSmall`. */
  content: Promise<Buffer | undefined> | undefined;
}

/** A number is a `Marker`. */
export type Message = Request | { readonly deleted: Counts } | number;

/** Reads a receiver's requests. Where the source is slow it reads ahead, and starts on the files that they ask for. */
export class RequestReader {
  private readonly queue: Message[] = [];
  private queuedBytes = 0;
  private reading = 0;
  private readonly asked = new ListMarks();

  constructor(
    private readonly channel: Channel,
    private readonly lists: LiveLists,
    private readonly tree?: SourceTree,
  ) {}

  get hasMore(): boolean {
    return this.queue.length > 0 || this.channel.connection.poll();
  }

  next(): Eventually<Message> {
    return this.queue.length === 0 && !this.channel.context.io.isWaiting ? this.read() : this.readAhead();
  }

  private async readAhead(): Promise<Message> {
    const { connection, context } = this.channel;
    const { queue } = this;
    const hasRoom = () =>
      this.reading < context.io.jobs && queue.length < MAX_QUEUED && this.queuedBytes < MAX_QUEUED_BYTES;
    while (queue.length === 0 || (hasRoom() && connection.poll())) this.enqueue(await this.read());
    const message = queue.shift() as Message;
    this.queuedBytes -= bytesOf(message);
    return message;
  }

  /** Resolves when no file is being read any more. */
  async stop(): Promise<void> {
    await Promise.allSettled(this.queue.splice(0).map((message) => (isRequest(message) ? message.content : undefined)));
  }

  private enqueue(message: Message): void {
    // Under --streams, another connection may carry it.
    const isSent = isRequest(message) && message.head && !this.channel.delegate;
    if (isSent && this.tree && message.entry.size <= LARGEST_READ_AHEAD) {
      this.reading++;
      message.content = Promise.resolve(
        this.tree.readSmall(message.entry, Buffer.allocUnsafeSlow(message.entry.size + 1)),
      );
      message.content.finally(() => this.reading--).catch(() => {});
    }
    this.queuedBytes += bytesOf(message);
    this.queue.push(message);
  }

  private read(): Eventually<Message> {
    const { connection, decodeIndex } = this.channel;
    return after(connection.tryRead(decodeIndex) ?? connection.read(decodeIndex), this.readFrom);
  }

  private readonly readFrom = (index: number): Eventually<Message> => {
    const { connection } = this.channel;
    if (index === Marker.deletionCounts) return connection.read(readDeletionCounts).then((deleted) => ({ deleted }));
    if (index === Marker.done) return index;
    const decode = (reader: Reader) => this.decode(reader, index);
    return after(connection.tryRead(decode) ?? connection.read(decode), this.complete);
  };

  private readonly complete = (request: Request | false): Eventually<Message> => {
    if (!request) return Promise.resolve().then(() => this.read());
    const { head, secondTry, list, index } = request;
    if (head) this.asked.add(list, index);
    const hasRecords = head && head.count > 0 && (secondTry || !this.channel.context.settings.append);
    return hasRecords ? this.readRecords(request, head) : request;
  };

  private async readRecords(request: Request, head: SignatureHead): Promise<Request> {
    const { connection, context } = this.channel;
    const collector = new RecordCollector(head, context.settings.maxAlloc);
    while (!collector.collect(connection.reader)) await connection.fill();
    request.records = collector.records;
    return request;
  }

  /** False for what only keeps the line alive. */
  private decode(reader: Reader, index: number): Request | false {
    const { context, protocol } = this.channel;
    const { changes, basis, otherName } = readItemHeader(reader, protocol);
    const found = this.lists.find(index);
    // A protocol 29 receiver does so with an index just past the list.
    if (!found && protocol === 29 && changes === Change.created) return false;
    if (!found) throw new ProtocolError(`Invalid file index: ${index}`);
    const { entry, list } = found;
    const namesXattrs = this.channel.carriesXattrs(changes);
    const wantedXattrs = namesXattrs ? readXattrExchange(reader, entry.extras?.xattrs ?? [], false) : undefined;
    if (changes & Change.transfer && !isRegular(entry.mode)) throw untimely(index);
    const head = changes & Change.transfer && !context.settings.dryRun ? readHead(reader, protocol) : undefined;
    const secondTry = this.asked.has(list, index);
    const records = NO_RECORDS;
    return {
      entry,
      list,
      index,
      changes,
      basis,
      otherName,
      wantedXattrs,
      head,
      secondTry,
      records,
      content: undefined,
    };
  }
}

export const isRequest = (message: Message): message is Request => typeof message === 'object' && 'entry' in message;

export const untimely = (index: number): ProtocolError =>
  new ProtocolError(`received request to transfer non-regular file, or too late: ${index}`);

const bytesOf = (message: Message) =>
  isRequest(message) ? message.records.length + (message.content ? message.entry.size : 0) : 0;
