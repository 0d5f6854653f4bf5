import { statSync } from 'node:fs';
import { runInternalTransfer } from '../../client/internal-transfer.ts';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { type Entry, pathOf } from '../../engine/core/entry.ts';
import { UsageError } from '../../engine/core/errors.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { isWithin, partsOf, splitPath } from '../../engine/core/path.ts';
import { decodeTextFile } from '../../engine/core/text.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { existing, explaining, type StorageError } from '../../engine/storage/error.ts';
import type { Stat, Storage } from '../../engine/storage/storage.ts';
import { describeAttributes, isCarried } from '../../installer/attributes.ts';
import { openDirectory } from '../../installer/state.ts';
import { Volumes } from '../../installer/volumes.ts';
import { PackageError } from '../formats/document.ts';
import { type PackageFile, type PackageManifest, SCRIPT_EVENTS } from '../formats/manifest.ts';
import { type Invocation, type KitepupOptions, readNamedFile } from '../options.ts';
import type { RepositoryStore } from './store.ts';

const VERSION_CONTROL = ['.git', '.hg', '.svn', '.bzr', '.jj'];
const READ_BY_OTHERS = 0o004;
const SEARCH_BY_OTHERS = 0o001;

/** Stores a tree's files, and describes them. What the publisher owns will be root's. */
export async function packTree(
  tree: ByteString,
  privatePaths: readonly ByteString[],
  store: RepositoryStore,
  { options, runtime, warn }: Invocation,
): Promise<PackageFile[]> {
  const { storage } = runtime;
  const volumes = new Volumes(() => openDirectory(storage, tree, false));
  const configPaths = ['etc', ...options.configs.map((path) => partsOf(path).join('/'))];
  const items: PackageFile[] = [];
  const firstNames = new Map<string, PackageFile>();
  const closedDirectories = new Set<ByteString>();
  const omissions = new Set(storage.capabilities.xattrs ? [] : ['any extended attribute or ACL, on this system']);
  const pack = async ({ parent, name, extras }: Entry, path: ByteString): Promise<PackageFile> => {
    const directory = volumes.directory('', parent);
    const stat = existing(directory.stat(name));
    const { mode } = stat;
    if (!isRegular(mode) && !isDirectory(mode) && !isSymlink(mode))
      throw new PackageError(`${tree}/${path} is not a file, directory or symlink`);
    const config = (!isDirectory(mode) && configPaths.some((each) => isWithin(path, each))) || undefined;
    const isClosed = closedDirectories.has(parent) || !(mode & (isDirectory(mode) ? SEARCH_BY_OTHERS : READ_BY_OTHERS));
    if (isClosed && isDirectory(mode)) closedDirectories.add(path);
    const isPrivate = (isClosed && isRegular(mode) && stat.size > 0 && !options.public) || undefined;
    const id = `${stat.device} ${stat.inode}`;
    const first = firstNames.get(id);
    if (first && isRegular(mode)) return { ...first, path, config, link: first.path };
    if (first) omissions.add(`that /${path} is a hard link to the symlink /${first.path}`);
    const inode = storage.capabilities.xattrs ? directory.inode(name) : undefined;
    for (const each of inode?.listXattrs() ?? []) if (!isCarried(each)) omissions.add(`the attribute ${each}`);
    const item = {
      path,
      mode,
      ...ownersOf(stat, storage),
      ...describeAttributes(inode, stat, storage.accounts),
      ...(isRegular(mode) && (await store.addFile(directory.openFile(name), isPrivate, isPrivate && store.salt()))),
      target: extras?.target,
      config,
      private: isPrivate,
    };
    if (stat.links > 1 && !isDirectory(mode)) firstNames.set(id, item);
    return item;
  };
  await closing(volumes, async () => {
    const top = volumes.directory('', '').path;
    const held = privatePaths.find((path) => isWithin(path, top) || isWithin(top, path));
    if (held) throw new PackageError(`${tree} overlaps ${held}, which must not be published`);
    for (const entry of await listTree(top, runtime)) {
      const path = pathOf(entry);
      const refusal = ({ description }: StorageError) => new PackageError(`cannot store ${path}: ${description}`);
      if (VERSION_CONTROL.includes(entry.name)) omissions.add(`${tree}/${path}`);
      else items.push(await explaining(() => pack(entry, path), refusal));
    }
  });
  const unknown = configPaths.slice(1).find((each) => !items.some(({ path }) => path === each));
  if (unknown !== undefined) throw new UsageError(`--config /${unknown}: ${tree} has no such path`);
  for (const omission of omissions) warn(`not published: ${omission}`);
  const [hidden, ...more] = items.filter((item) => item.private);
  if (hidden) {
    const files = `/${hidden.path}${more.length > 0 ? ` and ${more.length} more` : ''}`;
    const effect = 'hosts and mirrors must reach the repository as its owner; --public would let anyone read it all';
    warn(`other users may not read ${files}, so ${effect}`);
  }
  return items;
}

