import { holdsAt } from '../../../core/bytes.ts';
import { type Entry, pathOf } from '../../../core/entry.ts';
import { ProtocolError } from '../../../core/errors.ts';
import { EMPTY_HEAD, type SignatureHead, signedSize } from '../../../delta/signature.ts';
import { bestEffortSoon } from '../../../storage/error.ts';
import { copyRange } from '../../../storage/files/read-range.ts';
import type { File } from '../../../storage/storage.ts';
import { Basis, type ItemHeader } from '../../../wire/items.ts';
import type { Reader } from '../../../wire/reader.ts';
import { readHead } from '../../../wire/signature.ts';
import { createTokenDecoder } from '../../../wire/tokens/index.ts';
import type { TokenDecoder } from '../../../wire/tokens/tokens.ts';
import { BUFFER_BYTES } from '../../buffers.ts';
import type { Channel } from '../../connection/channel.ts';
import type { Splitter } from '../../connection/delegation.ts';
import type { ItemReport } from '../../item-report.ts';
import type { Destination } from '../destination.ts';
import type { Item, Result, Settle } from '../item.ts';
import { isLinked } from '../linked-files.ts';
import { FileUpdate } from '../write/file-update.ts';
import { Landings } from './landings.ts';
import type { Pending } from './pending-requests.ts';
import { Rebuilder } from './rebuilder.ts';

/** How much of a file is rebuilt between looks at the clock. */
const STEP_BYTES = 2 * 1024 * 1024;

/** Receives one file's delta, and lands the result only if its sum is the sender's. */
export class Downloader {
  private readonly decoder: TokenDecoder;
  private readonly rebuilder: Rebuilder;
  readonly landings: Landings;

  constructor(
    private readonly channel: Channel,
    private readonly report: ItemReport,
  ) {
    const { agreement, protocol } = channel;
    this.landings = new Landings(channel.context, (error) => channel.connection.fail(error));
    this.decoder = createTokenDecoder(agreement.compression, protocol);
    this.rebuilder = new Rebuilder(agreement.checksums.transfer, this.decoder.needsMatchedData);
  }

  /**
   * `pending.head` is the signature that we sent; a batch file was made against someone else's. Gives nothing if the
   * file has been handed to another job, which will `settle` it.
   */
  async download(
    destination: Destination,
    pending: Pending,
    header: ItemHeader,
    settle: Settle,
  ): Promise<Result | undefined> {
    const { connection, context, splitter, append } = this.channel;
    const { rebuilder, landings } = this;
    const { item, head: asked, basis: kept } = pending;
    const { inplace, sparse } = context.settings;
    const dataStart = connection.reader.consumed;
    const answered = connection.tryRead(this.decodeHead) ?? (await connection.read(this.decodeHead));
    const head = asked ? acceptedHead(item.entry, asked, answered, append !== undefined) : answered;
    this.report.starting(item, item.secondTry);
    item.job = context;
    let file = head.count > 0 && !kept ? (await destination.bases.open(item, header))?.file : undefined;
    let update: FileUpdate | undefined = new FileUpdate(destination, item);
    // A file that is filled by ranges has gaps, so a part of it is kept only in a --partial-dir.
    let keepsRanges = false;
    let worthKeeping = () => rebuilder.literalBytes > 0 || keepsRanges;
    // Windows cannot replace a file that is open.
    const closeBasis = async () => {
      const opened = file;
      file = undefined;
      if (opened) await bestEffortSoon(() => context.io.close(opened));
    };
    try {
      // Another name may lead to this file, so it lands in the order of the stream.
      const mayBeAlias = context.io.isSerial || (inplace && isLinked(item.existing));
      if (mayBeAlias) await landings.finish();
      const isHeld = !mayBeAlias && asked && !append && !splitter && item.entry.size <= BUFFER_BYTES;
      if (!isHeld && context.settings.backup) await landings.makeWayFor(item);
      const hasPlace = isHeld || (await update.open());
      const appending = item.secondTry ? undefined : append;
      // Under --sparse even a block that has not moved is written, since its zeros are to become holes.
      const inPlace = inplace && ((header.basis === Basis.destination && !sparse) || appending !== undefined);
      const isSplit = splitter !== undefined && head.count === 0;
      keepsRanges = isSplit && destination.partials !== undefined;
      const filled = isSplit ? await fillByRanges(splitter, item, update) : undefined;
      keepsRanges &&= filled !== undefined;
      file ??= filled;
      const basis: Pick<File, 'read'> | undefined = kept ? { read: (...range) => copyRange(kept, ...range) } : file;
      rebuilder.begin({ head, basis, update: hasPlace ? update : undefined, inPlace: inPlace || filled !== undefined });
      if (filled) await this.keepPrefix(item.entry.size, true);
      if (appending) await this.keepPrefix(signedSize(head), appending === 'verify');
      this.decoder.beginFile();
      for (let pause = this.readTokens(head, item, update); pause; pause = this.readTokens(head, item, update))
        await pause;
      const checksum = rebuilder.finish();
      if (file) await closeBasis();
      const matches = (reader: Reader) => this.matchesSum(reader, checksum);
      const isSound = connection.tryRead(matches) ?? (await connection.read(matches));
      // A corrupt file may be a basis for the second try, but must not take the place of a sound old one.
      worthKeeping = () => destination.partials !== undefined;
      this.count();
      this.report.done(item, rebuilder.offset, { dataBytes: connection.reader.consumed - dataStart, checksum });
      if (!update.held && !update.isOpen) return 'failed';
      if (!isSound) return this.corrupt(destination, item);
      worthKeeping = () => false;
      if (!update.held || context.io.jobs === 1) return (await update.commit()) ? 'arrived' : 'failed';
      update.held.detach();
      const landing = { item, update, settle };
      update = undefined;
      await landings.add(landing);
      return undefined;
    } catch (error) {
      if (update && rebuilder.offset > 0 && worthKeeping()) rebuilder.salvage();
      throw error;
    } finally {
      if (file) await closeBasis();
      if (update?.isOpen || update?.held) await update.abandon(worthKeeping());
    }
  }

