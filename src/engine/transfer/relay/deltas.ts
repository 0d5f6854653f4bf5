import { blockSpan, EMPTY_HEAD, type SignatureHead, signedSize, WEAK_LENGTH } from '../../delta/signature.ts';
import { bounded } from '../../wire/reader.ts';
import { HEAD_BYTES, readHead, writeHead } from '../../wire/signature.ts';
import type { Codec } from '../../wire/tokens/compressed.ts';
import { type Compression, createTokenDecoder, createTokenEncoder } from '../../wire/tokens/index.ts';
import type { TokenDecoder, TokenEncoder, TokenSink } from '../../wire/tokens/tokens.ts';
import type { Channel } from '../connection/channel.ts';
import type { ItemReport } from '../item-report.ts';
import { acceptedHead } from '../receiver/remote/downloader.ts';
import type { Request } from '../sender/remote/request-reader.ts';

/** How much of a file is passed on between looks at the destination's queue. */
const STEP_BYTES = 256 * 1024;
const NO_DATA = Buffer.alloc(0);
const AS_IT_IS: Codec = { write: (data, emit) => emit(data, 0, data.length) };

/** zlib's history has the matched blocks, which never come here. So its data is passed on still compressed. */
export const isOpaque = ({ name }: Compression): boolean => name === 'zlib';

const compressionOf = ({ agreement: { compression } }: Channel): Compression =>
  isOpaque(compression) ? { ...compression, createCodec: () => AS_IT_IS } : compression;

/** Passes on one delta after another, as it comes. The destination checks the file against the source's own sum. */
export class DeltaRelay implements TokenSink {
  private readonly decoder: TokenDecoder;
  private readonly encoder: TokenEncoder;
  private head = EMPTY_HEAD;
  private literalBytes = 0;
  private matchedBytes = 0;

  constructor(
    private readonly source: Channel,
    private readonly destination: Channel,
    private readonly report: ItemReport,
  ) {
    this.decoder = createTokenDecoder(compressionOf(source), source.protocol);
    this.encoder = createTokenEncoder(destination.connection.writer, compressionOf(destination), destination.protocol);
  }

  async pass(request: Request, asked: SignatureHead): Promise<void> {
    const { decoder, encoder, report } = this;
    const { connection: from, protocol, agreement } = this.source;
    const { connection: to, context, append } = this.destination;
    const { entry, secondTry } = request;
    const answered = await from.read((reader) => readHead(reader, protocol));
    this.head = acceptedHead(entry, asked, answered, append !== undefined);
    const isAppended = append && !secondTry;
    const kept = isAppended ? signedSize(this.head) : 0;
    const dataStart = to.writer.produced;
    this.literalBytes = this.matchedBytes = 0;
    report.starting(request, secondTry);
    writeHead(to.writer, this.head);
    decoder.beginFile();
    encoder.beginFile();
    for (;;) {
      const state = decoder.decode(from.reader, this, this.head.blockLength, STEP_BYTES);
      if (state === 'done') break;
      report.progress(request, kept + this.literalBytes + this.matchedBytes, entry.size);
      await to.backPressure();
      if (context.pace.due) await context.pace.rest();
      if (state === 'starved') await from.fill();
    }
    encoder.endFile();
    const { length } = agreement.checksums.transfer;
    const checksum = Buffer.from(await from.read((reader) => reader.bytes(length)), 'latin1');
    to.writer.data(checksum);

    const { matchedBytes } = this;
    const literalBytes = isOpaque(agreement.compression)
      ? Math.max(0, entry.size - kept - matchedBytes)
      : this.literalBytes;
    context.statistics.literalBytes += literalBytes;
    context.statistics.matchedBytes += matchedBytes;
    const signatureBytes = HEAD_BYTES + (isAppended ? 0 : asked.count * (WEAK_LENGTH + asked.strongLength));
    const dataBytes = to.writer.produced - dataStart;
    report.done(request, kept + literalBytes + matchedBytes, { dataBytes, signatureBytes, checksum });
  }

  literal(data: Buffer, start: number, end: number): void {
    this.literalBytes += end - start;
    this.encoder.literal(data, start, end);
  }

  match(block: number): undefined {
    this.matchedBytes += blockSpan(this.head, bounded(block, this.head.count - 1, 'block index'));
    this.destination.context.statistics.matchedBlocks++;
    this.encoder.match(block, NO_DATA, 0, 0);
  }

  dispose(): void {
    this.decoder.dispose();
    this.encoder.dispose();
  }
}
