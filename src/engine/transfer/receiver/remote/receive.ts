import type { ByteString } from '../../../core/bytes.ts';
import type { Statistics } from '../../../core/events.ts';
import { together } from '../../../core/together.ts';
import { Marker } from '../../../wire/indexes.ts';
import { readDeletionCounts, readTotals, writeDeletionCounts } from '../../../wire/totals.ts';
import type { Channel } from '../../connection/channel.ts';
import { ConnectionClosed } from '../../connection/connection.ts';
import { ItemReport } from '../../item-report.ts';
import type { OwnSources } from '../../own-sources.ts';
import type { Rules } from '../../rules.ts';
import { compareBySum } from '../decide/comparers.ts';
import { expectedFrom } from '../destination-root.ts';
import { listEntries } from '../listing.ts';
import { Receiver } from '../receiver.ts';
import { ListReader } from './list-reader.ts';
import { PendingRequests } from './pending-requests.ts';
import { mayRepeatMarkers, ReplyReader } from './reply-reader.ts';
import type { RequestedNames } from './requested-names.ts';
import { Requester } from './requester.ts';

interface ReceiveConfig {
  readonly ownSources?: OwnSources | undefined;
  readonly requested?: RequestedNames | undefined;
  /** The sender is in this process. */
  readonly local?: boolean;
  /** Unless an option says otherwise, files come whole. */
  readonly prefersWhole?: boolean;
}

/**
 * The receiving end of a wire, which with no destination lists what the sender has. It plans and listens side by side,
 * since either may have to wait for the sender.
 */
export async function receiveInto(
  channel: Channel,
  destination: ByteString | undefined,
  rules: Rules,
  { ownSources, requested, local = false, prefersWhole = false }: ReceiveConfig = {},
): Promise<void> {
  const { context, agreement, protocol } = channel;
  const { paths, settings } = context;
  const wholeFile = agreement.checksums.name === 'none' || ((settings.wholeFile ?? prefersWhole) && !settings.append);
  const style = { wantsData: !settings.dryRun, wholeFile, replaying: settings.batch?.mode === 'read', local };
  const { incremental } = agreement.dialect;
  const outstanding = new PendingRequests();
  const base = () => (paths.module ? paths.visible(requester.destination?.tree.rootPath ?? '').slice(1) : '');
  const report: ItemReport = new ItemReport(context, () => outstanding.listsEnded, base, channel.omissions);
  const lists = new ListReader(channel, requested);
  const requester: Requester = new Requester(channel, outstanding, report, style);
  const replies = new ReplyReader(channel, outstanding, lists, report, style);
  const stop = (error: unknown) => {
    outstanding.fail(error);
    channel.connection.fail(error);
    context.pace.fail(error);
  };
  try {
    context.emit({ type: 'list-start', side: 'receiver', incremental });
    await replies.readFirstLists();
    const expected = expectedFrom(outstanding.lists);
    const entries = (outstanding.lists[0]?.entries.length ?? 0) + (channel.omissions?.total ?? 0);
    context.emit({ type: 'list-end', side: 'receiver', incremental, entries });
    // A server with nothing to send hangs up.
    if (expected.count === 0 && !channel.isServer) return;

    let receiver: Receiver | undefined;
    if (destination !== undefined && !settings.listOnly) {
      const compare = compareBySum(agreement.checksums, context);
      const sender = { protocol, incremental, expected, local: false, senderNames: lists.senderNames, compare };
      receiver = await Receiver.open(context, requester, { ...sender, path: destination, rules, ownSources }, stop);
      requester.destination = replies.destination = receiver.destination;
    }
    context.notice(style.wholeFile ? 'delta-disabled' : 'delta-enabled', '');
    const planning = receiver?.run() ?? listEntries(context, requester, rules, incremental);
    await together([planning, replies.run()], stop).catch(
      (failure) => receiver?.giveUp(failure) ?? Promise.reject(failure),
    );
    await sayGoodbye(channel, style.replaying, replies.repeatsMarkers);
  } finally {
    requester.destination?.close();
    replies.dispose();
  }
}

/** openrsync may first repeat its end-of-phase markers, and unless it is verbose may leave without giving totals. */
async function readOpenrsyncTotals(
  { connection, protocol }: Channel,
  isOneLeft: boolean,
): Promise<Partial<Statistics>> {
  try {
    return await connection.read((reader) => {
      const start = reader.position;
      // Where both phases were ended at once, the first's two markers have passed for both, and two are left.
      const isRepeat = reader.int32() === Marker.done && (isOneLeft || reader.int32() === Marker.done);
      if (!isRepeat) reader.position = start;
      return readTotals(reader, protocol);
    });
  } catch (error) {
    if (error instanceof ConnectionClosed) return {};
    throw error;
  }
}

export async function sayGoodbye(channel: Channel, replaying = false, repeatsMarkers = false): Promise<void> {
  const { connection, context, protocol, isServer } = channel;
  if (isServer) channel.reportErrors();
  if (isServer && protocol >= 31) {
    channel.writeIndex(Marker.deletionCounts);
    writeDeletionCounts(connection.writer, context.statistics.deleted);
  }
  channel.writeIndex(Marker.done);
  if (mayRepeatMarkers(channel) && !replaying)
    Object.assign(context.statistics, await readOpenrsyncTotals(channel, repeatsMarkers));
  else if (!isServer)
    Object.assign(context.statistics, await connection.read((reader) => readTotals(reader, protocol)));
  if (protocol < 31 || replaying) return;
  let index = await connection.read(channel.decodeIndex);
  if (index === Marker.deletionCounts) {
    await connection.read(readDeletionCounts);
    index = await connection.read(channel.decodeIndex);
  }
  channel.expectDone(index);
  channel.writeIndex(Marker.done);
}