  /** Reads past a delta that is not wanted. */
  async discard(): Promise<void> {
    const { connection, agreement } = this.channel;
    const head = await connection.read(this.decodeHead);
    this.rebuilder.begin({ head, basis: undefined, update: undefined, inPlace: false });
    this.decoder.beginFile();
    for (let pause = this.readTokens(head); pause; pause = this.readTokens(head)) await pause;
    await connection.read((reader) => reader.take(agreement.checksums.transfer.length));
    this.count();
  }

  dispose(): void {
    this.decoder.dispose();
  }

  private readonly decodeHead = (reader: Reader): SignatureHead => readHead(reader, this.channel.protocol);

  private async keepPrefix(length: number, verify: boolean): Promise<void> {
    const { pace } = this.channel.context;
    for (let done = 0; done < length; done += STEP_BYTES) {
      this.rebuilder.keep(Math.min(STEP_BYTES, length - done), verify);
      if (pace.due) await pace.rest();
    }
  }

  /** Reads to the end of the file's tokens, or gives a promise to wait for before it is called again. */
  private readTokens(head: SignatureHead, item?: Item, update?: FileUpdate): Promise<unknown> | undefined {
    const { connection, context } = this.channel;
    const { decoder, rebuilder } = this;
    for (;;) {
      const state = decoder.decode(connection.reader, rebuilder, head.blockLength, STEP_BYTES);
      if (item && context.settings.strictSizes && rebuilder.offset > item.entry.size) {
        throw new ProtocolError(`${pathOf(item.entry)} is longer than the sender listed it`);
      }
      if (state === 'done') return undefined;
      if (item) this.report.progress(item, rebuilder.offset, item.entry.size);
      // A file may turn out to be far longer than it was listed.
      if (update?.held && update.held.bytes > BUFFER_BYTES) return update.open();
      const pressure = update?.backPressure();
      if (pressure) return pressure;
      if (context.pace.due) return context.pace.rest();
      if (state === 'starved') return connection.fill();
    }
  }

  private matchesSum(reader: Reader, ours: Buffer): boolean {
    const length = this.channel.agreement.checksums.transfer.length;
    const start = reader.take(length);
    return holdsAt(reader.buffer, start, ours, length);
  }

  private count(): void {
    const { statistics } = this.channel.context;
    statistics.literalBytes += this.rebuilder.literalBytes;
    statistics.matchedBytes += this.rebuilder.matchedBytes;
    statistics.matchedBlocks += this.rebuilder.matchedBlocks;
  }

  private corrupt({ partials }: Destination, { entry, secondTry }: Item): Result {
    const { context } = this.channel;
    const { inplace, info, itemize } = context.settings;
    const fate = inplace ? 'retained' : partials ? 'put into partial-dir' : 'discarded';
    const message = `${pathOf(entry)} failed verification -- update ${fate}`;
    if (secondTry) context.fail(`ERROR: ${message}.`);
    else if (info.name > 0 || itemize > 0) context.warn(`WARNING: ${message} (will try again).`);
    return 'corrupt';
  }
}

/**
 * gokrazy's rsync heads a file that it sends whole with block sizes of its own. Such a delta may name no block. Under
 * --append the head also says where the data starts, so it must be ours.
 */
export function acceptedHead(entry: Entry, asked: SignatureHead, head: SignatureHead, appends: boolean): SignatureHead {
  if (head.count === asked.count && signedSize(head) === signedSize(asked)) return head;
  if (head.count === 0 || !appends) return EMPTY_HEAD;
  throw new ProtocolError(`the sender answered another signature than ours for ${pathOf(entry)}`);
}

async function fillByRanges(splitter: Splitter, { entry }: Item, update: FileUpdate): Promise<File | undefined> {
  try {
    return await splitter.receive(entry, update.temporary);
  } catch (error) {
    // What has arrived may lie anywhere up to the end.
    update.skip(entry.size);
    throw error;
  }
}
