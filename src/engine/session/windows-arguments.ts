// Which of a command's words are paths of this Windows machine, and what they come to.

import type { ByteString } from '../core/bytes.ts';
import { closing } from '../core/closing.ts';
import { UsageError } from '../core/errors.ts';
import { parseWindowsPath, splitWindowsPath } from '../core/windows.ts';
import { derive } from '../options/derive.ts';
import { parseLocation } from '../options/location.ts';
import { type Command, commandOf } from '../options/parse.ts';
import type { Options, Settings } from '../options/settings.ts';
import { OPTIONS } from '../options/table.ts';
import { type Given, spell, splitWords } from '../options/words.ts';
import { Paths } from '../transfer/paths.ts';
import { expandGlob } from '../transfer/sender/scan/glob.ts';
import type { FileSystems } from './file-systems.ts';
import type { Runtime } from './runtime.ts';

/** Which ends are on this machine's disks. The paths of a peer or a provider stay as they are written. */
interface Ends {
  readonly source: boolean;
  readonly destination: boolean;
}

export function convertPaths(command: Command, runtime: Runtime, given: FileSystems): Command {
  const { options, paths } = command;
  const { server, sender } = options.asGiven;
  const operands = paths.slice(server ? 1 : 0);
  const hasDestination = server ? !sender : operands.length > 1 || options.batch?.mode === 'read';
  const [sources, destination] = hasDestination ? [operands.slice(0, -1), operands.slice(-1)] : [operands, []];
  const isOnDisk = (end: keyof Ends, written: readonly ByteString[]) =>
    !(given[end] ?? options.fileSystems[end] ?? options.fileSystems.own) && (server || !written.some(parseLocation));
  const ends = { source: isOnDisk('source', sources), destination: isOnDisk('destination', destination) };
  const found = ends.source ? convertSources(sources, options, runtime) : sources;
  // Of several paths, the last would be taken for a destination.
  const staysListing = !server && !hasDestination && found.length > 1;
  const isLocalCopy = !server && !operands.some(parseLocation);
  return commandOf(
    [
      ...convertOptions(command.given, ends, isLocalCopy),
      ...(staysListing ? splitWords(['--list-only'], OPTIONS).given : []),
    ],
    [
      ...(server ? paths.slice(0, 1) : []),
      ...found,
      ...(staysListing ? ['.'] : ends.destination ? destination.map(convertPath) : destination),
    ],
    runtime,
  );
}

/** By what the option table calls the value: a FILE is read or written here, and a DIR is the receiver's. */
function convertOptions(given: Command['given'], ends: Ends, isLocalCopy: boolean): Given<Options>[] {
  return given.flatMap((each) => {
    const { option, value } = each;
    const [name] = option.names;
    if (value === undefined) return each;
    if (name === 'remote-option' && isLocalCopy && value.includes('=')) {
      const inner = convertOptions(splitWords([value], OPTIONS).given, ends, false);
      return inner.flatMap(spell).map((word) => ({ ...each, value: word }));
    }
    const isPath = {
      FILE: name !== 'files-from' || !parseLocation(value),
      CONFIG: true,
      DIR: ends.destination || name === 'confine-root',
      PATH: !parseLocation(value) && !(value.startsWith('/') && !isLocalCopy),
    }[option.value ?? ''];
    return isPath ? { ...each, value: convertPath(value) } : each;
  });
}

function convertPath(path: ByteString): ByteString {
  if (path.includes('"'))
    throw new UsageError(
      `${path}: a path cannot hold a quote. Windows reads \\" as one; end a quoted path with / or \\\\`,
    );
  const converted = parseWindowsPath(path);
  if (/^\/UNC\/[?.]\//.test(converted)) throw new UsageError(`${path}: a path must be on a drive or a share`);
  return converted;
}

function convertSources(sources: readonly ByteString[], options: Settings, runtime: Runtime): ByteString[] {
  const { server } = options.asGiven;
  const starts = new Set<ByteString>();
  const converted = sources.map((path) => {
    const plain = convertPath(path);
    const sendsWhole = options.relative && !options.filesFrom && !plain.includes('/./');
    // The storage knows /cygdrive, so that the names of a transfer can be those that old scripts expect.
    if ((sendsWhole ? /^\/cygdrive\/[a-z](\/|$)/i : /^\/cygdrive\/[a-z]$/i).test(path))
      return path.replaceAll('\\', '/');
    const [start, rest] = splitWindowsPath(path);
    if (!sendsWhole || start === '') return plain;
    // A client checks that the names it gets are those that it asked for, so a server cannot leave out the drive.
    const drive = /^\/?([a-z]:)\//i.exec(path)?.[1];
    if (server && drive) return `/${drive}${rest}`;
    if (server && path.startsWith('//')) return `/UNC/.${path.slice(1)}`;
    starts.add(start.toUpperCase());
    return `${start}/.${rest || '/'}`;
  });
  if (starts.size > 1)
    throw new UsageError('--relative leaves out the drive, so sources on several would be mixed; copy one at a time');
  const paths = new Paths(runtime.storage, derive(options, { confineRoot: undefined }));
  return closing(paths, () => converted.flatMap((path) => expandWildcards(path, paths)));
}

/** As Windows' own programs do: only `*` and `?` are special, case does not matter, and `*.*` needs no dot. */
function expandWildcards(path: ByteString, paths: Paths): ByteString[] {
  if (!/[*?]/.test(path)) return [path];
  const eitherCase = (letter: string) => `[${letter.toLowerCase()}${letter.toUpperCase()}]`;
  const pattern = path
    .split('/')
    .map((part) => (/[*?[]/.test(part) ? part.replace(/^\*\.\*$/, '*').replace(/[a-z[]/gi, eitherCase) : part))
    .join('/');
  const found = expandGlob(pattern, paths, 'rsync');
  return found[0] === pattern ? [path] : found;
}
