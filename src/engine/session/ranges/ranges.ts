// What client and server share in splitting a file across connections. docs/protocol.md describes the exchange.
import { Exit, ProtocolError } from '../../core/errors.ts';
import { READ_BYTES, type ReadAt, readFully } from '../../delta/signature.ts';
import { bestEffort, StorageError } from '../../storage/error.ts';
import type { Location } from '../../storage/resolver.ts';
import { isSameFile } from '../../storage/stamp.ts';
import type { File } from '../../storage/storage.ts';
import type { Channel } from '../../transfer/connection/channel.ts';
import type { Splitter } from '../../transfer/connection/delegation.ts';
import { ContentWriter } from '../../transfer/receiver/write/content-writer.ts';
import { bounded, type Reader } from '../../wire/reader.ts';
import { createTokenDecoder, createTokenEncoder } from '../../wire/tokens/index.ts';
import type { Writer } from '../../wire/writer.ts';

export const MAX_RANGES = 256;
const OWNER_READ_WRITE = 0o600;

export interface Range {
  readonly offset: number;
  readonly size: number;
}

/** Told how many bytes of the range have been carried. */
export type RangeProgress = (range: Range, done: number) => void;

export function writeRanges(writer: Writer, ranges: readonly Range[]): void {
  writer.int32(ranges.length);
  for (const { offset, size } of ranges) {
    writer.int64(offset);
    writer.int64(size);
  }
}

/** Each lies within the file, and after the one before it. */
export function readRanges(reader: Reader, fileSize: number): Range[] {
  let end = 0;
  return Array.from({ length: bounded(reader.int32(), MAX_RANGES, 'count of ranges') }, () => {
    const offset = end + bounded(reader.int64() - end, fileSize - end, 'gap before a range');
    const size = bounded(reader.int64(), fileSize - offset, 'length of a range');
    end = offset + size;
    return { offset, size };
  });
}

/** What cannot be read goes as zeros. The sum of the whole file meets the fault again, and reports it. */
export async function sendRanges(channel: Channel, file: File, ranges: readonly Range[], onProgress?: RangeProgress) {
  const { connection, context, agreement, protocol } = channel;
  const encoder = createTokenEncoder(connection.writer, agreement.compression, protocol);
  const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  const read: ReadAt = (...span) => bestEffort(() => file.read(...span)) ?? 0;
  try {
    for (const range of ranges) {
      encoder.beginFile();
      for (let done = 0; done < range.size; ) {
        const length = Math.min(READ_BYTES, range.size - done);
        readFully(read, buffer, 0, length, range.offset + done);
        encoder.literal(buffer, 0, length);
        done += length;
        context.statistics.literalBytes += length;
        onProgress?.(range, done);
        await connection.backPressure();
        if (context.pace.due) await context.pace.rest();
        connection.poll();
      }
      encoder.endFile();
    }
  } finally {
    encoder.dispose();
  }
}

/** `onProgress` is called before each write, and may forbid it by throwing. */
export async function receiveRanges(channel: Channel, file: File, ranges: readonly Range[], onProgress: RangeProgress) {
  const { connection, context, agreement, protocol } = channel;
  const { sparse, preallocate } = context.settings;
  const decoder = createTokenDecoder(agreement.compression, protocol);
  const writer = new ContentWriter(file, { sparse, allocated: preallocate ? Number.POSITIVE_INFINITY : 0 });
  const misfit = (): never => {
    throw new ProtocolError('the data of a range does not fit it');
  };
  try {
    for (const range of ranges) {
      const literal = (data: Buffer, start: number, end: number) => {
        const done = writer.position - range.offset + end - start;
        if (done > range.size) misfit();
        onProgress(range, done);
        writer.write(data.subarray(start, end), end - start);
        context.statistics.literalBytes += end - start;
      };
      const decode = () => decoder.decode(connection.reader, { literal, match: misfit }, 0, READ_BYTES);
      writer.position = range.offset;
      decoder.beginFile();
      for (let state = decode(); state !== 'done'; state = decode()) {
        if (context.pace.due) await context.pace.rest();
        if (state === 'starved') await connection.fill();
      }
      if (writer.position !== range.offset + range.size) misfit();
    }
  } catch (error) {
    throw error instanceof StorageError ? context.fatal(Exit.fileIo, 'write failed on a range', error) : error;
  } finally {
    decoder.dispose();
  }
}

/** Opens a temporary file again while `fill` runs, whatever its mode, and gives it if it has been filled. */
export async function fillTemporary(
  { context }: Channel,
  { directory, name, file }: Location & { readonly file: File },
  size: number,
  fill: (opened: File) => Promise<boolean>,
): Promise<File | undefined> {
  let opened: File | undefined;
  let isFilled = false;
  try {
    const stat = file.stat();
    const isClosed = (stat.mode & OWNER_READ_WRITE) !== OWNER_READ_WRITE;
    if (isClosed) file.setMode(stat.mode | OWNER_READ_WRITE);
    opened = directory.openFile(name, { write: true });
    if (!isSameFile(opened.stat(), stat)) throw new StorageError('ESTALE');
    // What has arrived by an interruption is left, less a server's seal, for --partial to keep.
    let length = size;
    try {
      if (!(await fill(opened))) length = 0;
    } finally {
      file.truncate(length);
      if (isClosed) file.setMode(stat.mode);
    }
    isFilled = length > 0;
    return isFilled ? opened : undefined;
  } catch (error) {
    throw error instanceof StorageError ? context.fatal(Exit.fileIo, `write failed on "${name}"`, error) : error;
  } finally {
    if (!isFilled) bestEffort(() => opened?.close());
  }
}

/** A second try is an ordinary one. */
export function forFirstTry(channel: Channel, splitter: Splitter): Splitter {
  const take = () => {
    channel.splitter = undefined;
    return splitter;
  };
  return { send: (...given) => take().send(...given), receive: (...given) => take().receive(...given) };
}
