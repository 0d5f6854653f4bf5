// A client's side of a file that is split across connections.
import type { Entry } from '../../engine/core/entry.ts';
import {
  fillTemporary,
  forFirstTry,
  MAX_RANGES,
  type Range,
  type RangeProgress,
  receiveRanges,
  sendRanges,
  writeRanges,
} from '../../engine/session/ranges/ranges.ts';
import { derived, type Transfer } from '../../engine/session/transfer.ts';
import type { Channel } from '../../engine/transfer/connection/channel.ts';
import type { Splitter } from '../../engine/transfer/connection/delegation.ts';
import { keepingAlive, type StreamPool } from './pool.ts';
import type { CombinedReport } from './report.ts';

/** Several, so that those of a lost connection can be shared again. */
const RANGES_PER_STREAM = 4;
const ALIGNMENT = 64 * 1024;

type CarryRanges = (channel: Channel, ranges: Range[], onProgress: RangeProgress) => Promise<void>;

/** `transfer` is for one file. Its connection makes the temporary file, verifies it and renames it; the pool fills it. */
export function splitting(transfer: Transfer, pool: StreamPool, report: CombinedReport): Transfer {
  async function fill({ connection }: Channel, entry: Entry, carry: CarryRanges | undefined): Promise<boolean> {
    const reached = new Map<Range, number>();
    let total = 0;
    const onProgress: RangeProgress = (range, done) => {
      total += done - (reached.get(range) ?? 0);
      reached.set(range, done);
      report.progress(entry, total);
    };
    const forRanges = derived(transfer, { ranges: 'some', checksum: false });
    const left =
      carry &&
      (await keepingAlive(
        connection,
        pool.carry(
          rangesOf(entry.size, pool.width),
          ({ size }) => size,
          (ranges, connect) => connect({ ...forRanges, exchange: (channel) => carry(channel, ranges, onProgress) }),
        ),
      ));
    connection.writer.byte(Number(left?.length === 0));
    connection.flush();
    return left?.length === 0;
  }

  const splitterFor = (whole: Channel): Splitter => ({
    async send(entry, file) {
      const [path = '', key = ''] = await whole.connection.read((reader) => [
        reader.shortString(),
        reader.shortString(),
      ]);
      const push: CarryRanges = async (channel, ranges, onProgress) => {
        const { connection } = channel;
        connection.writer.shortString(path);
        connection.writer.shortString(key);
        writeRanges(connection.writer, ranges);
        await sendRanges(channel, file, ranges, onProgress);
        await connection.read((reader) => reader.byte());
      };
      return (await fill(whole, entry, path === '' ? undefined : push)) ? entry.size : 0;
    },
    async receive(entry, temporary) {
      if (!temporary) return void (await fill(whole, entry, undefined));
      return fillTemporary(whole, temporary, entry.size, (file) =>
        fill(whole, entry, (channel, ranges, onProgress) => {
          channel.writeRules([]);
          channel.writeNames(transfer.names ?? []);
          writeRanges(channel.connection.writer, ranges);
          return receiveRanges(channel, file, ranges, onProgress);
        }),
      );
    },
  });

  return {
    ...derived(transfer, { ranges: 'whole' }),
    exchange(channel, usual) {
      channel.splitter = forFirstTry(channel, splitterFor(channel));
      return usual();
    },
  };
}

function rangesOf(fileSize: number, streams: number): Range[] {
  const length = Math.ceil(fileSize / Math.min(MAX_RANGES, streams * RANGES_PER_STREAM) / ALIGNMENT) * ALIGNMENT;
  const offsets = Array.from({ length: Math.ceil(fileSize / length) }, (_, index) => index * length);
  return offsets.map((offset) => ({ offset, size: Math.min(length, fileSize - offset) }));
}
