import type { ByteString } from '../engine/core/bytes.ts';
import { nearest } from '../engine/core/distance.ts';
import { UsageError } from '../engine/core/errors.ts';
import { isWithin, joinPath, lineOf, partsOf, splitPath } from '../engine/core/path.ts';
import type { DistOptions } from './dist-options.ts';
import {
  type DistEntry,
  DistfileError,
  type DistSource,
  type HostName,
  type Install,
  isExcepted,
  isPreparing,
  trimmed,
} from './language/model.ts';
import { localStat } from './local-stat.ts';
import { type KitedistSettings, needsSources } from './options.ts';

export type Placement = ReturnType<typeof placementOf>;

/** The sources of one install that land in one remote directory. */
export interface SourceGroup {
  readonly entry: DistEntry;
  readonly options: DistOptions;
  readonly directory: ByteString;
  readonly placements: Placement[];
  readonly only: Selected['only'];
  /** The paths of a release that live outside it. With `isDirectory`, one is made where nobody has anything yet. */
  readonly shared: ReturnType<typeof sharedPathsOf>;
}

/** An entry as the command line leaves it. */
export interface Selected {
  readonly entry: DistEntry;
  readonly sources: readonly DistSource[];
  readonly hosts: readonly HostName[];
  /** If operands name something inside a source: the local paths that are to be updated. */
  readonly only: readonly ByteString[] | undefined;
}

/**
 * An operand is a label if any entry has it, and otherwise a source or something inside one. Given both, a source must
 * be under a label. A choice that leaves nothing to do is refused, lest it pass for success.
 */
export function select(entries: readonly DistEntry[], settings: KitedistSettings): Selected[] {
  const { operands, machines, isInline } = settings;
  const names = isInline ? [] : operands;
  const labels = names.filter((name) => entries.some(({ label }) => label === name));
  const files = names.filter((name) => !labels.includes(name));
  const labelled = entries.filter(({ label }) => labels.length === 0 || labels.includes(label ?? ''));
  const stray = files.find(
    (name) => !labelled.some((entry) => entry.sources.some((each) => locate(name, each, entry))),
  );
  if (stray !== undefined)
    throw new UsageError(
      `Label "${stray}" is not defined in the distfile, and is not among the files that it sends; a host is chosen with -m HOST, and a release with --rollback=ID`,
    );
  const isWanted = (...spellings: ByteString[]) =>
    machines.length === 0 || spellings.some((each) => machines.includes(each));
  const selection = labelled
    .map((entry) => {
      const pathsIn = (source: DistSource) => files.flatMap((name) => locate(name, source, entry) ?? []);
      const sources = entry.sources.filter((source) => files.length === 0 || pathsIn(source).length > 0);
      const isWhole = files.length === 0 || sources.every((source) => pathsIn(source).includes(trimmed(source.local)));
      const hosts = entry.hosts.filter(({ shown, name }) => isWanted(shown, name));
      return { entry, sources, hosts, only: isWhole ? undefined : sources.flatMap(pathsIn) };
    })
    .filter(
      ({ entry, sources, hosts }) =>
        sources.length > 0 && (entry.stamp === undefined ? hosts.length > 0 : isWanted(entry.stamp)),
    );
  const known = selection.flatMap(
    ({ entry, hosts }) => entry.stamp ?? hosts.flatMap(({ shown, name }) => [shown, name]),
  );
  const unknown = machines.find((machine) => !known.includes(machine));
  if (unknown !== undefined) {
    const hostNames = entries.flatMap(({ hosts }) => hosts.map(({ name }) => name));
    const likely = nearest(unknown, hostNames);
    const hint = likely && likely !== unknown ? ` (did you mean ${likely}?)` : '';
    throw new UsageError(`-m ${unknown}: no ${names.length > 0 ? 'chosen ' : ''}entry has this host${hint}`);
  }
  if (selection.length === 0) throw new UsageError('There is nothing to do: no entry has a host.');
  return selection;
}

