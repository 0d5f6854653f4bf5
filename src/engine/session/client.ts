import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { EventSink, Side } from '../core/events.ts';
import { CVS_DIR_MERGE, cvsRules, parseRules } from '../filter/parse.ts';
import { cvsRulesAt } from '../filter/peer.ts';
import { excludeRule, type Rule } from '../filter/rule.ts';
import { parseLocation, type Remote, type Route, routeOf } from '../options/location.ts';
import { type Command, receivingOptions } from '../options/parse.ts';
import { hasEscape } from '../options/resolve.ts';
import type { Settings } from '../options/settings.ts';
import { Reporter } from '../report/reporter.ts';
import type { Channel } from '../transfer/connection/channel.ts';
import type { Run } from '../transfer/context.ts';
import { copyLocally } from '../transfer/local/copy.ts';
import { EventOrder } from '../transfer/local/event-order.ts';
import type { ListSource } from '../transfer/sender/scan/scanner.ts';
import type { Peer } from '../transport/peer.ts';
import { NEWEST_PROTOCOL } from '../wire/dialect.ts';
import { createRun, End, sourcesOf, untilStopTime } from './end.ts';
import type { Result } from './runtime.ts';
import { withSums } from './sums.ts';

/** A transfer whose options and lists have been read and found sound. Nothing has been touched yet. */
export interface Transfer {
  readonly command: Command;
  readonly end: End;
  readonly route: Route;
  /** The user's rules and those that options add, without -C's. */
  readonly rules: readonly Rule[];
  readonly cvsRules: readonly Rule[];
  /** The --files-from list, if it is on this end. */
  readonly names: readonly ByteString[] | undefined;
  /** For a program that reaches its server, or knows its files, in a way of its own. */
  readonly connect?: ((serverWords: readonly ByteString[]) => Promise<Peer>) | undefined;
  readonly lists?: ((channel: Channel) => Promise<ListSource>) | undefined;
}

export function prepare(command: Command, end: End): Transfer {
  const { options } = command;
  const route = options.batch?.mode === 'read' ? batchRoute(command.paths) : routeOf(command.paths);
  checkRoute(route, options);
  const rules = [...parseRules(options.filters, end.ruleEnvironment), ...impliedRules(options)];
  const cvs = options.cvsExclude ? [CVS_DIR_MERGE, ...cvsRules(end.ruleEnvironment)] : [];
  return { command, end, route, rules, cvsRules: cvsRulesAt(options.protocol, cvs), names: end.readNames() };
}

/** Rejects with a `SyncError` if the transfer cannot go on; lesser errors are in the result's exit code. */
export async function runTransfer(prepared: Transfer, emit: EventSink): Promise<Result> {
  const { gitignore, why, batch } = prepared.end.settings;
  const { remote } = prepared.route;
  // A local copy warns at its receiving end, which has the topics of -M as well.
  if (remote || batch?.mode === 'read') prepared.end.warnOfForeignTopics(ownSide(prepared.route), emit);
  const job = gitignore ? await (await import('./extras/gitignore.ts')).withIgnoreRules(prepared, emit, transfer) : prepared;
  if (why === undefined) return transfer(job, emit);
  const observer = new (await import('./extras/why.ts')).WhyObserver(job, why);
  const result = await transfer(job, (event) => {
    observer.handle(event);
    emit(event);
  });
  return { ...result, verdict: observer.verdict };
}

function transfer(job: Transfer, emit: EventSink): Promise<Result> {
  return untilStopTime(job.end, async (signal) => {
    const run = createRun(emit, signal);
    emit({ type: 'started', statistics: run.statistics });
    if (job.route.remote) return runAcross(job, job.route.remote, run);
    if (job.end.settings.batch?.mode === 'read') await (await import('./batch.ts')).replayBatch(job, run);
    else await runLocally(job, run);
    return { exitCode: run.outcome.exitCode, statistics: run.statistics };
  });
}

async function runAcross(job: Transfer, remote: Remote, run: Run): Promise<Result> {
  const [{ runRemotely }, { withRetries }] = await Promise.all([import('./remote.ts'), import('./extras/retry.ts')]);
  return withSums(job.end, ownSide(job.route), run, (first) =>
    withRetries(job.end.settings, first, (each) => runRemotely(job, remote, each)),
  );
}

async function runLocally(job: Transfer, run: Run): Promise<void> {
  const { command, end } = job;
  const far = new End(receivingOptions(command, end.runtime), { ...end.runtime, files: end.runtime.farFiles });
  try {
    far.warnOfForeignTopics('receiver', run.emit);
    await withSums(far, 'receiver', { ...run, emit: withFarLog(far, run.emit) }, (each) => copyBetween(job, far, each));
  } finally {
    far.close();
  }
}

