import type { ByteString } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { isDirectory } from '../../core/mode.ts';
import { joinPath, splitPath } from '../../core/path.ts';
import { eventuallyTolerating, tolerating } from '../../storage/error.ts';
import { changing, patiently } from '../../storage/pending.ts';
import type { Directory, Stat } from '../../storage/storage.ts';
import type { Context } from '../context.ts';
import type { FileList } from '../file-list.ts';

/** What the destination argument turns out to mean. */
export interface DestinationRoot {
  /** The directory that the transfer's top lands in; undefined where a dry run would have made it. */
  readonly directory: Directory | undefined;
  readonly created: boolean;
  /** The name that the transfer's only entry takes. */
  readonly onlyName: ByteString | undefined;
}

/** The entries that are known to be coming. */
export interface Expected {
  readonly count: number;
  readonly firstIsDirectory: boolean;
}

/** A lone directory's own list must be among `lists`, since it decides whether more than one entry is coming. */
export function expectedFrom(lists: readonly FileList[]): Expected {
  const count = lists.reduce((sum, { entries }) => sum + entries.length, 0);
  return { count, firstIsDirectory: isDirectory(lists[0]?.entries[0]?.mode ?? 0) };
}

/** Opens the destination, creating it if the transfer needs a directory there. */
export async function openDestinationRoot(
  context: Context,
  argument: ByteString,
  expected: Expected,
): Promise<DestinationRoot> {
  const { paths, settings } = context;
  const slash = argument.endsWith('/') ? '/' : '';
  const named = paths.anchor(argument || '.').replace(/(?<=.)\/+$/, '');
  if (paths.hidesRoute(named, true) || (!slash && paths.hidesRoute(named, false))) {
    throw new SyncError(Exit.fileSelection, `ERROR: daemon has excluded destination "${argument}"`);
  }
  const shown = paths.module ? argument.replace(/(?<=.)\/+$/, '') : named;
  const stat = await statOf(context, named + slash);
  if (!stat) settings.onListed?.('');
  const needsDirectory = expected.count > 1 || slash !== '';
  const [parent, name] = splitPath(named);

  if (stat && isDirectory(stat.mode))
    return { directory: await enter(context, named), created: false, onlyName: undefined };
  if (stat && expected.count > 1) {
    throw new SyncError(Exit.fileSelection, 'ERROR: destination must be a directory when copying more than 1 file');
  }
  if (stat && expected.firstIsDirectory) {
    throw new SyncError(Exit.fileSelection, 'ERROR: cannot overwrite non-directory with a directory');
  }
  if (!stat && settings.mkpath) {
    const directory = await makePath(
      context,
      needsDirectory ? named : parent,
      needsDirectory ? shown : splitPath(shown)[0],
    );
    return { directory, created: false, onlyName: needsDirectory ? undefined : name };
  }
  if (!needsDirectory) return { directory: await enter(context, parent), created: false, onlyName: name };
  return { directory: await makeTop(context, parent, name, shown), created: true, onlyName: undefined };
}

async function statOf(context: Context, path: ByteString): Promise<Stat | undefined> {
  const { paths } = context;
  const stat = () => patiently(() => paths.operator.at(paths.home, path, (directory, name) => directory.stat(name)));
  const look = () => eventuallyTolerating(stat, 'ENOENT');
  return context.orFatal(Exit.fileSelection, `ERROR: cannot stat destination ${paths.quote(path)}`, look);
}

async function enter(context: Context, path: ByteString): Promise<Directory> {
  const { paths } = context;
  const open = () => patiently(() => paths.operator.openDirectory(paths.home, path));
  return context.orFatal(Exit.fileSelection, `change_dir ${paths.quote(path)} failed`, open);
}

async function makeTop(context: Context, parent: ByteString, name: ByteString, shown: ByteString) {
  const { paths } = context;
  const path = joinPath(parent, name);
  const make = () => paths.operator.at(paths.home, joinPath(parent, '.'), (it) => it.makeDirectory(name, 0o777));
  if (!context.isDryRun) await context.orFatal(Exit.fileIo, `mkdir ${paths.quote(path)} failed`, () => changing(make));
  context.notice('created-destination', shown);
  return context.isDryRun ? undefined : enter(context, path);
}

async function makePath(context: Context, path: ByteString, shown: ByteString) {
  const { paths } = context;
  let missing = 0;
  for (let at = path; at !== '' && !(await statOf(context, at)); at = splitPath(at)[0]) missing++;
  if (missing > 0) context.notice('created-path', shown, String(missing));
  if (missing > 0 && context.isDryRun) return undefined;
  const make = (parent: Directory, name: ByteString) => tolerating(() => parent.makeDirectory(name, 0o777), 'EEXIST');
  const open = () => patiently(() => paths.operator.openDirectory(paths.home, path, make));
  return context.orFatal(Exit.fileIo, `mkdir ${paths.quote(path)} failed`, open);
}
