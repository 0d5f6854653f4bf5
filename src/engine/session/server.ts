import { type ByteString, toBuffer } from '../core/bytes.ts';
import { asSyncError, type SyncError, UsageError } from '../core/errors.ts';
import type { EventSink } from '../core/events.ts';
import type { Link } from '../core/link.ts';
import { toWindowsPath } from '../core/windows.ts';
import { CVS_DIR_MERGE, cvsRules, parseRules } from '../filter/parse.ts';
import { rulesFromPeer } from '../filter/peer.ts';
import type { Rule } from '../filter/rule.ts';
import { type Command, parseCommand } from '../options/parse.ts';
import type { ClientFacts } from '../report/item-format.ts';
import { Reporter } from '../report/reporter.ts';
import type { Log, Screen, Tone } from '../report/screen.ts';
import { patiently } from '../storage/pending.ts';
import type { Store } from '../stores/store.ts';
import { type Channel, PeerFailed, readTerminatedList } from '../transfer/connection/channel.ts';
import { nameConverter } from '../transfer/connection/charset.ts';
import { Connection } from '../transfer/connection/connection.ts';
import { DigestCheck } from '../transfer/digests/check.ts';
import { listsToSend } from '../transfer/digests/lists.ts';
import { receiveInto } from '../transfer/receiver/remote/receive.ts';
import { Sender } from '../transfer/sender/remote/sender.ts';
import { expandGlob } from '../transfer/sender/scan/glob.ts';
import { intPayload, Message, type MessageCode } from '../wire/frames.ts';
import { withFileSystems } from './file-systems.ts';
import { withLocalPaths } from './local-paths.ts';
import { acceptRanges, serveRanges, serverSplitter } from './ranges/server.ts';
import type { Result, Runtime } from './runtime.ts';
import { createRun, Setup, sourcesOf, untilStopTime } from './setup.ts';
import { withSums } from './sums.ts';
import { receiverWantsRules, WireSession } from './wire-session.ts';

/** rsync drops the connection at a longer message. */
const MAX_MESSAGE = 5000;
export const MAX_ARGUMENTS = 16_384;

/** Where a server runs. */
export interface ServerContext {
  /** Its standard error, which a remote shell brings to the user. A daemon has none. */
  readonly errors?: Screen;
  readonly log: Log | undefined;
  /** For a daemon: the protocol of its greeting, who the client is, and any reason to turn the request down. */
  readonly protocol?: number;
  readonly client?: ClientFacts;
  readonly refusal?: SyncError | undefined;
  readonly explanation?: readonly ByteString[] | undefined;
}

/** Under --secluded-args, the rest of a server's command line. */
async function readSecludedArguments(connection: Connection, charset: string | undefined): Promise<ByteString[]> {
  const converter = charset === undefined ? undefined : nameConverter(charset);
  const [, ...words] = await readTerminatedList(connection, MAX_ARGUMENTS);
  return words.map((word) => converter?.fromWire(word) ?? word);
}

/** `--server`, for a client at the other end of `link`. */
export async function serveLink(
  link: Link,
  words: readonly ByteString[],
  runtime: Runtime,
  errors: Screen,
  store?: Store,
): Promise<Result> {
  const connection = new Connection(link, runtime.signal);
  const opening = parseCommand(words, runtime);
  const { secludedArgs, charset, asGiven } = opening.options;
  if (!asGiven.server) throw new UsageError('these are not the arguments of a server');
  const whole = secludedArgs
    ? parseCommand([...words, ...(await readSecludedArguments(connection, charset))], runtime)
    : opening;
  // The first path is the directory that the others start from. Clients have long sent only `.`.
  const [directory = '.'] = whole.paths;
  if (directory !== '.' && !runtime.enter) throw new UsageError("a server's first path must be .");
  if (directory !== '.') runtime.enter?.(toWindowsPath(directory));
  const command = await withLocalPaths(whole, runtime, { source: store, destination: store });
  const { fileSystems, database, logFile } = command.options;
  if (store && (Object.keys(fileSystems).length > 0 || database || logFile))
    throw new UsageError('this server keeps to its own storage');
  const serveFrom = (placed: Runtime) => {
    const end = new Setup(command.options, placed);
    const log = end.openLog((line) => errors.write('warning', `${line}\n`));
    return serve(connection, command, end, { errors, log }).finally(() => end.close());
  };
  return withFileSystems(command, runtime, serveFrom, {
    [command.options.asGiven.sender ? 'source' : 'destination']: store,
  });
}

