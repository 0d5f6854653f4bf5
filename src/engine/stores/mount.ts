import { Exit, SyncError, UsageError } from '../core/errors.ts';
import { isDirectory, isRegular, isSymlink } from '../core/mode.ts';
import { explaining } from '../storage/error.ts';
import { NO_ACCOUNTS } from '../storage/identity.ts';
import type { Identity, Storage } from '../storage/storage.ts';
import { StoreDirectory } from './mount/directory.ts';
import { Mirror } from './mount/mirror.ts';
import type { Store } from './store.ts';

/**
 * Gives a store the engine's handles, so that it has the one scanner, the one receiver and every option. `user` is this
 * process's identity, who owns the files of a store that keeps no owners. The store is not closed with the result.
 */
export async function mountStore(store: Store, user: Identity, signal: AbortSignal): Promise<Storage> {
  if (!store?.features || typeof store.put !== 'function')
    throw new UsageError(
      'that is not a store: see "Stores" in docs/library.md, and CHANGELOG.md for an older provider',
    );
  const { owners, symlinks = false, devices = false, xattrs = false, durable } = store.features;
  const { concurrency = 1, removals = concurrency } = store.features;
  const identity = owners ? { ...user, uid: 0, gid: 0, groups: [] } : user;
  const mirror = new Mirror(store, identity, signal);
  const open = () => new StoreDirectory(mirror, mirror.top, '/');
  const orFatal = (task: string, work: () => Promise<void>) =>
    explaining(work, (cause) =>
      Object.assign(new SyncError(Exit.fileIo, `cannot ${task} the store: ${cause.description}`), { cause }),
    );
  const refresh = () => orFatal('read the top of', () => mirror.refresh());
  await refresh();
  return {
    capabilities: { nodes: devices, xattrs, preallocate: false, dropCache: false, noAtime: true },
    accounts: NO_ACCOUNTS,
    limits: mirror.limits,
    isVolatile: !durable,
    store: {
      concurrency,
      removals,
      refresh,
      streams: (size) => mirror.streams(size),
      holds: (mode) => mode === 0 || isRegular(mode) || isDirectory(mode) || (isSymlink(mode) ? symlinks : devices),
      hasHardLinks: store.link !== undefined,
      canMove: store.move !== undefined,
    },
    identity: () => identity,
    openRoot: open,
    openWorkingDirectory: open,
    flush: () => orFatal('write to', () => mirror.call('/', async () => store.flush?.())),
    close: () => mirror.releaseAll(),
  };
}
