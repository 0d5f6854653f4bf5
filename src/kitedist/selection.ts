import { lstatSync, statSync } from 'node:fs';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { joinPath, partsOf, splitPath } from '../engine/core/path.ts';
import type { DistOptions } from './dist-options.ts';
import { type DistEntry, DistfileError, type DistSource, type HostName, type Install } from './language/model.ts';
import type { KitedistSettings } from './options.ts';

/** A source, and the name that it has in its group's remote directory; `.` for that directory itself. */
export interface Placement {
  readonly local: ByteString;
  readonly name: ByteString;
  /** It was written with a final `/` or `/.`, so a symlink there is followed. It has a group to itself. */
  readonly isEntered: boolean;
}

/** The sources of one install that land in one remote directory. */
export interface SourceGroup {
  readonly entry: DistEntry;
  readonly options: DistOptions;
  readonly directory: ByteString;
  readonly placements: Placement[];
}

/** An entry as the command line leaves it. */
export interface Selected {
  readonly entry: DistEntry;
  readonly sources: readonly DistSource[];
  readonly hosts: readonly HostName[];
}

/** An operand is a label if any entry has it, and otherwise a source. Given both, a source must be under a label. */
export function select(entries: readonly DistEntry[], { operands, machines, isInline }: KitedistSettings): Selected[] {
  const names = isInline ? [] : operands;
  const labels = names.filter((name) => entries.some(({ label }) => label === name));
  const files = names.filter((name) => !labels.includes(name));
  const isNamed = (source: DistSource, name: ByteString) =>
    [source.local, source.written].some((path) => trimmed(path) === trimmed(name));
  const labelled = entries.filter(({ label }) => labels.length === 0 || labels.includes(label ?? ''));
  const stray = files.find((name) => !labelled.some(({ sources }) => sources.some((source) => isNamed(source, name))));
  if (stray !== undefined)
    throw new UsageError(`Label "${stray}" is not defined in the distfile, and is not one of its sources.`);
  const isWanted = (...spellings: ByteString[]) =>
    machines.length === 0 || spellings.some((each) => machines.includes(each));
  return labelled
    .map((entry) => ({
      entry,
      sources: entry.sources.filter((source) => files.length === 0 || files.some((name) => isNamed(source, name))),
      hosts: entry.hosts.filter(({ shown, name }) => isWanted(shown, name)),
    }))
    .filter(
      ({ entry, sources, hosts }) =>
        sources.length > 0 && (entry.stamp === undefined ? hosts.length > 0 : isWanted(entry.stamp)),
    );
}

export const optionsOf = (install: Install, settings: KitedistSettings): DistOptions =>
  new Set([...settings.options, ...install.options]);

const trimmed = (path: ByteString) => path.replace(/(?<=.)(\/\.?)+$/, '');

const endsInSlash = (path: ByteString) => /\/\.?$/.test(path);

export const placementOf = ({ local }: DistSource, name: ByteString): Placement => ({
  local: trimmed(local),
  name,
  isEntered: endsInSlash(local),
});

/** A symlink to a directory is sent as a symlink, unless a final slash or `follow` goes through it. */
function isSentAsDirectory({ local }: DistSource, options: DistOptions): boolean {
  if (endsInSlash(local)) return true;
  const stat = options.has('follow') ? statSync : lstatSync;
  return stat(toBuffer(local), { throwIfNoEntry: false })?.isDirectory() === true;
}

export function groupsOf({ entry, sources }: Selected, settings: KitedistSettings): SourceGroup[] {
  return entry.installs.flatMap((install) => {
    const options = optionsOf(install, settings);
    const groups: SourceGroup[] = [];
    const latest = new Map<ByteString, { group: SourceGroup; names: Set<ByteString> }>();
    for (const source of sources) {
      const isDirectory = isSentAsDirectory(source, options);
      const [directory, name] = remotePlaceOf(source, install, options, entry.sources.length, isDirectory);
      if (options.has('atomic') && !(isDirectory && !isSelf(splitPath(directory)[1], directory))) {
        throw new DistfileError(
          entry.at,
          `atomic needs each source to be a directory with a name of its own on the host, unlike ${source.local}`,
        );
      }
      let current = latest.get(directory);
      // Two sources of one name, or a directory that is itself a source, cannot share a list.
      if (!current || current.names.has(name) || current.names.has('.') || name === '.') {
        current = { group: { entry, options, directory, placements: [] }, names: new Set() };
        groups.push(current.group);
        latest.set(directory, current);
      }
      current.names.add(name);
      current.group.placements.push(placementOf(source, name));
    }
    return groups;
  });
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

/** The installs that --rollback switches back. One that only verifies has never switched. */
export const isReversible = ({ options }: SourceGroup): boolean => options.has('atomic') && !options.has('verify');

export const NOTHING_TO_ROLL_BACK = '--rollback needs an install with -oatomic, and cannot verify';

/** What -n prints with --rollback. */
export function describeRollback(selection: readonly Selected[], settings: KitedistSettings): ByteString[] {
  const lines = selection.flatMap((selected) => {
    const groups = selected.hosts.length > 0 ? groupsOf(selected, settings).filter(isReversible) : [];
    return selected.hosts.flatMap(({ shown }) => groups.map(({ directory }) => `rollback ${shown}:${directory}`));
  });
  if (lines.length === 0) throw new UsageError(NOTHING_TO_ROLL_BACK);
  return lines;
}

/** What -n prints. */
export function describeInstalls(selection: readonly Selected[], settings: KitedistSettings): ByteString[] {
  const byHost = new Map<ByteString, ByteString[]>();
  const add = (key: ByteString, lines: ByteString[]) => byHost.set(key, [...(byHost.get(key) ?? []), ...lines]);
  for (const { entry, sources, hosts } of selection) {
    const installs = sources.flatMap(({ local, written }) =>
      entry.installs.map((install) => {
        const options = optionsOf(install, settings);
        return `${options.has('verify') ? 'verify' : 'install'} -o${[...options].sort().join(',')} ${local} ${install.destination ?? written}`;
      }),
    );
    for (const { shown } of hosts) add(shown, [`updating host ${shown}`, ...installs]);
    if (entry.stamp === undefined) continue;
    add(entry.stamp, [
      ...sources.map(({ local }) => `comparing dates: ${local}`),
      ...entry.cmdspecials.map(({ command }) => `cmdspecial "${command}"`),
    ]);
  }
  return [...byHost.values()].flat();
}
