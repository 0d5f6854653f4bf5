import { pathOf } from '../../../core/entry.ts';
import { Matcher } from '../../../delta/matcher.ts';
import type { ReadAt, SignatureHead } from '../../../delta/signature.ts';
import { failedWith, StorageError, tolerating } from '../../../storage/error.ts';
import type { File } from '../../../storage/storage.ts';
import { intPayload, Message } from '../../../wire/frames.ts';
import { Basis, type ItemHeader } from '../../../wire/items.ts';
import type { Reader } from '../../../wire/reader.ts';
import { HEAD_BYTES, RecordCollector, readHead, writeHead } from '../../../wire/signature.ts';
import { createTokenEncoder } from '../../../wire/tokens/index.ts';
import type { TokenEncoder } from '../../../wire/tokens/tokens.ts';
import type { Channel } from '../../connection/channel.ts';
import { ListMarks } from '../../file-list.ts';
import type { ItemReport, ReportedItem } from '../../item-report.ts';
import { SMALL_FILE, type SourceTree } from '../source-tree.ts';

export type Request = ReportedItem & ItemHeader;

const NO_RECORDS = Buffer.alloc(0);

/** Answers one request for a file: reads the receiver's signature, and sends the delta against it. */
export class Uploader {
  private readonly matcher: Matcher;
  private readonly collector: RecordCollector;
  private readonly encoder: TokenEncoder;
  /** Another request for one of these is its second try. */
  private readonly sent = new ListMarks();
  private small: Buffer | undefined;
  private file: File | undefined;
  private readError: StorageError | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly tree: SourceTree,
    private readonly report: ItemReport,
  ) {
    const { agreement, connection, protocol } = channel;
    this.matcher = new Matcher(agreement.checksums);
    this.encoder = createTokenEncoder(connection.writer, agreement.compression, protocol);
    this.collector = new RecordCollector(channel.context.settings.maxAlloc);
  }

  /** `echo` writes the answer's header, and is called only if the file can be sent. */
  upload(request: Request, echo: () => void): Promise<void> | undefined {
    const { connection } = this.channel;
    const { reader } = connection;
    const start = reader.position;
    const head = connection.tryRead(this.decodeHead);
    if (head?.count === 0 && !this.channel.delegate && this.sendSmall(request, head, echo)) return undefined;
    reader.position = start;
    return this.sendAny(request, echo);
  }

  dispose(): void {
    this.encoder.dispose();
  }

  /**
   * Most requests are for a small file with no basis, which needs no stat and no pause. Asking for a byte more than
   * the scan saw shows whether the size still holds. False, with nothing written, in any other case.
   */
  private sendSmall(request: Request, head: SignatureHead, echo: () => void): boolean {
    const { channel, tree, encoder } = this;
    const { connection, context, agreement } = channel;
    const { entry } = request;
    const { size } = entry;
    const hasher = agreement.checksums.transfer;
    if (size >= SMALL_FILE || !hasher.sum || context.settings.batch || this.sent.has(request.list, request.index))
      return false;
    this.small ??= Buffer.allocUnsafeSlow(SMALL_FILE);
    const { small } = this;
    const file = tolerating(() => tree.open(entry));
    const length = file && tolerating(() => file.read(small, 0, size + 1, 0));
    if (file) tree.release(file);
    if (length !== size) return false;

    const { writer } = connection;
    echo();
    this.report.starting(request, false);
    const dataStart = writer.produced;
    writeHead(writer, head);
    encoder.beginFile();
    if (size > 0) encoder.literal(small, 0, size);
    encoder.endFile();
    const checksum = hasher.sum(small, 0, size, 0);
    writer.data(checksum);
    context.statistics.literalBytes += size;
    this.sent.add(request.list, request.index);
    this.report.done(request, size, { dataBytes: writer.produced - dataStart, signatureBytes: HEAD_BYTES, checksum });
    return true;
  }

  private async sendAny(request: Request, echo: () => void): Promise<void> {
    const { channel, tree, collector } = this;
    const { connection, context } = channel;
    const secondTry = this.sent.has(request.list, request.index);
    const append = secondTry ? undefined : context.settings.append;
    const signatureStart = connection.reader.consumed;
    const head = await connection.read(this.decodeHead);
    const hasRecords = head.count > 0 && !append;
    if (hasRecords) collector.begin(head);
    while (hasRecords && !collector.collect(connection.reader)) await connection.fill();
    const signatureBytes = connection.reader.consumed - signatureStart;
    if (!secondTry && channel.delegate?.take(request)) return this.decline(request);

    const size = this.open(request, append !== undefined);
    try {
      if (size === undefined) return this.decline(request);
      echo();
      this.report.starting(request, secondTry);
      const records = hasRecords ? collector.records : NO_RECORDS;
      this.matcher.begin({ head, records, size, read: this.read, inplace: this.overwritesBasis(request), append });
      const dataStart = connection.writer.produced;
      const checksum = await this.sendDelta(request, head, size);
      this.sent.add(request.list, request.index);
      this.report.done(request, size, { dataBytes: connection.writer.produced - dataStart, signatureBytes, checksum });
    } finally {
      if (this.file) tree.release(this.file);
      this.file = undefined;
    }
  }

  private readonly decodeHead = (reader: Reader): SignatureHead => readHead(reader, this.channel.protocol);

  /** The file's size, or undefined once it has been reported that it cannot be sent. */
  private open({ entry }: Request, appending: boolean): number | undefined {
    this.readError = undefined;
    try {
      this.file = this.tree.open(entry);
      const size = this.tree.sizeOf(this.file);
      if (!appending || size >= entry.size) return size;
      this.channel.context.warn(`skipped diminished file: ${this.tree.quote(entry.origin, pathOf(entry))}`);
    } catch (error) {
      this.tree.openFailed(entry, error);
    }
    return undefined;
  }

  private decline({ index }: Request): void {
    const { channel } = this;
    channel.reportErrors();
    if (channel.protocol >= 30) channel.connection.sendMessage(Message.notSent, intPayload(index));
  }

  private overwritesBasis({ basis }: Request): boolean {
    const { agreement, context, protocol } = this.channel;
    if (basis === Basis.partial) return agreement.dialect.inplacePartial;
    return context.settings.inplace && (protocol < 29 ? !context.settings.backup : basis === Basis.destination);
  }

  /** A failed read gives zeros for now; the transfer is spoiled at its end. */
  private readonly read: ReadAt = (buffer, offset, length, position) => {
    try {
      const count = this.file?.read(buffer, offset, length, position) ?? 0;
      if (count === 0 && length > 0) this.readError ??= new StorageError('ENODATA');
      return count;
    } catch (error) {
      if (!failedWith(error)) throw error;
      this.readError ??= error;
      return 0;
    }
  };

  private async sendDelta(request: Request, head: SignatureHead, size: number): Promise<Buffer> {
    const { channel, matcher, encoder } = this;
    const { connection } = channel;
    const { pace, settings, statistics } = channel.context;
    const onlyRecorded = settings.batch?.mode === 'only-write' && !channel.isServer;
    if (onlyRecorded) connection.setTransmitting(false);
    writeHead(connection.writer, head);
    if (channel.splitter && head.count === 0 && this.file)
      matcher.received = await channel.splitter.send(request.entry, this.file);
    encoder.beginFile();
    while (matcher.step(encoder)) {
      this.report.progress(request, matcher.offset, size);
      await connection.backPressure();
      if (pace.due) await pace.rest();
      connection.poll();
    }
    encoder.endFile();
    statistics.literalBytes += matcher.literalBytes;
    statistics.matchedBytes += matcher.matchedBytes;
    statistics.matchedBlocks += matcher.matchedBlocks;

    const checksum = matcher.digest();
    const { writer } = connection;
    writer.data(checksum, 0, channel.agreement.checksums.transfer.length);
    if (this.readError) {
      // A sum that cannot match is the only way to make the receiver throw the data away.
      writer.buffer.writeUInt8(writer.buffer.readUInt8(writer.length - 1) ^ 0xff, writer.length - 1);
      this.tree.readFailed(request.entry, this.readError);
      channel.reportErrors();
    }
    if (onlyRecorded) connection.setTransmitting(true);
    return checksum;
  }
}
