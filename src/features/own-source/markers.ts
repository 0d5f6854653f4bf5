// Two directories are one if a file of a random name that is made in the one shows in the other.
import { randomUUID } from 'node:crypto';
import type { ByteString } from '../../engine/core/bytes.ts';
import { Change } from '../../engine/core/changes.ts';
import type { Doubt } from '../../engine/core/doubt.ts';
import { pathOf } from '../../engine/core/entry.ts';
import { asSyncError, Exit } from '../../engine/core/errors.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { foldedKey } from '../../engine/core/folding.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { failedWith, ifPresent, tolerating } from '../../engine/storage/error.ts';
import { orFailure } from '../../engine/storage/io.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import type { Paths } from '../../engine/transfer/paths.ts';
import { basesOf, lastNameOf } from './places.ts';

const EMPTY = Buffer.alloc(0);

/** Those of the doubts whose two directories are one. Rejects if that cannot be told. */
export async function findSame(transfer: Transfer, doubts: readonly Doubt[]): Promise<Doubt[]> {
  const { from, to } = transfer.route;
  const stem = `.kitesync-${randomUUID()}`;
  const [inSource, inDestination] = (['name', 'place'] as const).map((key) =>
    doubts.map((doubt, at) => joinPath(doubt[key], `${stem}-${at}`)),
  ) as [ByteString[], ByteString[]];
  const lookInSource = () => sourceHas(transfer, inSource);
  const lookInDestination = () => anyDestinationHas(transfer, inDestination);
  // A marker on this machine costs no session, and a far end is then asked only for the part that it has in the transfer.
  const found =
    (to.isOnDisk && (await whileMarked(transfer, destinationsOf(transfer), inDestination, lookInSource))) ||
    (from.isOnDisk && (await whileMarked(transfer, basesOf(transfer), inSource, lookInDestination))) ||
    (await whileMarkedThere(transfer, inDestination, lookInSource));
  const names = new Set(found.map((path) => splitPath(path)[1]));
  return doubts.filter((_, at) => names.has(`${stem}-${at}`));
}

/** A destination that has the name of the only source may be that file, and not a directory for it. */
function destinationsOf({ route: { sources, to, destination = '' } }: Transfer): ByteString[] {
  const [only = '', another] = sources;
  const mayBeFile = another === undefined && lastNameOf(to, destination) !== undefined && !destination.endsWith('/');
  const name = splitPath(only)[1];
  const isNamesake = mayBeFile && (foldedKey(name) === foldedKey(splitPath(destination)[1]) || /[*?[]/.test(name));
  return isNamesake ? [splitPath(destination)[0], destination] : [destination];
}

/** Undefined if the markers cannot be made here. Each directory gets its time back. */
async function whileMarked<T>({ end }: Transfer, tops: ByteString[], names: ByteString[], look: () => Promise<T>) {
  const made: ByteString[] = [];
  try {
    for (const path of tops.flatMap((top) => names.map((name) => joinPath(top, name)))) {
      const make = (directory: Directory, name: ByteString) => {
        const file = directory.createFile(name, 0o644);
        made.push(path);
        file.close();
      };
      try {
        ifPresent(() => keepingTime(end.own, path, make));
      } catch (error) {
        if (failedWith(error, 'EACCES', 'EPERM', 'EROFS', 'ENOSPC', 'EDQUOT')) return undefined;
        throw error;
      }
    }
    return await look();
  } finally {
    removeAll(end.own, made);
  }
}

/** One that cannot be removed must not keep the others. */
function removeAll(paths: Paths, markers: readonly ByteString[]): void {
  const remove = (path: ByteString) => keepingTime(paths, path, (directory, name) => directory.removeFile(name));
  const failure = markers.map((path) => orFailure(() => ifPresent(() => remove(path)))).find(Boolean);
  if (failure) throw failure;
}

function keepingTime(paths: Paths, path: ByteString, change: (directory: Directory, name: ByteString) => void): void {
  paths.source.at(paths.home, path, (directory, name) => {
    const before = directory.stat('.');
    change(directory, name);
    const mtime = before && { seconds: before.mtime, nanos: before.mtimeNanos };
    // Only a directory's owner may.
    tolerating(() => directory.inode('.').setTimes(mtime, undefined), 'EPERM', 'EACCES', 'ENOTSUP', 'ENOSYS');
  });
}

async function whileMarkedThere<T>(transfer: Transfer, names: ByteString[], look: () => Promise<T>): Promise<T> {
  const { to } = transfer.route;
  const [top = ''] = destinationsOf(transfer);
  const made: [directory: ByteString, name: ByteString][] = [];
  try {
    for (const [directory, name] of names.map((path) => splitPath(joinPath(top, path)))) {
      // A receiver would make the directory.
      if (!(await to.list(directory, { names: [] }))) continue;
      made.push([directory, name]);
      await to.put(directory, name, EMPTY);
    }
    return await look();
  } finally {
    for (const [directory, name] of made) await to.remove(directory, [name]);
  }
}

async function sourceHas(transfer: Transfer, names: ByteString[]): Promise<ByteString[]> {
  const { from } = transfer.route;
  const found: ByteString[] = [];
  const onEvent: EventSink = (event) => void (event.type === 'listed' && found.push(pathOf(event.entry)));
  const words = ['--list-only', '--files-from=-', '--ignore-missing-args'];
  for (const directory of basesOf(transfer)) {
    // A list of names starts from one directory, and a wildcard may stand for several.
    if (from.server && /[*?[]/.test(directory))
      found.push(...((await from.list(directory, { recursive: true, names })) ?? []).map(pathOf));
    else await from.errand({ side: 'sender', directory, words, names, onEvent });
  }
  return found;
}

async function anyDestinationHas(transfer: Transfer, names: ByteString[]): Promise<ByteString[]> {
  const found: ByteString[] = [];
  const given = new Map(names.map((name) => [name, EMPTY]));
  const mayBeFile = transfer.route.sources.length === 1 && names.length === 1;
  for (const directory of destinationsOf(transfer)) {
    try {
      found.push(...(await destinationHas(transfer, directory, given)));
    } catch (failure) {
      const { exitCode, message } = asSyncError(failure);
      const isFile = mayBeFile && exitCode === Exit.fileSelection && message.includes('Not a directory');
      if (!isFile) throw failure;
    }
  }
  return found;
}

/**
 * Asks by a dry run, which a destination that cannot be read answers too. `given` has empty files and, for undefined,
 * directories. Each counts as there unless the receiver says that it would make it.
 */
export async function destinationHas(
  { route, end }: Transfer,
  directory: ByteString,
  given: Map<ByteString, Buffer | undefined>,
): Promise<ByteString[]> {
  const { keepDirlinks, impliedDirs } = end.settings;
  const there = new Set(given.keys());
  const onEvent: EventSink = (event) => {
    if (event.type === 'item' && event.changes & (Change.created | Change.transfer)) there.delete(pathOf(event.entry));
  };
  const [words, settings] = [['--files-from=-', '--size-only'], { dryRun: true, keepDirlinks, impliedDirs }];
  await route.to.errand({ side: 'receiver', directory, words, settings, given, onEvent });
  return [...there];
}