/** What is left of a path below a directory; undefined if it is not inside. */
function partsBelow(path: ByteString, directory: ByteString): ByteString[] | undefined {
  const [parts, above] = [partsOf(path), partsOf(directory)];
  const isInside = path.startsWith('/') === directory.startsWith('/') && above.every((part, at) => part === parts[at]);
  return isInside && !parts.includes('..', above.length) ? parts.slice(above.length) : undefined;
}

/** The local path of an operand, as the entry spells it, if the source is or sends that file. */
function locate(operand: ByteString, { local, written }: DistSource, entry: DistEntry): ByteString | undefined {
  const parts = partsBelow(operand, local) ?? partsBelow(operand, written);
  if (!parts?.length) return parts && trimmed(local);
  const line = lineOf(parts.join('/')).map((path) => joinPath(trimmed(local), path));
  const [path = ''] = line;
  const exists = localStat(path);
  return exists && !line.some((each) => isExcepted(entry, each)) ? path : undefined;
}

export const optionsOf = (install: Install, settings: KitedistSettings): DistOptions =>
  new Set([...settings.options, ...install.options]);

const endsInSlash = (path: ByteString) => /\/\.?$/.test(path);

/** A source, and the name that it has in its group's remote directory; `.` for that directory itself. */
export const placementOf = ({ local }: DistSource, name: ByteString) => ({
  local: trimmed(local),
  name,
  /** It was written with a final `/` or `/.`, so a symlink there is followed. It has a group to itself. */
  isEntered: endsInSlash(local),
});

/** A symlink to a directory is sent as a symlink, unless a final slash or `follow` goes through it. */
function isSentAsDirectory({ local }: DistSource, options: DistOptions): boolean {
  if (endsInSlash(local)) return true;
  return localStat(local, options.has('follow'))?.isDirectory() === true;
}

export function groupsOf({ entry, sources, only }: Selected, settings: KitedistSettings): SourceGroup[] {
  const hasAtomic = entry.installs.some((install) => optionsOf(install, settings).has('atomic'));
  if (entry.shared.length > 0 && !hasAtomic) throw new DistfileError(entry.at, 'shared needs an install with -oatomic');
  if (isPreparing(entry) && !hasAtomic)
    throw new DistfileError(entry.at, 'prepare and once need an install with -oatomic');
  if (only && hasAtomic)
    throw new DistfileError(entry.at, `an atomic release is sent whole, so name the source, not ${only.join(' ')}`);
  return entry.installs.flatMap((install) => {
    const options = optionsOf(install, settings);
    const groups: SourceGroup[] = [];
    const latest = new Map<ByteString, { group: SourceGroup; names: Set<ByteString> }>();
    for (const source of sources) {
      const isDirectory = !needsSources(settings) || isSentAsDirectory(source, options);
      const [directory, name] = remotePlaceOf(source, install, options, entry.sources.length, isDirectory);
      if (options.has('atomic') && !(isDirectory && !isSelf(splitPath(directory)[1], directory))) {
        throw new DistfileError(
          entry.at,
          isDirectory
            ? `atomic needs a directory with a name of its own on the host, unlike ${directory}`
            : `atomic needs each source to be a directory, and ${source.local} is missing or is none`,
        );
      }
      let current = latest.get(directory);
      // Two sources of one name, or a directory that is itself a source, cannot share a list.
      if (!current || current.names.has(name) || current.names.has('.') || name === '.') {
        const shared = options.has('atomic') ? sharedPathsOf(entry, source, options, needsSources(settings)) : [];
        current = { group: { entry, options, directory, only, shared, placements: [] }, names: new Set() };
        groups.push(current.group);
        latest.set(directory, current);
      }
      current.names.add(name);
      current.group.placements.push(placementOf(source, name));
    }
    return groups;
  });
}

