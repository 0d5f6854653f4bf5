import type { ByteString } from '../../engine/core/bytes.ts';
import { type Entry, pathOf } from '../../engine/core/entry.ts';
import { UsageError } from '../../engine/core/errors.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { isWithin, partsOf, splitPath } from '../../engine/core/path.ts';
import { decodeTextFile } from '../../engine/core/text.ts';
import { runInternalTransfer } from '../../engine/session/internal-transfer.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { failedWith } from '../../engine/storage/error.ts';
import { openDirectory } from '../../installer/state.ts';
import { Volumes } from '../../installer/volumes.ts';
import { PackageError, type Pointer } from '../formats/document.ts';
import { type PackageFile, type PackageManifest, SCRIPT_EVENTS } from '../formats/manifest.ts';
import { type KitepupOptions, readNamedFile } from '../options.ts';
import type { RepositoryStore } from './store.ts';

/** Stores a tree's files, and describes them. What the publisher owns will be root's. */
export async function packTree(
  tree: ByteString,
  configs: readonly ByteString[],
  store: RepositoryStore,
  runtime: Runtime,
): Promise<PackageFile[]> {
  const { storage } = runtime;
  const { accounts } = storage;
  const { uid, gid } = storage.identity();
  const volumes = new Volumes(() => openDirectory(storage, tree, false));
  const configPaths = ['etc', ...configs.map((path) => partsOf(path).join('/'))];
  const items: PackageFile[] = [];
  try {
    for (const entry of await listTree(volumes.directory('', '').path, runtime)) {
      const { mode } = entry;
      const path = pathOf(entry);
      if (!isRegular(mode) && !isDirectory(mode) && !isSymlink(mode))
        throw new PackageError(`${tree}/${path} is not a file, directory or symlink`);
      items.push({
        path,
        mode,
        owner: entry.uid === uid ? undefined : { id: entry.uid, name: accounts.userName(entry.uid) ?? '' },
        group: entry.gid === gid ? undefined : { id: entry.gid, name: accounts.groupName(entry.gid) ?? '' },
        ...(isRegular(mode) && (await storeFile(entry, volumes, store))),
        target: entry.extras?.target,
        config: (!isDirectory(mode) && configPaths.some((each) => isWithin(path, each))) || undefined,
      });
    }
  } finally {
    volumes.close();
  }
  const unknown = configPaths.slice(1).find((each) => !items.some(({ path }) => path === each));
  if (unknown !== undefined) throw new UsageError(`--config /${unknown}: ${tree} has no such path`);
  return items;
}

async function listTree(path: ByteString, runtime: Runtime): Promise<Entry[]> {
  const entries: Entry[] = [];
  const words = ['-a', '--numeric-ids', '--list-only', `${path}/`];
  await runInternalTransfer(
    { words, onEvent: (event) => event.type === 'listed' && event.entry.name !== '.' && entries.push(event.entry) },
    runtime,
  );
  return entries;
}

async function storeFile({ parent, name }: Entry, volumes: Volumes, store: RepositoryStore): Promise<Pointer> {
  try {
    return await store.addFile(volumes.directory('', parent).openFile(name));
  } catch (error) {
    throw failedWith(error)
      ? new PackageError(`cannot store ${pathOf({ parent, name })}: ${error.description}`)
      : error;
  }
}

/** The snippets and scripts that the options name. */
export function packTexts(
  { snippets, scripts, comment = '#' }: KitepupOptions,
  runtime: Runtime,
): Pick<PackageManifest, 'snippets' | 'scripts'> {
  const split = (option: string, value: ByteString) => {
    const [, left, file = ''] = /^([^=]+)=(.+)$/s.exec(value) ?? [];
    if (!left) throw new UsageError(`--${option} ${value}: expected "=" and a file`);
    const text = decodeTextFile(readNamedFile(file, option, runtime)).replaceAll('\r\n', '\n');
    return { left, name: splitPath(file)[1], text: text.replace(/(?<=[^\n])$/, '\n') };
  };
  return {
    snippets: snippets.map((value) => {
      const { left, name, text } = split('snippet', value);
      // cron ignores a user's table that others can read.
      const mode = FileType.regular | (left.includes('/spool/cron/') ? 0o600 : 0o644);
      return { path: partsOf(left).join('/'), name, mode, comment, text };
    }),
    scripts: scripts.map((value) => {
      const { left, text } = split('script', value);
      const event = SCRIPT_EVENTS.find((each) => each === left);
      if (!event) throw new UsageError(`--script ${value}: the event must be ${SCRIPT_EVENTS.join(' or ')}`);
      return { event, text };
    }),
  };
}
