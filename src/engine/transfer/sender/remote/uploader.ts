import { Change } from '../../../core/changes.ts';
import { pathOf } from '../../../core/entry.ts';
import type { Hasher } from '../../../delta/hashers.ts';
import { Matcher } from '../../../delta/matcher.ts';
import { EMPTY_HEAD, READ_BYTES, type ReadAt, type SignatureHead } from '../../../delta/signature.ts';
import { failedWith, StorageError } from '../../../storage/error.ts';
import { copyRange } from '../../../storage/files/read-range.ts';
import { after, type Eventually } from '../../../storage/io.ts';
import { patiently } from '../../../storage/pending.ts';
import type { File } from '../../../storage/storage.ts';
import { Basis } from '../../../wire/items.ts';
import { HEAD_BYTES, writeHead } from '../../../wire/signature.ts';
import { createTokenEncoder } from '../../../wire/tokens/index.ts';
import type { TokenEncoder } from '../../../wire/tokens/tokens.ts';
import type { Channel } from '../../connection/channel.ts';
import type { ItemReport } from '../../item-report.ts';
import { SMALL_FILE, type SourceTree } from '../source-tree.ts';
import type { Request } from './request-reader.ts';

type OneShot = NonNullable<Hasher['sum']>;

/** Answers one request for a file, with the delta against the receiver's signature. */
export class Uploader {
  private readonly matcher: Matcher;
  private readonly encoder: TokenEncoder;
  private small: Buffer | undefined;
  /** The file in hand, if it has been read whole. */
  private content: Buffer | undefined;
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
  }

  /** `echo` writes the answer's header, and is called only if the file can be sent. */
  upload(request: Request, asked: SignatureHead, echo: () => void): Eventually<void> {
    const { entry, secondTry } = request;
    const { context, agreement, delegate } = this.channel;
    if (!secondTry && !context.mayWrite(entry, !(request.changes & Change.created)))
      return this.channel.decline(request.index);
    if (!secondTry && delegate?.take(request)) return this.channel.decline(request.index);
    const head = this.appendsToAnother(request) ? EMPTY_HEAD : asked;
    this.small ??= Buffer.allocUnsafeSlow(SMALL_FILE);
    const reading = request.content ?? (entry.size < SMALL_FILE ? this.tree.readSmall(entry, this.small) : undefined);
    const isWhole = head.count === 0 && !secondTry && !context.settings.batch && entry.size < SMALL_FILE;
    const { sum } = agreement.checksums.transfer;
    return after(reading, (content) =>
      content && isWhole && sum
        ? this.sendWhole(request, head, content, sum, echo)
        : this.sendAny(request, head, content?.subarray(0, entry.size), echo),
    );
  }

  dispose(): void {
    this.encoder.dispose();
  }

  /** Most requests are for a small file with no basis, which needs no matching and no pause. */
  private sendWhole(request: Request, head: SignatureHead, small: Buffer, sum: OneShot, echo: () => void): void {
    const { channel, encoder } = this;
    const { connection, context } = channel;
    const { size } = request.entry;
    const { writer } = connection;
    echo();
    this.report.starting(request, false);
    const dataStart = writer.produced;
    writeHead(writer, head);
    encoder.beginFile();
    if (size > 0) encoder.literal(small, 0, size);
    encoder.endFile();
    const checksum = sum(small, 0, size, 0);
    writer.data(checksum);
    context.statistics.literalBytes += size;
    this.report.done(request, size, { dataBytes: writer.produced - dataStart, signatureBytes: HEAD_BYTES, checksum });
  }

  private async sendAny(request: Request, head: SignatureHead, content: Buffer | undefined, echo: () => void) {
    const { connection } = this.channel;
    const { secondTry, records } = request;
    const append = secondTry ? undefined : this.channel.append;
    this.content = content;
    this.readError = undefined;
    const size = content?.length ?? (await this.open(request, append !== undefined));
    try {
      if (size === undefined) return this.channel.decline(request.index);
      echo();
      this.report.starting(request, secondTry);
      this.matcher.begin({ head, records, size, read: this.read, inplace: this.overwritesBasis(request), append });
      const dataStart = connection.writer.produced;
      const checksum = await this.sendDelta(request, head, size);
      const signatureBytes = HEAD_BYTES + records.length;
      this.report.done(request, size, { dataBytes: connection.writer.produced - dataStart, signatureBytes, checksum });
    } finally {
      if (this.file) await this.tree.release(this.file);
      this.file = this.content = undefined;
    }
  }

  /** The file's size, or undefined once it has been reported that it cannot be sent. */
  private async open({ entry }: Request, appending: boolean): Promise<number | undefined> {
    try {
      this.file = await patiently(() => this.tree.open(entry, !this.channel.splitter));
      const size = this.tree.sizeOf(this.file);
      if (!appending || size >= entry.size) return size;
      this.channel.context.warn(`skipped diminished file: ${this.tree.quote(entry.origin, pathOf(entry))}`);
    } catch (error) {
      this.tree.openFailed(this.channel.context, entry, error);
    }
    return undefined;
  }

  /** rsync asks to append after the length of a --*-dest's or a similar file, and would leave zeros before that. */
  private appendsToAnother({ basis, secondTry }: Request): boolean {
    const isOwn = basis === Basis.destination || basis === Basis.backup;
    return this.channel.context.settings.append !== undefined && !secondTry && !isOwn;
  }

  private overwritesBasis({ basis }: Request): boolean {
    const { agreement, context, protocol } = this.channel;
    if (basis === Basis.partial) return agreement.dialect.inplacePartial;
    return context.settings.inplace && (protocol < 29 ? !context.settings.backup : basis === Basis.destination);
  }

  /** A failed read gives zeros for now; the transfer is spoiled at its end. */
  private readonly read: ReadAt = (buffer, offset, length, position) => {
    try {
      const count =
        this.file?.read(buffer, offset, length, position) ?? copyRange(this.content, buffer, offset, length, position);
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
    const readAhead = () => this.file?.ready?.(matcher.offset, READ_BYTES + head.blockLength);
    for (await readAhead(); matcher.step(encoder); await readAhead()) {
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
      this.tree.readFailed(channel.context, request.entry, this.readError);
      channel.reportErrors();
    }
    if (onlyRecorded) connection.setTransmitting(true);
    return checksum;
  }
}