function ownersOf({ uid, gid }: Stat, { accounts, identity }: Storage): Pick<PackageFile, 'owner' | 'group'> {
  return {
    owner: uid === identity().uid ? undefined : { id: uid, name: accounts.userName(uid) ?? '' },
    group: gid === identity().gid ? undefined : { id: gid, name: accounts.groupName(gid) ?? '' },
  };
}

async function listTree(path: ByteString, runtime: Runtime): Promise<Entry[]> {
  const entries: Entry[] = [];
  const exclusions = VERSION_CONTROL.map((name) => `--exclude=${name}/*`);
  const words = ['-a', '--numeric-ids', '--list-only', ...exclusions, `${path}/`];
  await runInternalTransfer(
    { words, onEvent: (event) => event.type === 'listed' && event.entry.name !== '.' && entries.push(event.entry) },
    runtime,
  );
  return entries;
}

/** The snippets and scripts that the options name. */
export function packTexts(
  { snippets, scripts, comment, public: isPublic }: KitepupOptions,
  runtime: Runtime,
): Pick<PackageManifest, 'snippets' | 'scripts'> {
  if (comment !== undefined && snippets.length === 0) throw new UsageError('--comment needs --snippet');
  const split = (option: string, value: ByteString) => {
    const [, left, file = ''] = /^([^=]+)=(.+)$/s.exec(value) ?? [];
    if (!left) throw new UsageError(`--${option} ${value}: expected "=" and a file`);
    const saved = decodeTextFile(readNamedFile(file, option, runtime));
    // A CR by itself ends a line only in a file that has no LF.
    const text = saved.replaceAll(saved.includes('\n') ? '\r\n' : '\r', '\n');
    // They go into the manifest, which every user may read unless the umask forbids it.
    const stat = file === '-' ? undefined : statSync(toBuffer(file));
    if (!isPublic && stat?.isFile() && !((stat.mode | runtime.umask) & READ_BY_OTHERS))
      throw new UsageError(
        `other users may not read ${file}, but could read a ${option} in the repository; if it is no secret, give --public`,
      );
    return { left, name: splitPath(file)[1], text: text.replace(/(?<=[^\n])$/, '\n') };
  };
  return {
    snippets: snippets.map((value) => {
      const { left, name, text } = split('snippet', value);
      // cron ignores a user's table that others can read.
      const mode = FileType.regular | (left.includes('/spool/cron/') ? 0o600 : 0o644);
      return { path: partsOf(left).join('/'), name, mode, comment: comment ?? '#', text };
    }),
    scripts: scripts.map((value) => {
      const event = SCRIPT_EVENTS.find((each) => value.startsWith(`${each}=`));
      if (!event)
        throw new UsageError(
          `--script ${value}: the event must be ${SCRIPT_EVENTS.join(' or ')}, before "=" and a file`,
        );
      return { event, text: split('script', value).text };
    }),
  };
}
