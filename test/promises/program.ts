// A user's program, written against the types of 0.1.0. It must compile and run as it is: add to it, and change nothing.
import type { Duplex } from 'node:stream';
import {
  type CallOptions,
  type DaemonOptions,
  type DistEvent,
  distribute,
  type FileInfo,
  KitesyncError,
  list,
  listModules,
  managePackages,
  memoryStorage,
  type PackageEvent,
  type RunningDaemon,
  type ServeOptions,
  type Statistics,
  StorageError,
  type Store,
  type StoreEntry,
  type SyncEvent,
  type SyncOptions,
  serve,
  startDaemon,
  sync,
} from 'kitesync';

// A store with only the members of 0.2.0. It wraps `memoryStorage()`, so it calls each of them too.

const memory: Store = memoryStorage(1_000_000);
const provider: Store = {
  features: { modes: true, owners: true, nanoseconds: true, symlinks: true, devices: true, xattrs: true },
  stat: (path: string): Promise<StoreEntry | undefined> => memory.stat(path),
  list: (directory: string): AsyncIterable<StoreEntry | Error> => memory.list(directory),
  read: (file: StoreEntry): AsyncIterable<Uint8Array> => memory.read(file),
  put: (entry: StoreEntry, content: AsyncIterable<Uint8Array>): Promise<void> => memory.put(entry, content),
  remove: (entry: StoreEntry): Promise<void> => memory.remove(entry),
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

type HostResult = Awaited<ReturnType<typeof distribute>>[number];

export type Shapes = [
  Has<Statistics, Record<Figure, number> & Record<'listed' | 'created' | 'deleted', Record<Kind, number>>>,
  Has<FileInfo, Info>,
  Has<HostResult, { host: string; changes: number; reason?: string | undefined }>,
  Has<
    'waiting' | 'running' | 'staged' | 'changed' | 'unchanged' | 'drifted' | 'failed' | 'skipped',
    HostResult['status']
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
  Has<EventOf<DistEvent, 'host'>, HostResult>,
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
    distribute(['-n'], { ...common, onEvent(_event: DistEvent) {} }) satisfies Promise<{ host: string }[]>,
    managePackages(['list'], { ...common, onEvent(_event: PackageEvent) {} }) satisfies Promise<{ drift: number }>,
    new KitesyncError('', 1, [], { cause: 0 }),
  ];
}

await sync('src/', '/kept', { archive: true, destinationStorage: provider });
const statistics = await sync('/kept/', 'copy', { recursive: true, links: true, sourceStorage: provider });
console.log(`${statistics.filesTransferred} file, ${statistics.transferredSize} bytes`);
console.log(new StorageError('ENOENT').code);
await list('missing').catch((error) => error instanceof KitesyncError && console.log(`${error.exitCode}`));
