import type { ByteString } from '../core/bytes.ts';
import { Exit, UsageError } from '../core/errors.ts';
import { hidesTrash, TRASH } from '../core/trash.ts';
import type { Remote } from '../ends/route.ts';
import { cvsRulesAt, rulesForPeer } from '../filter/peer.ts';
import { excludeRule, type Rule } from '../filter/rule.ts';
import { ShellEnded } from '../logins/retry-policy.ts';
import { withinModule } from '../options/location.ts';
import { loadXxhash } from '../sys/xxhash.ts';
import { type Channel, PeerFailed } from '../transfer/connection/channel.ts';
import { nameConverter } from '../transfer/connection/charset.ts';
import { Connection, ConnectionClosed } from '../transfer/connection/connection.ts';
import type { Run } from '../transfer/context.ts';
import { DigestCheck } from '../transfer/digests/check.ts';
import { listsToSend, prunedList } from '../transfer/digests/lists.ts';
import { receiveInto } from '../transfer/receiver/remote/receive.ts';
import { RequestedNames } from '../transfer/receiver/remote/requested-names.ts';
import { Sender } from '../transfer/sender/remote/sender.ts';
import type { Peer } from '../transport/peer.ts';
import { workingCompressions } from '../wire/tokens/index.ts';
import { recording } from './batch.ts';
import { DaemonClient } from './daemon-client.ts';
import { appendsBesideBasis, argumentsFor, startServer } from './server-command.ts';
import { sourcesOf } from './setup.ts';
import { selectionOf, type Transfer } from './transfer.ts';
import { PARTING_MILLISECONDS, receiverWantsRules, WireSession, writeTerminatedList } from './wire-session.ts';

/** A server that has finished may still have hooks to run, or a slow disk to flush. */
const EXIT_MILLISECONDS = 60_000;
const SILENT_MILLISECONDS = 30_000;
/** An rsync must be told neither to send a trash nor to delete one. */
const TRASH_RULES = [excludeRule(TRASH, { sender: true, receiver: true, builtIn: true })];
const APPEND_REFUSAL =
  '--append and --append-verify cannot be pushed with a --*-dest option, except to kitesync at protocol 30 or later: ' +
  'rsync would leave some files out. Use --partial in their place.';

/**
 * Transfers with a server behind a remote shell, which may have been `started` already, or with a daemon. Gives the
 * server's exit code, where it has one.
 */
export async function runRemotely(transfer: Transfer, remote: Remote, run: Run, started?: Peer): Promise<number> {
  const { end } = transfer;
  const { settings } = end;
  const converter = settings.charset === undefined ? undefined : nameConverter(settings.charset);
  const daemon = remote.daemon && new DaemonClient(transfer, remote, run);
  const peer = await (daemon ? daemon.dial() : (started ?? startServer(transfer, remote, run)));
  const session = new WireSession(new Connection(peer.link, run.pace.signal));
  const { connection } = session;
  const hinting = daemon || remote.connect ? undefined : hintIfSilent(connection, run);
  try {
    connection.limitSilence(settings.timeout);
    const protocol = await daemon?.enter(connection);
    if (daemon && protocol === undefined) return await peer.close(PARTING_MILLISECONDS).then(() => Exit.ok);
    const { open, secluded } = argumentsFor(transfer, remote, protocol ?? settings.protocol);
    if (daemon) daemon.sendArguments(connection, open, protocol ?? 0);
    const converted = secluded?.map((word) => converter?.toWire(word) ?? word);
    if (converted) writeTerminatedList(connection, converted);
    connection.flush();
    if (daemon) run.emit({ type: 'requested' });
    // What the handshake will most likely want is loaded while the peer starts.
    loadXxhash()?.('xxh128')?.dispose();
    if (settings.compress) await workingCompressions();

    const context = end.begin(remote.side === 'sender' ? 'receiver' : 'sender', run);
    const channel = await session.open(context, {
      isServer: false,
      env: end.runtime.env,
      protocol,
      allowsDigests: !transfer.exchange,
    });
    const usual = () => (context.side === 'sender' ? push(transfer, channel) : pull(transfer, channel));
    await (transfer.exchange?.(channel, usual) ?? usual());
    await connection.drain();
    session.countBytes();
    // openrsync takes a closed input for a failure, even with our last word waiting in it.
    if (!daemon && channel.protocol < 30) await connection.linger(PARTING_MILLISECONDS).catch(noteLastWord(run));
    connection.hangUp();
    await connection.linger(daemon ? PARTING_MILLISECONDS : EXIT_MILLISECONDS).catch(noteLastWord(run));
    return (await peer.close(daemon ? PARTING_MILLISECONDS : EXIT_MILLISECONDS)) ?? Exit.ok;
  } catch (failure) {
    session.countBytes();
    const error = await session.withdraw(failure);
    const code = (await peer.close(PARTING_MILLISECONDS)) ?? 0;
    if (!(error instanceof ConnectionClosed)) throw error;
    run.pace.signal.throwIfAborted();
    throw code === 0 ? error : new ShellEnded(code, error);
  } finally {
    clearTimeout(hinting);
    session.close();
  }
}

