import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { EventSink, Side } from '../core/events.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import { CVS_DIR_MERGE, cvsRules, parseRules } from '../filter/parse.ts';
import { cvsRulesAt } from '../filter/peer.ts';
import { excludeRule, type Rule } from '../filter/rule.ts';
import { parseLocation, type Route, routeOf } from '../options/location.ts';
import type { Command } from '../options/parse.ts';
import type { Settings } from '../options/settings.ts';
import type { Channel } from '../transfer/connection/channel.ts';
import type { Context } from '../transfer/context.ts';
import { OwnSources } from '../transfer/own-sources.ts';
import type { ListSource, Selection } from '../transfer/sender/scan/scanner.ts';
import type { SumCache } from '../transfer/sum-cache.ts';
import type { Peer } from '../transport/peer.ts';
import { type Changes, type End, sourcesOf } from './end.ts';
import { namesBelow } from './local-paths.ts';
import type { Result } from './runtime.ts';

/** A transfer whose options and lists have been read and found sound. Nothing has been touched yet. */
export interface Transfer {
  /** The words that it began with. Its settings are its end's. */
  readonly command: Omit<Command, 'options'>;
  readonly end: End;
  readonly route: Route;
  /** The user's rules and those that options add, without -C's. */
  readonly rules: readonly Rule[];
  readonly cvsRules: readonly Rule[];
  /** The --files-from list, if it is on this end. */
  readonly names: readonly ByteString[] | undefined;
  readonly signal: AbortSignal;
  readonly sums?: SumCache | undefined;
  /** For a program that reaches its server, or knows its files, in a way of its own. */
  readonly connect?: ((serverWords: readonly ByteString[]) => Promise<Peer>) | undefined;
  readonly lists?: ((channel: Channel) => Promise<ListSource>) | undefined;
  /** Stands around, or in place of, all that a client says between the handshake and hanging up. */
  readonly exchange?: ((channel: Channel, usual: () => Promise<void>) => Promise<void>) | undefined;
}

/** Rejects with a `SyncError` if the transfer cannot go on; lesser errors are in the result's exit code. */
export type RunTransfer = (transfer: Transfer, emit: EventSink) => Promise<Result>;

/** Adds to a transfer by calling `next`, once or more, with what it has changed. */
export type Extra = (transfer: Transfer, emit: EventSink, next: RunTransfer) => Promise<Result>;

export function prepare(command: Command, end: End): Transfer {
  const options = end.settings;
  const { signal } = end.runtime;
  const route = options.batch?.mode === 'read' ? batchRoute(command.paths) : routeOf(command.paths);
  checkRoute(route, options);
  const rules = [...parseRules(options.filters, end.ruleEnvironment), ...impliedRules(options)];
  const cvs = options.cvsExclude ? [CVS_DIR_MERGE, ...cvsRules(end.ruleEnvironment)] : [];
  const listed = end.readNames();
  const areWindowsNames = IS_WINDOWS && ownSide(route) === 'sender' && !end.runtime.files;
  const names = listed && areWindowsNames ? namesBelow(route.sources[0] ?? '', listed) : listed;
  return { command, end, route, rules, cvsRules: cvsRulesAt(options.protocol, cvs), names, signal };
}

/** The same transfer with settings that are derived from its own. Its other end learns of them, near or far. */
export function derived(transfer: Transfer, changes: Changes): Transfer {
  return { ...transfer, end: transfer.end.derive(changes) };
}

/** What a client sends. `names` are given where the --files-from list is on the other end. */
export function selectionOf(transfer: Transfer, names = transfer.names): Selection {
  const { end, route, rules, cvsRules } = transfer;
  return { sources: sourcesOf(route.sources, names, end.settings.relative), rules: end.rules([...rules, ...cvsRules]) };
}

/** The same in a local copy, whose receiving end is `far`. */
export function localSelectionOf(transfer: Transfer, sender: Context, far: End): Selection {
  const { end, route } = transfer;
  const selection = selectionOf(transfer);
  if (route.destination === undefined || end.settings.listOnly || end.runtime.files !== far.runtime.files)
    return selection;
  return { ...selection, ownSources: new OwnSources(sender, selection, route.destination, far.settings) };
}

/** In a local copy the client is the sender. */
export function ownSide({ remote }: Route): Side {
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
  if (settings.streams > 1 && !remote) throw new UsageError('--streams is for a transfer with another machine');
  if (settings.streams > 1 && remote?.side === 'sender' && (oldArgs > 0 || filesFrom?.remote))
    throw new UsageError('--streams cannot pull with --old-args, or with a --files-from list on the other machine');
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
