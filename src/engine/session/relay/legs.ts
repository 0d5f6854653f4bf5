// A transfer between two servers. This process is the client of each, and has both agree to the same terms.
import { asSyncError, Exit, ProtocolError, SyncError, UsageError } from '../../core/errors.ts';
import { createStatistics, type EventSink, type Side } from '../../core/events.ts';
import type { Server } from '../../ends/place.ts';
import { ShellEnded } from '../../logins/retry-policy.ts';
import { Io } from '../../storage/io.ts';
import type { Channel } from '../../transfer/connection/channel.ts';
import { ConnectionClosed } from '../../transfer/connection/connection.ts';
import type { Run } from '../../transfer/context.ts';
import { ListReader } from '../../transfer/receiver/remote/list-reader.ts';
import { isOpaque } from '../../transfer/relay/deltas.ts';
import { Relay } from '../../transfer/relay/relay.ts';
import { Sender, scannerFor } from '../../transfer/sender/remote/sender.ts';
import { instructReceiver, instructSender, runRemotely } from '../remote.ts';
import { Setup } from '../setup.ts';
import { derived, type Transfer } from '../transfer.ts';

/** Each session would report these for itself. */
const SHARED_EVENTS = ['agreed', 'list-start', 'list-end'];
const KEEP_ALIVE_MILLISECONDS = 250;

/** A session that has had its handshake. */
interface Leg {
  readonly channel: Channel;
  /** Gives the server's exit code. Given a failure, it tells the server and rejects. */
  end(failure?: SyncError): Promise<number>;
}

/** Gives the exit code of the server that has failed, if one has. */
export async function runBetweenServers(given: Transfer, from: Server, to: Server, run: Run): Promise<number> {
  const { bounds, incrementalRecursion } = given.end.settings;
  // A plan leaves out whole directories, whose own lists would still come.
  const pushing = derived(given, { incrementalRecursion: incrementalRecursion && !bounds });
  const pulling = derived(pushing, { remoteOptions: [] });
  let source: Leg | undefined;
  let destination: Leg | undefined;
  try {
    // One after the other, since each may ask for a password.
    source = await openLeg(pulling, from, 'sender', run);
    destination = await openLeg(onTermsOf(source.channel, pushing), to, 'receiver', run);
    if (termsOf(source.channel) !== termsOf(destination.channel)) {
      await Promise.allSettled([source.end(new SyncError(Exit.ok, ''))]);
      source = undefined;
      source = await openLeg(onTermsOf(destination.channel, pulling), from, 'sender', run);
    }
    await exchange(pushing, source.channel, destination.channel, run);
  } catch (failure) {
    const error = asSyncError(failure);
    const lost = error instanceof ConnectionClosed && [source, destination].find((it) => it?.channel.connection.isLost);
    const told = new SyncError(error.exitCode, error.message);
    const others = Promise.allSettled([source, destination].map((leg) => leg !== lost && leg?.end(told)));
    // The session that was cut knows how its server ended.
    await (lost ? lost.end(error) : others).finally(() => others);
    throw failure;
  }
  const ends = [source.end(), destination.end()];
  await Promise.allSettled(ends);
  return (await Promise.all(ends)).find((code) => code !== Exit.ok) ?? Exit.ok;
}

function openLeg(transfer: Transfer, server: Server, side: Side, run: Run): Promise<Leg> {
  const isSource = side === 'sender';
  const emit: EventSink = (event) => {
    if (!SHARED_EVENTS.includes(event.type) && !(isSource && event.type === 'deleted')) run.emit(event);
  };
  const own = { ...run, emit, io: new Io(1), statistics: isSource ? createStatistics() : run.statistics };
  return new Promise((resolve, reject) => {
    const exchange = (channel: Channel) =>
      new Promise<void>((finish, fail) => {
        const end = (failure?: SyncError) => {
          if (failure) fail(failure);
          else finish();
          return session;
        };
        resolve({ channel, end });
      });
    const session = runRemotely({ ...transfer, exchange }, { ...server, side }, own).catch((failure) => {
      if (failure instanceof ConnectionClosed || failure instanceof ShellEnded)
        failure.message = `the ${isSource ? 'source' : 'destination'}, ${server.host}: ${failure.message}`;
      throw failure;
    });
    session.then(() => reject(new UsageError(`name one of the modules of ${server.host}`)), reject);
  });
}

/** What must be alike for one server's lists, signatures and deltas to serve the other. */
function termsOf({ agreement: { dialect, checksums, seed, compression } }: Channel): string {
  const lists = dialect.incremental ? 'incremental lists' : 'one list';
  const zlib = isOpaque(compression) ? ', zlib' : '';
  return `protocol ${dialect.protocol}, ${lists}, ${checksums.name} with seed ${seed}${zlib}`;
}

/** Offers a server what the other has agreed to, and after that only what any server has. */
function onTermsOf({ agreement: { dialect, checksums, seed, compression } }: Channel, transfer: Transfer): Transfer {
  const { protocol, incremental } = dialect;
  const { end } = derived(transfer, { protocol, incrementalRecursion: incremental, checksumSeed: seed });
  const { env } = end.runtime;
  const offers = {
    RSYNC_CHECKSUM_LIST: `${checksums.name} ${env.RSYNC_CHECKSUM_LIST || 'md5 md4'}`,
    ...(isOpaque(compression) && { RSYNC_COMPRESS_LIST: compression.name }),
  };
  return { ...transfer, end: new Setup(end.settings, { ...end.runtime, env: { ...env, ...offers } }, undefined, end) };
}

async function exchange(transfer: Transfer, source: Channel, destination: Channel, { emit }: Run): Promise<void> {
  const [offered, taken] = [termsOf(source), termsOf(destination)];
  if (offered !== taken) {
    const terms = `the source has ${offered}; the destination has ${taken}`;
    throw new ProtocolError(`the two servers do not agree (${terms}). Copy by way of a local folder`);
  }
  const { dialect, checksums } = destination.agreement;
  const { protocol, incremental } = dialect;
  const names = { transfer: checksums.name, list: checksums.listName };
  emit({ type: 'agreed', protocol, side: 'sender', local: true, symlinkTimes: true, checksums: names });
  instructReceiver(transfer, destination);
  const reader = new ListReader(source, instructSender(transfer, source));
  let relay: Relay | undefined;
  // Only the server that the other is waiting for can time out.
  const keepAlive = () => (relay?.awaitsDestination ? source : destination).connection.keepAlive();
  const timer = setInterval(keepAlive, KEEP_ALIVE_MILLISECONDS);
  try {
    emit({ type: 'list-start', side: 'sender', incremental });
    const first = await reader.read();
    emit({ type: 'list-end', side: 'sender', incremental, entries: first.entries.length });
    relay = first.entries.length > 0 ? new Relay(source, reader, destination) : undefined;
    await relay?.run(first);
  } finally {
    clearInterval(timer);
  }
  // A server with nothing to send hangs up, but one that receives still goes through its phases.
  if (!relay)
    await new Sender(destination, scannerFor(destination, { sources: [], rules: transfer.end.rules([]) })).run();
}