/** A forced sftp-server waits for more than our greeting. So may a slow login, which is why this only warns. */
function hintIfSilent(connection: Connection, { emit }: Run): NodeJS.Timeout {
  const message = 'rsync: the host has not answered yet. If it offers only SFTP, write the path as sftp://HOST/PATH';
  const hint = () =>
    connection.bytesReceived === 0 && emit({ type: 'problem', severity: 'warning', side: 'sender', message });
  return setTimeout(hint, SILENT_MILLISECONDS);
}

/** A server may end a finished transfer by giving its exit code. */
function noteLastWord({ outcome }: Run): (last: unknown) => void {
  return (last) => {
    if (!(last instanceof PeerFailed)) throw last;
    outcome.addPeerExit(last.exitCode);
  };
}

async function push(transfer: Transfer, channel: Channel): Promise<void> {
  instructReceiver(transfer, channel);
  const terms = await channel.readTerms();
  const names = transfer.end.settings.filesFrom?.remote ? await channel.readNames() : transfer.names;
  const lists = await transfer.lists?.(channel);
  const sender = new Sender(
    channel,
    await (lists ? prunedList(channel, terms, lists) : listsToSend(channel, terms, selectionOf(transfer, names))),
  );
  await recording(transfer, channel, () => sender.run());
}

/** Gives a receiving server its rules. */
export function instructReceiver(transfer: Transfer, channel: Channel): void {
  const { settings } = transfer.end;
  const { protocol } = channel;
  if (appendsBesideBasis(settings) && !channel.agreement.dialect.ranges) throw new UsageError(APPEND_REFUSAL);
  if (receiverWantsRules(settings, protocol)) {
    // The oldest servers read each .cvsignore by themselves.
    const cvsRules = transfer.cvsRules.filter(({ dirMerge }) => !dirMerge || protocol >= 29);
    const rules = TRASH_RULES.concat(transfer.rules, cvsRules);
    channel.writeRules(rulesForPeer(rules, 'receiver', protocol, settings.deleteExcluded));
  }
}

async function pull(transfer: Transfer, channel: Channel): Promise<void> {
  const { end, route } = transfer;
  const check = DigestCheck.announce(channel, route.destination);
  const requested = instructSender(transfer, channel);
  const rules = end.rules(receivingRules(transfer, channel.protocol));
  await check?.answer(rules, requested);
  await recording(transfer, channel, () => receiveInto(channel, route.destination, rules, { requested }));
}

/** Gives a sending server its rules and names. Returns what its lists are then held to. */
export function instructSender(transfer: Transfer, channel: Channel): RequestedNames | undefined {
  const { end, route } = transfer;
  const isTrashNamed = [...route.sources, ...(transfer.names ?? [])].some((path) => path.includes(TRASH));
  const hiding = end.settings.dirs && hidesTrash(end.settings) && !isTrashNamed ? TRASH_RULES : [];
  channel.writeRules(
    rulesForPeer([...hiding, ...transfer.rules], 'sender', channel.protocol, end.settings.deleteExcluded),
  );
  if (transfer.names) channel.writeNames(transfer.names);
  return requestedBy(transfer);
}

/** As in rsync, the patterns of -C protect here even under --delete-excluded. */
function receivingRules({ rules, cvsRules }: Transfer, protocol: number): Rule[] {
  return [
    ...rules,
    ...cvsRulesAt(protocol, cvsRules).map((rule) => (rule.dirMerge ? rule : { ...rule, receiver: true })),
  ];
}

/** Each check is left out where only the sender can know what the request comes to. */
function requestedBy({ end, route, rules, names }: Transfer): RequestedNames | undefined {
  const { trustSender, oldArgs, filesFrom, charset, relative, recursive, secludedArgs } = end.settings;
  if (trustSender) return undefined;
  const paths = route.from.server?.daemon ? route.sources.map(withinModule) : route.sources;
  const climbs = (path: ByteString) => relative && `/${path}/`.includes('/../');
  const knowsNames = !(oldArgs || filesFrom?.remote || (charset && !secludedArgs) || paths.some(climbs));
  const knowsRules = !charset && !rules.some(({ dirMerge, absolute }) => dirMerge || absolute);
  const filter = knowsRules ? end.rules(rules).filterFor('sender', '/') : undefined;
  return new RequestedNames(knowsNames ? sourcesOf(paths, names, relative) : undefined, filter, recursive);
}
