import type { ByteString } from '../core/bytes.ts';
import { asSyncError, type SyncError } from '../core/errors.ts';
import type { Settings } from '../options/settings.ts';
import { Channel, PeerFailed } from '../transfer/connection/channel.ts';
import { type Connection, ConnectionClosed } from '../transfer/connection/connection.ts';
import { type Greeting, shakeHands } from '../transfer/connection/handshake.ts';
import type { Context } from '../transfer/context.ts';
import { intPayload, Message } from '../wire/frames.ts';

/** How long a failing end stays to hear its peer's last words, and to be heard. */
export const PARTING_MILLISECONDS = 2000;

/** One end's use of a connection, from the handshake to the last word. */
export class WireSession {
  channel: Channel | undefined;

  constructor(readonly connection: Connection) {}

  async open(context: Context, greeting: Greeting): Promise<Channel> {
    const { connection } = this;
    const { settings } = context;
    connection.limitSilence(settings.timeout);
    if (context.side === 'sender') connection.limitBandwidth(settings.bandwidthLimit);
    const agreement = await shakeHands(connection, context, greeting);
    const channel = new Channel(context, connection, agreement, greeting.isServer);
    this.channel = channel;
    channel.startFraming();
    context.pace.onRest = connection.keepAlive;
    announce(channel, greeting.local === true);
    return channel;
  }

  /** Takes leave after `failure`, and returns what to report: a peer that hung up may have said why. */
  async withdraw(failure: unknown): Promise<SyncError> {
    const { connection, channel } = this;
    const error = asSyncError(failure);
    const isOurs = !(error instanceof ConnectionClosed || error instanceof PeerFailed);
    const canTell = isOurs && channel !== undefined && channel.protocol >= 31;
    // rsync answers an exit code before it acts on it, and would take an end of file for the real failure.
    if (!canTell || !connection.sendMessage(Message.exit, intPayload(error.exitCode))) connection.hangUp();
    try {
      await connection.linger(PARTING_MILLISECONDS);
    } catch (last) {
      if (last instanceof PeerFailed && error instanceof ConnectionClosed) return last;
    }
    return error;
  }

  /** Notes the traffic, unless the sender's own count is already there. */
  countBytes(): void {
    const { bytesSent, bytesReceived } = this.connection;
    const statistics = this.channel?.context.statistics;
    if (statistics?.bytesSent === 0) Object.assign(statistics, { bytesSent, bytesReceived });
  }

  close(): void {
    this.channel?.agreement.checksums.dispose();
    this.connection.dispose();
  }
}

/** Tells the renderers what was agreed. */
export function announce({ context, agreement, protocol, isServer }: Channel, local: boolean): void {
  const { side } = context;
  const { dialect, checksums } = agreement;
  const symlinkTimes = side === 'receiver' || local || (protocol >= 30 && (isServer || dialect.symlinkTimes));
  const names = { transfer: checksums.name, list: checksums.listName };
  context.emit({ type: 'agreed', protocol, side, local, symlinkTimes, checksums: names });
}

/** Whether a client that sends must first give the server its rules. */
export function receiverWantsRules(
  { pruneEmptyDirs, delete: deletes, deleteExcluded }: Settings,
  protocol: number,
): boolean {
  return pruneEmptyDirs || (deletes !== undefined && (!deleteExcluded || protocol >= 29));
}

export function writeTerminatedList(connection: Connection, words: readonly ByteString[], terminator = '\0'): void {
  for (const word of [...words, '']) connection.writer.bytes(word + terminator);
}
