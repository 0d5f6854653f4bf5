import type { Database } from '../../engine/checksum-db/database.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError } from '../../engine/core/errors.ts';
import { isWithin } from '../../engine/core/path.ts';
import { loadSumdb } from '../../engine/session/sums.ts';
import { assumeIdentity } from '../../engine/storage/identity.ts';
import { patiently } from '../../engine/storage/pending.ts';
import { PathResolver } from '../../engine/storage/resolver.ts';
import type { Directory, Storage } from '../../engine/storage/storage.ts';
import { loadProvider } from '../../engine/stores/providers.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { loadHashWasm, loadPako } from '../../engine/sys/packages.ts';
import { changeRoot } from '../../engine/sys/services.ts';
import { loadXxhash } from '../../engine/sys/xxhash.ts';
import { nameConverter } from '../../engine/transfer/connection/charset.ts';
import { workingCompressions } from '../../engine/wire/tokens/index.ts';
import { ClientRefusal, type JailSettings } from '../module.ts';

/** What a worker has to work with once it is confined. */
export interface Jail {
  readonly storage: Storage;
  readonly root: Directory;
  /** The module has a chroot of its own. */
  readonly hasOwnChroot: boolean;
  readonly charset: string | undefined;
  /** Opened while it was still in reach. */
  readonly database: Promise<Database> | undefined;
  readonly warning: ByteString | undefined;
  /** For a module with an `fs`, gives the jail of one client, whose storage is then to be closed. */
  open?(): Promise<Jail>;
}

/** Confines the process. The module's directory is opened first, since its user may not be able to reach it. */
export async function enterJail(settings: JailSettings, storage: Storage, signal: AbortSignal): Promise<Jail> {
  const { chroot, charset, database: databaseConfig } = settings;
  const database = databaseConfig && loadSumdb().then(({ Database }) => Database.open(databaseConfig));
  // Each transfer reports its failure.
  await database?.catch(() => {});
  const provider = settings.provider && (await loadProvider(settings.provider.name).catch(refuseProvider));
  // Nothing can be loaded from here on, and nothing must be: the files in reach will be the clients'.
  for (const load of [loadXxhash, workingCompressions, loadPako, loadHashWasm]) await load();
  if (charset) step('unknown charset', () => nameConverter(charset).toWire('a'), 'correct "charset"');
  const isInside = chroot !== undefined && isWithin(settings.root, chroot.path) && changeRoot(chroot.path);
  const failure = chroot && !isInside ? `chroot ${chroot.path} failed` : undefined;
  if (failure && chroot?.isRequired) throw new ClientRefusal('chroot failed', failure);
  process.chdir('/');
  const path = isInside ? `/${settings.root.slice(chroot.path.length)}` : settings.root;
  const root = await openRoot(storage, provider ? '/' : path);
  step(
    'setuid failed',
    () => assumeIdentity(settings.uid, settings.groups),
    'only root can take another "uid" or "gid"',
  );
  const warning = failure && `${failure}, so the module is served without one`;
  const jail = { storage, root, hasOwnChroot: isInside && chroot.isOwn, charset, database, warning };
  if (!provider) return jail;
  const open = async (): Promise<Jail> => {
    const own = await provider(settings.provider?.create === true, storage.identity(), signal).catch(refuseProvider);
    return { ...jail, storage: own, root: await openRoot(own, path) };
  };
  await (await open()).storage.close?.();
  return { ...jail, open };
}

function refuseProvider(error: unknown): never {
  throw new ClientRefusal("the module's file system cannot be opened", asSyncError(error).message);
}

async function openRoot(storage: Storage, path: ByteString): Promise<Directory> {
  const top = storage.openRoot();
  try {
    const root = await patiently(() => new PathResolver(storage, {}).openDirectory(top, path));
    // A client's request is judged by what the top holds, in code that cannot wait.
    if (storage.store) await patiently(() => root.list());
    return root;
  } catch (error) {
    throw new ClientRefusal('chdir failed', `chdir failed: ${reasonOf(error)}`);
  } finally {
    top.close();
  }
}

function step<T>(complaint: string, work: () => T, advice: string): T {
  try {
    return work();
  } catch (error) {
    throw new ClientRefusal(complaint, `${complaint}: ${reasonOf(error)}; ${advice}`);
  }
}
