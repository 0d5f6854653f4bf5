import type { ByteString } from '../../core/bytes.ts';
import { Marker } from '../../wire/indexes.ts';
import { readDeletionCounts, readTotals, writeDeletionCounts } from '../../wire/totals.ts';
import { listEntries } from '../destination/listing.ts';
import { Receiver } from '../destination/receiver.ts';
import { expectedFrom } from '../destination/target.ts';
import { ItemReport } from '../item-report.ts';
import type { Rules } from '../rules.ts';
import type { Channel } from './channel.ts';
import { Exchange } from './exchange.ts';
import { ListReader } from './list-reader.ts';
import { Listener } from './listener.ts';
import type { Requested } from './requested.ts';
import { Requester, type RequestStyle } from './requester.ts';

export interface Reception {
  /** Undefined to list what the sender has. */
  readonly destination: ByteString | undefined;
  readonly rules: Rules;
  readonly requested: Requested | undefined;
  readonly style: RequestStyle;
}

/**
 * The receiving end of a wire. It plans and listens side by side, since either may have to wait for the sender.
 * Returns whether the sender's own totals are now in the statistics.
 */
export async function receive(channel: Channel, { destination, rules, requested, style }: Reception): Promise<boolean> {
  const { context, agreement, protocol } = channel;
  const { incremental } = agreement.dialect;
  const exchange = new Exchange();
  const report = new ItemReport(context, () => exchange.listsEnded);
  const lists = new ListReader(channel, requested);
  const requester = new Requester(channel, exchange, report, style);
  const listener = new Listener(channel, exchange, lists, report, style);
  try {
    context.emit({ type: 'list-start', side: 'receiver', incremental });
    await listener.readFirstLists();
    const expected = expectedFrom(exchange.lists);
    context.emit({ type: 'list-end', side: 'receiver', incremental, entries: exchange.lists[0]?.entries.length ?? 0 });
    // A server with nothing to send hangs up.
    if (expected.count === 0 && !channel.isServer) return false;

    let plan = () => listEntries(context, requester, rules, incremental);
    if (destination !== undefined && !context.settings.listOnly) {
      const { checksums } = agreement;
      const { senderNames } = lists;
      const config = { path: destination, expected, rules, checksums, protocol, incremental, local: false, senderNames };
      const receiver = new Receiver(context, requester, config);
      requester.destination = listener.destination = receiver.destination;
      plan = () => receiver.run();
    }
    context.notice(style.wholeFile ? 'delta-disabled' : 'delta-enabled', '');
    await together([plan(), listener.run()], (error) => {
      exchange.fail(error);
      channel.connection.fail(error);
      context.pace.fail(error);
    });
    await sayGoodbye(channel, style.replaying);
    return !channel.isServer;
  } finally {
    requester.destination?.close();
    listener.dispose();
  }
}

/** Waits for every task, so that each has cleaned up. The first failure stops the rest, and is the one thrown. */
async function together(tasks: Promise<void>[], stop: (error: unknown) => void): Promise<void> {
  const failures: unknown[] = [];
  const watch = (error: unknown) => {
    failures.push(error);
    stop(failures[0]);
  };
  await Promise.all(tasks.map((task) => task.catch(watch)));
  if (failures.length > 0) throw failures[0];
}

async function sayGoodbye(channel: Channel, replaying: boolean): Promise<void> {
  const { connection, context, protocol, isServer } = channel;
  if (isServer) channel.reportErrors();
  if (isServer && protocol >= 31) {
    channel.writeIndex(Marker.deletionCounts);
    writeDeletionCounts(connection.writer, context.statistics.deleted);
  }
  channel.writeIndex(Marker.done);
  if (!isServer) Object.assign(context.statistics, await connection.read((reader) => readTotals(reader, protocol)));
  if (protocol < 31 || replaying) return;
  let index = await connection.read(channel.decodeIndex);
  if (index === Marker.deletionCounts) {
    await connection.read(readDeletionCounts);
    index = await connection.read(channel.decodeIndex);
  }
  channel.expectDone(index);
  channel.writeIndex(Marker.done);
}
