import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { splitPath } from '../engine/core/path.ts';
import { IS_WINDOWS } from '../engine/core/windows.ts';
import { End, type RunErrand } from '../engine/ends/end.ts';
import { behind, type Connect, here } from '../engine/ends/place.ts';
import { type Route, routeBetween } from '../engine/ends/route.ts';
import { CVS_DIR_MERGE, cvsRules, parseRules } from '../engine/filter/parse.ts';
import { cvsRulesAt } from '../engine/filter/peer.ts';
import { excludeRule, type Rule } from '../engine/filter/rule.ts';
import { type Addresses, addressesOf, parseLocation, parseStoreUrl } from '../engine/options/location.ts';
import type { Command } from '../engine/options/parse.ts';
import type { Settings } from '../engine/options/settings.ts';
import { namesBelow } from '../engine/session/local-paths.ts';
import { checkTwoServers } from '../engine/session/relay/refusals.ts';
import type { Setup } from '../engine/session/setup.ts';
import type { Transfer } from '../engine/session/transfer.ts';

export function prepare(command: Command, end: Setup, connect?: Connect): Transfer {
  const options = end.settings;
  const { signal } = end.runtime;
  const route = routeOf(command, end, connect);
  checkTwoServers(route, options);
  checkRoute(route, options, command.paths.some(parseStoreUrl));
  const rules = parseRules(options.filters, end.ruleEnvironment).concat(impliedRules(options));
  const cvs = options.cvsExclude ? [CVS_DIR_MERGE, ...cvsRules(end.ruleEnvironment)] : [];
  const listed = end.readNames();
  const areWindowsNames = IS_WINDOWS && route.from.isOnDisk;
  const names = listed && areWindowsNames ? namesBelow(route.sources[0] ?? '', listed) : listed;
  return { command, end, route, rules, cvsRules: cvsRulesAt(options.protocol, cvs), names, signal };
}

/** Each kind of path becomes an end here. A store has been opened by `withFileSystems`. */
function routeOf(command: Command, end: Setup, connect: Connect | undefined): Route {
  const { files, farFiles } = end.runtime;
  const read = end.settings.batch?.mode === 'read' ? batchAddresses : addressesOf;
  const { from, sources, to, destination, stores } = read(command.paths);
  const unopened = (!files && stores?.source) || (!farFiles && stores?.destination);
  if (unopened) throw new UsageError(`${unopened.scheme}:// cannot be used here`);
  const errandsWith =
    (given: Command['given']): RunErrand =>
    async (at, errand) =>
      (await import('./errand.ts')).runErrand({ ...command, given }, end, at, errand);
  // Between two hosts, -M is for the destination.
  const forSource = command.given.filter(({ option }) => !(from && to && option.names.includes('remote-option')));
  if (from && to && splitPath(end.runtime.program)[1].startsWith('rsync'))
    throw new UsageError('The source and destination cannot both be remote.');
  const isDirect = [from, to].some((it) => it && !it.daemon) || [files, farFiles].some((it) => it?.reach);
  const source = new End(from ? behind({ ...from, connect, isDirect }) : here(files), errandsWith(forSource));
  const target = new End(
    to ? behind({ ...to, connect, isDirect }) : here(from ? files : farFiles),
    errandsWith(command.given),
  );
  return routeBetween(source, sources, target, destination);
}

function batchAddresses(paths: readonly ByteString[]): Addresses {
  const destination = paths.at(-1) ?? '';
  if (parseLocation(destination)) throw new UsageError('remote destination is not allowed with --read-batch');
  return { from: undefined, sources: [], to: undefined, destination };
}

function checkRoute({ from, to, remote, sources, destination }: Route, settings: Settings, hasUrl: boolean): void {
  const { passwordFile, connectTimeout, filesFrom, oldArgs } = settings;
  const hasHost = from.store?.reach ?? to.store?.reach;
  const daemon = [from.server, to.server].find((server) => server?.daemon);
  if (!daemon && passwordFile !== undefined) {
    throw new UsageError('The --password-file option may only be used when accessing an rsync daemon.');
  }
  if (connectTimeout > 0 && (!daemon || (settings.rsh && !daemon.isDirect))) {
    throw new UsageError('The --contimeout option may only be used when connecting to an rsync daemon.');
  }
  if (settings.retries > 0 && !remote && !hasUrl)
    throw new UsageError('--retry is for a transfer with another machine');
  if (hasHost && !remote && (settings.rsyncPath !== 'rsync' || settings.streams > 1))
    throw new UsageError('--rsync-path and --streams cannot be used with sftp://, which runs no program on the host');
  if (settings.streams > 1 && !remote) throw new UsageError('--streams is for a transfer with another machine');
  if (settings.streams > 1 && !from.isHere && (oldArgs > 0 || filesFrom?.remote))
    throw new UsageError('--streams cannot pull with --old-args, or with a --files-from list on the other machine');
  if (settings.detectRenames && !to.isHere && !settings.remoteOptions.includes('--detect-renames')) {
    throw new UsageError(
      '--detect-renames works where files are received; for a kitesync at the other end, use -M--detect-renames',
    );
  }
  if (filesFrom?.remote && !remote) throw new UsageError('--files-from cannot be remote when the transfer is local');
  if (filesFrom && sources.length > 1)
    throw new UsageError('--files-from takes one source: the directory that its names are in');
  // An empty path is most often a shell variable that was never set.
  if (oldArgs === 0 && from.isHere && sources.includes('')) throw new UsageError('Empty source arg specified.');
  if (oldArgs === 0 && to.isHere && destination === '') {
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
