// A user's program, written against the types of 0.1.0. It must compile and run as it is: add to it, and change nothing.
import type { Duplex } from 'node:stream';
import {
  type CallOptions,
  type DaemonOptions,
  type Directory,
  type DistEvent,
  distribute,
  type File,
  type FileInfo,
  type Inode,
  KitesyncError,
  list,
  listModules,
  managePackages,
  memoryStorage,
  type PackageEvent,
  type RunningDaemon,
  type ServeOptions,
  type Standing,
  type Stat,
  type Statistics,
  type Storage,
  StorageError,
  type SyncEvent,
  type SyncOptions,
  serve,
  startDaemon,
  sync,
} from 'kitesync';

// A provider with only the members of 0.1.0. It wraps `memoryStorage()`, so it calls each of them too.

const wrapped = new WeakMap<object, object>();
const unwrap = <T extends object>(outer: T) => wrapped.get(outer) as T;

function wrapStat(stat: Stat): Stat {
  const { mode, size, mtime, mtimeNanos, atime, uid, gid, major, minor, ctime, ctimeNanos, device, links } = stat;
  const inode: bigint = stat.inode;
  return { mode, size, mtime, mtimeNanos, atime, uid, gid, major, minor, ctime, ctimeNanos, device, inode, links };
}

function wrapInode(inner: Inode): Inode {
  return {
    setOwner: (uid: number, gid: number): void => inner.setOwner(uid, gid),
    setMode: (mode: number): void => inner.setMode(mode),
    setTimes: (mtime, atime): void => inner.setTimes(mtime && { seconds: mtime.seconds, nanos: mtime.nanos }, atime),
    listXattrs: (): string[] => inner.listXattrs(),
    getXattr: (name: string): string | undefined => inner.getXattr(name),
    setXattr: (name: string, value: string): void => inner.setXattr(name, value),
    removeXattr: (name: string): void => inner.removeXattr(name),
  };
}

function wrapFile(inner: File): File {
  return {
    ...wrapInode(inner),
    stat: () => wrapStat(inner.stat()),
    measure: (): number => inner.measure(),
    read: (buffer: Buffer, offset, length, position): number => inner.read(buffer, offset, length, position),
    write: (buffer: Buffer, offset, length, position): void => inner.write(buffer, offset, length, position),
    copyFrom: (_source: File, _sourcePosition: number, _length: number, _position: number) => 0,
    truncate: (size: number): void => inner.truncate(size),
    preallocate: (size: number): void => inner.preallocate(size),
    punchHole: (position: number, length: number): void => inner.punchHole(position, length),
    sync: (): void => inner.sync(),
    dropCache: (): void => inner.dropCache(),
    close: (): void => inner.close(),
  };
}

function wrapDirectory(inner: Directory): Directory {
  const outer: Directory = {
    path: inner.path,
    list: (options): string[] => inner.list({ noAtime: options?.noAtime ?? false }),
    stat(name: string) {
      const stat = inner.stat(name);
      return stat && wrapStat(stat);
    },
    inode: (name: string) => wrapInode(inner.inode(name)),
    readLink: (name: string): string => inner.readLink(name),
    openDirectory: (name: string) => wrapDirectory(inner.openDirectory(name)),
    openFile: (name: string, { write = false, append = false, wait = false, noAtime = false, follow = false } = {}) =>
      wrapFile(inner.openFile(name, { write, append, wait, noAtime, follow })),
    createFile: (name: string, mode: number) => wrapFile(inner.createFile(name, mode)),
    makeDirectory: (name: string, mode: number): void => inner.makeDirectory(name, mode),
    makeSymlink: (name: string, target: string): void => inner.makeSymlink(name, target),
    makeNode: (name: string, mode: number, major, minor): void => inner.makeNode(name, mode, major, minor),
    makeHardLink: (name: string, from, fromName: string): void => inner.makeHardLink(name, unwrap(from), fromName),
    rename: (name: string, to, toName: string): void => inner.rename(name, unwrap(to), toName),
    removeFile: (name: string): void => inner.removeFile(name),
    removeDirectory: (name: string): void => inner.removeDirectory(name),
    sync: (whole: boolean): void => inner.sync(whole),
    close: (): void => inner.close(),
  };
  wrapped.set(outer, inner);
  return outer;
}

const memory: Storage = memoryStorage(1_000_000);
const provider: Storage = {
  capabilities: { nodes: true, xattrs: true, preallocate: false, dropCache: false, noAtime: false },
  accounts: {
    userName: (_uid: number) => undefined,
    groupName: (_gid: number) => undefined,
    userId: (_name: string) => undefined,
    groupId: (_name: string) => undefined,
    homeOf: (_user: string) => undefined,
    groupsOf: (_uid: number) => undefined,
  },
  isVolatile: true,
  identity: () => ({ uid: 0, gid: 0, groups: [], umask: 0 }),
  openRoot: () => wrapDirectory(memory.openRoot()),
  openWorkingDirectory: () => wrapDirectory(memory.openWorkingDirectory()),
  async flush() {},
  close() {},
};

