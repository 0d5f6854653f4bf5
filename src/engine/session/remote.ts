import type { ByteString } from '../core/bytes.ts';
import { Exit } from '../core/errors.ts';
import { cvsRulesAt, rulesForPeer } from '../filter/peer.ts';
import type { Rule } from '../filter/rule.ts';
import { type Remote, withinModule } from '../options/location.ts';
import { type ServerArguments, serverArguments } from '../options/server-arguments.ts';
import { type Channel, PeerFailed } from '../transfer/connection/channel.ts';
import { nameConverter } from '../transfer/connection/charset.ts';
import { Connection, ConnectionClosed } from '../transfer/connection/connection.ts';
import { canRecurseIncrementally } from '../transfer/connection/handshake.ts';
import type { Run } from '../transfer/context.ts';
import { receive } from '../transfer/receiver/remote/receive.ts';
import { RequestedNames } from '../transfer/receiver/remote/requested-names.ts';
import { Sender, scannerFor } from '../transfer/sender/remote/sender.ts';
import { startShell } from '../transport/shell.ts';
import { clientInfoFor } from '../wire/dialect.ts';
import { recording } from './batch.ts';
import type { Transfer } from './client.ts';
import { DaemonClient } from './daemon-client.ts';
import { sourcesOf } from './end.ts';
import { ShellEnded } from './refusal.ts';
import {
  PARTING_MILLISECONDS,
  receiverWantsRules,
  requestStyle,
  WireSession,
  writeTerminatedList,
} from './wire-session.ts';

/** A server that has finished may still have hooks to run, or a slow disk to flush. */
const EXIT_MILLISECONDS = 60_000;

/** Transfers with a server behind a remote shell, or with a daemon. Gives the server's exit code, where it has one. */
export async function runRemotely(job: Transfer, remote: Remote, run: Run): Promise<number> {
  const { end } = job;
  const { settings } = end;
  const converter = settings.charset === undefined ? undefined : nameConverter(settings.charset);
  const visit = remote.daemon && new DaemonClient(job, remote, run);
  const connect = job.connect ?? ((words) => startShell(settings, end.runtime.env, remote, words, run.emit));
  const peer = await (visit?.dial() ?? connect(argumentsFor(job, remote, settings.protocol).open));
  const session = new WireSession(new Connection(peer.link, run.pace.signal));
  const { connection } = session;
  try {
    connection.limitSilence(settings.timeout);
    const protocol = await visit?.enter(connection);
    if (visit && protocol === undefined) return await peer.close(PARTING_MILLISECONDS).then(() => Exit.ok);
    const { open, secluded } = argumentsFor(job, remote, protocol ?? settings.protocol);
    if (visit) visit.sendArguments(connection, open, protocol ?? 0);
    if (secluded)
      writeTerminatedList(
        connection,
        secluded.map((word) => converter?.toWire(word) ?? word),
      );

    connection.flush();
    if (visit) run.emit({ type: 'requested' });

    const context = end.begin(remote.side === 'sender' ? 'receiver' : 'sender', run);
    const channel = await session.open(context, { isServer: false, env: end.runtime.env, protocol });
    await (context.side === 'sender' ? push(job, channel) : pull(job, remote, channel));
    await connection.drain();
    session.countBytes();
    // openrsync takes a closed input for a failure, even with our last word waiting in it.
    if (!visit && context.side === 'receiver' && channel.protocol < 30)
      await connection.linger(PARTING_MILLISECONDS).catch(noteLastWord(run));
    connection.hangUp();
    await connection.linger(visit ? PARTING_MILLISECONDS : EXIT_MILLISECONDS).catch(noteLastWord(run));
    return (await peer.close(visit ? PARTING_MILLISECONDS : EXIT_MILLISECONDS)) ?? Exit.ok;
  } catch (failure) {
    session.countBytes();
    const error = await session.withdraw(failure);
    const code = (await peer.close(PARTING_MILLISECONDS)) ?? 0;
    if (!(error instanceof ConnectionClosed)) throw error;
    // Ctrl-C reaches the shell too, and may end it before we hear of the signal.
    run.pace.signal.throwIfAborted();
    throw code === 0 ? error : new ShellEnded(code, error);
  } finally {
    session.close();
  }
}