async function copyBetween(job: Transfer, far: End, run: Run): Promise<void> {
  const { end, route } = job;
  const sources = sourcesOf(route.sources, job.names, end.settings.relative);
  if (needsWire(end.settings) || needsWire(far.settings))
    return (await import('./loopback.ts')).copyOverLoopback(job, far, sources, run);
  const { env, files, farFiles } = end.runtime;
  const order = new EventOrder(run.emit);
  const ordered = { ...run, emit: order.emit };
  const [receiver, sender] = [far.begin('receiver', ordered), end.begin('sender', ordered)];
  const isShareable = !files && !farFiles && env.KITESYNC_THREADS !== 'never';
  const threading = isShareable ? { order, isForced: env.KITESYNC_THREADS === 'always' } : undefined;
  await copyLocally({
    sender,
    receiver,
    sources,
    threading,
    destination: route.destination,
    rules: end.rules([...job.rules, ...job.cvsRules]),
  });
}

/** -M--log-file gives the receiving end of a local copy a log of its own. */
function withFarLog(far: End, emit: EventSink): EventSink {
  const log = far.openLog((message) => emit({ type: 'problem', severity: 'warning', side: 'receiver', message }));
  if (!log) return emit;
  const reporter = new Reporter(far.settings, { screen: { write() {} }, log, isServer: true });
  return (event) => {
    emit(event);
    reporter.handle(event.type === 'agreed' ? { ...event, side: 'receiver' } : event);
  };
}

/** These options are about the stream, so a local copy that is given one has a stream too. */
function needsWire(settings: Settings): boolean {
  const { wholeFile, append, batch, bandwidthLimit, charset, protocol, compress, debug } = settings;
  const showsSums = hasEscape(settings.outFormat, 'C') || hasEscape(settings.logFileFormat, 'C');
  const isShaped = append || batch || bandwidthLimit || charset || compress?.choice || debug.nstr;
  // -vv names the files that stay ahead of those that are sent, as a receiver that runs ahead does.
  const namesUnsent = settings.info.name > 1 && settings.itemize === 0;
  return namesUnsent || wholeFile === false || protocol < NEWEST_PROTOCOL || showsSums || Boolean(isShaped);
}

/** In a local copy the client is the sender. */
function ownSide({ remote }: Route): Side {
  return remote?.side === 'sender' ? 'receiver' : 'sender';
}

function batchRoute(paths: readonly ByteString[]): Route {
  const destination = paths.at(-1) ?? '';
  if (parseLocation(destination)) throw new UsageError('remote destination is not allowed with --read-batch');
  return { remote: undefined, sources: [], destination };
}

function checkRoute({ remote, sources, destination }: Route, settings: Settings): void {
  const { passwordFile, connectTimeout, filesFrom, oldArgs } = settings;
  if (!remote?.daemon && passwordFile !== undefined) {
    throw new UsageError('The --password-file option may only be used when accessing an rsync daemon.');
  }
  if (connectTimeout > 0 && (!remote?.daemon || settings.rsh)) {
    throw new UsageError('The --contimeout option may only be used when connecting to an rsync daemon.');
  }
  if (settings.retries > 0 && !remote) throw new UsageError('--retry is for a transfer with another machine');
  if (settings.detectRenames && remote?.side === 'receiver' && !settings.remoteOptions.includes('--detect-renames')) {
    throw new UsageError(
      '--detect-renames works where files are received; for a kitesync at the other end, use -M--detect-renames',
    );
  }
  if (filesFrom?.remote && !remote) throw new UsageError('--files-from cannot be remote when the transfer is local');
  if (filesFrom && sources.length > 1)
    throw new UsageError('--files-from takes one source: the directory that its names are in');
  // An empty path is most often a shell variable that was never set.
  if (oldArgs === 0 && remote?.side !== 'sender' && sources.includes(''))
    throw new UsageError('Empty source arg specified.');
  if (oldArgs === 0 && remote?.side !== 'receiver' && destination === '') {
    throw new UsageError('Empty destination arg specified (use "." or see --old-args).');
  }
}

/** Keeps --delete away from backups and unfinished files. */
function impliedRules({ backup, delete: deletes, deleteExcluded, partialDir, retries }: Settings): Rule[] {
  const rules: Rule[] = [];
  if (backup && backup.directory === undefined && deletes && !deleteExcluded) {
    rules.push(excludeRule(`*${backup.suffix}`, { receiver: true, builtIn: true }));
  }
  // Not even --delete-excluded may take what the next try is to resume.
  const sides = retries > 0 && deleteExcluded ? { sender: true, receiver: true } : {};
  if (partialDir?.startsWith('/') === false)
    rules.push(excludeRule(`${partialDir}/`, { perishable: true, builtIn: true, ...sides }));
  return rules;
}