// What calls give and report. `Has` fails to compile if a member has gone, or has another type.

type Has<Today extends Released, Released> = Today;
type EventOf<Event, Type> = Extract<Event, { type: Type }>;
type Kind = 'file' | 'directory' | 'symlink' | 'device' | 'special';
type Info = { path: string; kind: Kind; size: number; mode: number; mtime: number; target?: string | undefined };
type Package = { name: string; version: string };
type Figure =
  | `list${'Bytes' | 'BuildMilliseconds' | 'SendMilliseconds'}`
  | `${'total' | 'transferred'}Size`
  | `matched${'Bytes' | 'Blocks'}`
  | `bytes${'Sent' | 'Received'}`
  | 'filesTransferred'
  | 'literalBytes';

export type Shapes = [
  Has<Statistics, Record<Figure, number> & Record<'listed' | 'created' | 'deleted', Record<Kind, number>>>,
  Has<FileInfo, Info>,
  Has<Standing, { host: string; changes: number; reason?: string | undefined }>,
  Has<
    'waiting' | 'running' | 'staged' | 'changed' | 'unchanged' | 'drifted' | 'failed' | 'skipped',
    Standing['status']
  >,
  Has<'change' | 'listed' | 'progress' | 'warning' | 'error' | 'message', SyncEvent['type']>,
  Has<'create' | 'update' | 'attributes' | 'remove', EventOf<SyncEvent, 'change'>['action']>,
  Has<EventOf<SyncEvent, 'change'>, { action: 'remove'; path: string } | (Info & { itemized: string })>,
  Has<EventOf<SyncEvent, 'listed'>, Info>,
  Has<EventOf<SyncEvent, 'progress'>, { path: string; bytes: number; size: number; transferredBytes: number }>,
  Has<EventOf<SyncEvent, 'warning' | 'error' | 'message'>, { message: string }>,
  Has<'message' | 'change' | 'host', DistEvent['type']>,
  Has<EventOf<DistEvent, 'message'>, { host: string; level: string; message: string }>,
  Has<EventOf<DistEvent, 'change'>, { host: string; action: string; path: string; verify: boolean }>,
  Has<EventOf<DistEvent, 'host'>, Standing>,
  Has<'package' | 'change' | 'drift' | 'listed' | 'origin' | 'logged' | 'message' | 'warning', PackageEvent['type']>,
  Has<EventOf<PackageEvent, 'package'>, Package & { action: string }>,
  Has<EventOf<PackageEvent, 'change'>, { action: string; path: string }>,
  Has<EventOf<PackageEvent, 'drift'>, { kind: string; path: string; name: string }>,
  Has<EventOf<PackageEvent, 'listed'>, Package>,
  Has<EventOf<PackageEvent, 'origin'>, Package & { signed: boolean }>,
  Has<EventOf<PackageEvent, 'origin'>, Record<'path' | 'installedAt' | 'mirror' | 'publishedAt' | 'key', string>>,
  Has<EventOf<PackageEvent, 'logged'>, Record<'at' | 'action' | 'subject' | 'detail', string>>,
  Has<EventOf<PackageEvent, 'message' | 'warning'>, { message: string }>,
  Has<KitesyncError, Error & { exitCode: number; failedPaths: readonly string[] }>,
  Has<StorageError, Error & { code: string; errno: number; description: string }>,
];

/** Only compiled. The calls have tests of their own. */
export async function callEverything(stream: Duplex, signal: AbortSignal) {
  const common: CallOptions<unknown> = { signal, env: process.env, onEvent() {} };
  const syncing: SyncOptions = { ...common, connect: async (_serverArguments: string[]) => stream };
  const serving: ServeOptions = { ...common, storage: provider };
  const listening: DaemonOptions = { config: '', port: 0, address: '', env: {}, onLog(_line: string) {} };
  const daemon: RunningDaemon = await startDaemon(listening);
  return [
    daemon.port satisfies number,
    daemon.close() satisfies Promise<void>,
    sync(['a', 'b'] as const, 'c', syncing) satisfies Promise<Statistics>,
    list('a', syncing) satisfies Promise<FileInfo[]>,
    listModules('rsync://host/', syncing) satisfies Promise<{ name: string; comment: string }[]>,
    serve(stream, ['--server'], serving) satisfies Promise<Statistics>,
    distribute(['-n'], { ...common, onEvent(_event: DistEvent) {} }) satisfies Promise<Standing[]>,
    managePackages(['list'], { ...common, onEvent(_event: PackageEvent) {} }) satisfies Promise<{ drift: number }>,
    new KitesyncError('', 1, [], { cause: 0 }),
  ];
}

await sync('src/', '/kept', { archive: true, destinationStorage: provider });
const statistics = await sync('/kept/', 'copy', { recursive: true, links: true, sourceStorage: provider });
console.log(`${statistics.filesTransferred} file, ${statistics.transferredSize} bytes`);
console.log(new StorageError('ENOENT').code);
await list('missing').catch((error) => error instanceof KitesyncError && console.log(`${error.exitCode}`));