/** A path that starts with a source's belongs to that source, as with `except`. Any other is inside each source. */
function sharedPathsOf(entry: DistEntry, { local }: DistSource, options: DistOptions, isChecked: boolean) {
  const statOf = (path: ByteString) =>
    isChecked ? localStat(joinPath(local, path), options.has('follow')) : undefined;
  const shared = entry.shared.flatMap((written) => {
    const isBelow = (directory: ByteString) => Boolean(partsBelow(written, directory)?.length);
    if (!isBelow(local) && entry.sources.some((other) => isBelow(other.local))) return [];
    const path = partsBelow(written, isBelow(local) ? local : '')?.join('/');
    const isNoDirectory = (above: ByteString) => statOf(above)?.isDirectory() === false;
    if (!path || lineOf(splitPath(path)[0]).reverse().some(isNoDirectory))
      throw new DistfileError(entry.at, `shared ${written}: expected a path inside the directories of ${local}`);
    return [{ path, isDirectory: endsInSlash(written) || !splitPath(path)[1].includes('.') }];
  });
  const inner = shared.find((each) => shared.some((other) => other !== each && isWithin(each.path, other.path)));
  if (inner) throw new DistfileError(entry.at, `shared ${inner.path}: it is shared already`);
  return shared;
}

const isSelf = (name: ByteString, path: ByteString) => ['', '.', '..'].includes(name) || /^~[^/]*$/.test(path);

function remotePlaceOf(
  source: DistSource,
  { destination }: Install,
  options: DistOptions,
  count: number,
  isDirectory: boolean,
): [ByteString, ByteString] {
  let path = destination ?? source.written;
  const saysDirectory = /(^|\/)\.?$/.test(path) || isSelf('x', path);
  // A final slash on the word that gives the remote name goes through a symlink there.
  let isEntered = endsInSlash(source.written);
  if (destination !== undefined && options.has('whole')) {
    const parts = partsOf(source.written.replace(/^~[^/]*/, '')).filter((part) => part !== '..');
    path = joinPath(destination, parts.join('/'));
  } else if (destination !== undefined && (count > 1 || (saysDirectory && !isDirectory))) {
    path = joinPath(trimmed(destination), splitPath(trimmed(source.local))[1]);
  } else isEntered = endsInSlash(path);
  const [directory, name] = splitPath(trimmed(path));
  return isEntered || isSelf(name, trimmed(path)) || options.has('atomic')
    ? [trimmed(path), '.']
    : [directory || '.', name];
}

export const isAtomic = ({ options }: SourceGroup): boolean => options.has('atomic');

/** The installs that --rollback switches back. One that only verifies has never switched. */
export const isReversible = ({ options }: SourceGroup): boolean => options.has('atomic') && !options.has('verify');

export const NO_ROLLBACK = '--rollback needs an install with -oatomic, and cannot verify';

/** What -n prints with --rollback. */
export function describeRollback(selection: readonly Selected[], settings: KitedistSettings): ByteString[] {
  const to = settings.releaseId === undefined ? '' : ` to ${settings.releaseId}`;
  const lines = selection.flatMap((selected) => {
    const groups = selected.hosts.length > 0 ? groupsOf(selected, settings).filter(isReversible) : [];
    return selected.hosts.flatMap(({ shown }) => groups.map(({ directory }) => `rollback ${shown}:${directory}${to}`));
  });
  if (lines.length === 0) throw new UsageError(NO_ROLLBACK);
  return lines;
}

/** What -n prints. */
export function describeInstalls(selection: readonly Selected[], settings: KitedistSettings): ByteString[] {
  const byHost = new Map<ByteString, ByteString[]>();
  const add = (key: ByteString, lines: ByteString[]) => byHost.set(key, [...(byHost.get(key) ?? []), ...lines]);
  for (const selected of selection) {
    const { entry, sources, hosts, only } = selected;
    // It refuses what the real run would.
    if (hosts.length > 0) groupsOf(selected, settings);
    const installs = sources.flatMap(({ local, written }) =>
      entry.installs.map((install) => {
        const options = optionsOf(install, settings);
        return `${options.has('verify') ? 'verify' : 'install'} -o${[...options].sort().join(',')} ${local} ${install.destination ?? written}`;
      }),
    );
    for (const { shown } of hosts)
      add(shown, [`updating host ${shown}`, ...installs, ...(only ? [`only ${only.join(' ')}`] : [])]);
    if (entry.stamp === undefined) continue;
    add(entry.stamp, [
      ...sources.map(({ local }) => `comparing dates: ${local}`),
      ...entry.cmdspecials.map(({ command }) => `cmdspecial "${command}"`),
    ]);
  }
  return [...byHost.values()].flat();
}