/** A server may end a finished transfer by giving its exit code. */
function noteLastWord({ outcome }: Run): (last: unknown) => void {
  return (last) => {
    if (!(last instanceof PeerFailed)) throw last;
    outcome.addPeerExit(last.exitCode);
  };
}

function argumentsFor(
  { command: { options }, route }: Transfer,
  { side, daemon }: Remote,
  protocol: number,
): ServerArguments {
  const incremental = canRecurseIncrementally(options, side === 'sender' ? 'receiver' : 'sender');
  return serverArguments(
    { ...options, protocol },
    {
      side,
      paths: side === 'sender' ? route.sources : [route.destination ?? ''],
      clientInfo: protocol < 30 ? '' : clientInfoFor(incremental),
      reader: daemon ? 'daemon' : 'shell',
    },
  );
}

async function push(job: Transfer, channel: Channel): Promise<void> {
  const { end, route } = job;
  const { settings } = end;
  const { protocol } = channel;
  if (receiverWantsRules(settings, protocol)) {
    // The oldest servers read each .cvsignore by themselves.
    const rules = [...job.rules, ...job.cvsRules.filter(({ dirMerge }) => !dirMerge || protocol >= 29)];
    channel.writeRules(rulesForPeer(rules, 'receiver', protocol, settings.deleteExcluded));
  }
  const names = settings.filesFrom?.remote ? await channel.readNames() : job.names;
  const scan = () =>
    scannerFor(channel, sourcesOf(route.sources, names, settings.relative), end.rules([...job.rules, ...job.cvsRules]));
  const sender = new Sender(channel, (await job.lists?.(channel)) ?? scan());
  await recording(job, channel, () => sender.run());
}

async function pull(job: Transfer, remote: Remote, channel: Channel): Promise<void> {
  const { end, route } = job;
  channel.writeRules(rulesForPeer(job.rules, 'sender', channel.protocol, end.settings.deleteExcluded));
  if (job.names) channel.writeNames(job.names);
  const rules = end.rules(receivingRules(job, channel.protocol));
  const reception = {
    destination: route.destination,
    rules,
    requested: requestedBy(job, remote),
    style: requestStyle(channel, false),
  };
  await recording(job, channel, () => receive(channel, reception));
}

/** As in rsync, the patterns of -C protect here even under --delete-excluded. */
function receivingRules({ rules, cvsRules }: Transfer, protocol: number): Rule[] {
  return [
    ...rules,
    ...cvsRulesAt(protocol, cvsRules).map((rule) => (rule.dirMerge ? rule : { ...rule, receiver: true })),
  ];
}

/** Each check is left out where only the sender can know what the request comes to. */
function requestedBy({ end, route, rules, names }: Transfer, remote: Remote): RequestedNames | undefined {
  const { trustSender, oldArgs, filesFrom, charset, relative, recursive, secludedArgs } = end.settings;
  if (trustSender) return undefined;
  const paths = remote.daemon ? route.sources.map(withinModule) : route.sources;
  const climbs = (path: ByteString) => relative && `/${path}/`.includes('/../');
  const knowsNames = !(oldArgs || filesFrom?.remote || (charset && !secludedArgs) || paths.some(climbs));
  const knowsRules = !charset && !rules.some(({ dirMerge, absolute }) => dirMerge || absolute);
  const filter = knowsRules ? end.rules(rules).filterFor('sender', '/') : undefined;
  return new RequestedNames(knowsNames ? sourcesOf(paths, names, relative) : undefined, filter, recursive);
}