/** Serves one transfer. Every failure is reported, and becomes the result's exit code. */
export async function serve(
  connection: Connection,
  command: Command,
  end: Setup,
  server: ServerContext,
): Promise<Result> {
  const { settings } = end;
  const { env } = end.runtime;
  const session = new WireSession(connection);
  const screen = screenFor(session, server.errors, settings.stderr === 'all');
  const reporter = new Reporter(settings, { screen, log: server.log, isServer: true, client: server.client });
  const showsDeletions = settings.info.del > 0 || settings.outFormat !== undefined;
  const emit: EventSink = (event) => {
    if (showsDeletions) session.channel?.relay(event);
    reporter.handle(event);
  };

  return untilStopTime(end, async (signal) => {
    const run = createRun(emit, signal);
    const { statistics } = run;
    const stop = () => connection.fail(signal.reason);
    signal.addEventListener('abort', stop);
    try {
      const side = command.options.asGiven.sender ? 'sender' : 'receiver';
      await withSums(end, side, emit, async (sums) => {
        const context = end.begin(side, { ...run, sums });
        const channel = await session.open(context, {
          isServer: true,
          env,
          protocol: server.protocol,
          clientInfo: settings.rsh,
          allowsDigests: settings.ranges === undefined,
        });
        for (const line of server.explanation ?? []) reporter.say('error', line);
        if (server.refusal) throw server.refusal;
        end.warnOfForeignTopics(side, emit);
        if (settings.batch && settings.batch.mode !== 'only-write')
          throw new UsageError(`--${settings.batch.mode}-batch is not for a server`);
        if (server.client && settings.timeout > 0 && channel.protocol >= 31)
          connection.sendMessage(Message.timeout, intPayload(settings.timeout));
        if (
          channel.agreement.dialect.ranges &&
          context.side === 'receiver' &&
          (context.storage.isVolatile || context.storage.store)
        )
          throw new UsageError("--streams cannot be used with this server's storage");
        if (settings.ranges === 'whole') channel.splitter = serverSplitter(channel);
        await (context.side === 'sender' ? send(channel, command, end) : take(channel, command, end));
      });
      session.countBytes();
      reporter.finish(statistics, run.outcome.exitCode);
      await connection.drain();
      return { exitCode: run.outcome.exitCode, statistics };
    } catch (failure) {
      if (!(failure instanceof PeerFailed)) reporter.abort(asSyncError(failure));
      return { exitCode: (await session.withdraw(failure)).exitCode, statistics };
    } finally {
      signal.removeEventListener('abort', stop);
      session.close();
    }
  });
}

async function send(channel: Channel, { paths: [, ...asked] }: Command, end: Setup): Promise<void> {
  const { settings, paths, ruleEnvironment } = end;
  const terms = await channel.readTerms();
  const rules = await readRules(channel, end);
  if (settings.cvsExclude) rules.push(CVS_DIR_MERGE, ...(await patiently(() => cvsRules(ruleEnvironment))));
  const names = settings.filesFrom?.remote ? await channel.readNames() : await patiently(() => end.readNames());
  // Without a shell on the way, nothing has expanded wildcards yet.
  const expand = () => asked.flatMap((path) => expandGlob(path, paths, 'rsync'));
  const expanded = paths.module || settings.secludedArgs ? await patiently(expand) : asked;
  const sources = sourcesOf(expanded.length > 0 ? expanded : ['.'], names, settings.relative);
  const scanner = await listsToSend(channel, terms, { sources, rules: end.rules(rules) });
  await (settings.ranges === 'some' ? serveRanges(channel, scanner) : new Sender(channel, scanner).run());
}

async function take(channel: Channel, { paths: [, destination = '.', another] }: Command, end: Setup): Promise<void> {
  const { settings } = end;
  if (another !== undefined) throw new UsageError(`a receiver takes one destination, and "${another}" is a second`);
  if (settings.ranges === 'some') return acceptRanges(channel);
  const check = DigestCheck.announce(channel, destination);
  const rules = receiverWantsRules(settings, channel.protocol) ? await readRules(channel, end) : [];
  if (settings.cvsExclude && channel.protocol < 29) rules.push(CVS_DIR_MERGE);
  const names = await patiently(() => end.readNames());
  if (names) channel.writeNames(names);
  await check?.answer(end.rules(rules));
  await receiveInto(channel, destination, end.rules(rules));
}

/** A module's rules come first, then those put on the server's command line with -M. */
async function readRules(channel: Channel, { settings, paths, ruleEnvironment }: Setup): Promise<Rule[]> {
  const lines = await channel.readRules();
  return patiently(() => [
    ...(paths.module?.dirMerges ?? []),
    ...parseRules(settings.filters, ruleEnvironment),
    ...rulesFromPeer(lines, channel.protocol, ruleEnvironment),
  ]);
}

/** Messages travel with the data where they can, so that the client can log them and keep them in order. */
function screenFor(session: WireSession, errors: Screen | undefined, prefersErrors: boolean): Screen {
  const codeOf = (tone: Tone, protocol: number): MessageCode => {
    if (tone === 'failure' || (tone === 'error' && protocol < 30)) return Message.transferError;
    return tone === 'error' ? Message.error : tone === 'warning' && protocol >= 30 ? Message.warning : Message.info;
  };
  return {
    write(tone, whole) {
      const { channel, connection } = session;
      const text = whole.length > MAX_MESSAGE ? `${whole.slice(0, MAX_MESSAGE)}\n` : whole;
      const send = () =>
        channel &&
        connection.sendMessage(codeOf(tone, channel.protocol), toBuffer(channel.converter?.toWire(text) ?? text));
      if ((errors && prefersErrors) || !send()) errors?.write(tone === 'info' ? 'warning' : tone, text);
    },
  };
}
