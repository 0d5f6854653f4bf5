import type { DatabaseConfig } from '../../engine/checksum-db/config.ts';
import type { Database } from '../../engine/checksum-db/database.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError } from '../../engine/core/errors.ts';
import { isWithin } from '../../engine/core/path.ts';
import { loadSumdb } from '../../engine/session/sums.ts';
import { assumeIdentity } from '../../engine/storage/identity.ts';
import { loadProvider } from '../../engine/storage/providers.ts';
import { PathResolver } from '../../engine/storage/resolver.ts';
import type { Directory, Storage } from '../../engine/storage/storage.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { loadHashWasm } from '../../engine/sys/hash-wasm.ts';
import { loadPako } from '../../engine/sys/packages.ts';
import { changeRoot } from '../../engine/sys/services.ts';
import { loadWasmTranslator } from '../../engine/sys/webassembly.ts';
import { loadXxhash } from '../../engine/sys/xxhash.ts';
import { nameConverter } from '../../engine/transfer/connection/charset.ts';
import { workingCompressions } from '../../engine/wire/tokens/index.ts';
import { Refusal } from '../module.ts';
import type { Cell } from './messages.ts';

/** Where a worker has come to be. */
export interface Quarters {
  readonly storage: Storage;
  readonly root: Directory;
  /** The module has a chroot of its own. */
  readonly isJailed: boolean;
  readonly charset: string | undefined;
  /** Opened while it was still in reach. */
  readonly database: Promise<Database> | undefined;
  readonly warning: ByteString | undefined;
  /** For a module with an `fs`, gives the quarters of one client, whose storage is then to be closed. */
  open?(): Promise<Quarters>;
}

/** Confines the process. The module's directory is opened first, since its user may not be able to reach it. */
export async function enterCell(cell: Cell, storage: Storage): Promise<Quarters> {
  const { jail, charset } = cell;
  const database = cell.database && loadSumdb().then(({ Database }) => Database.open(cell.database as DatabaseConfig));
  // Each transfer reports its failure.
  await database?.catch(() => {});
  const provider = cell.provider && (await loadProvider(cell.provider.name).catch(refuseProvider));
  // Nothing can be loaded from here on, and nothing must be: the files in reach will be the clients'.
  for (const load of [loadXxhash, workingCompressions, loadPako, loadHashWasm, loadWasmTranslator]) await load();
  if (charset) step('unknown charset', () => nameConverter(charset).toWire('a'));
  const isInside = jail !== undefined && isWithin(cell.root, jail) && changeRoot(jail);
  if (jail !== undefined && !isInside && cell.needsJail) throw new Refusal('chroot failed', `chroot ${jail} failed`);
  process.chdir('/');
  const path = isInside ? `/${cell.root.slice(jail.length)}` : cell.root;
  const root = openRoot(storage, provider ? '/' : path);
  step('setuid failed', () => assumeIdentity(cell.uid, cell.groups));
  const warning =
    jail !== undefined && !isInside ? `chroot ${jail} failed, so the module is served without one` : undefined;
  const quarters = { storage, root, isJailed: isInside && cell.ownsJail, charset, database, warning };
  if (!provider) return quarters;
  const open = async (): Promise<Quarters> => {
    const own = await provider(cell.provider?.create === true).catch(refuseProvider);
    return { ...quarters, storage: own, root: openRoot(own, path) };
  };
  (await open()).storage.close?.();
  return { ...quarters, open };
}

function refuseProvider(error: unknown): never {
  throw new Refusal("the module's file system cannot be opened", asSyncError(error).message);
}

function openRoot(storage: Storage, path: ByteString): Directory {
  const top = storage.openRoot();
  try {
    return step('chdir failed', () => new PathResolver(storage, {}).openDirectory(top, path));
  } finally {
    top.close();
  }
}

function step<T>(complaint: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new Refusal(complaint, `${complaint}: ${reasonOf(error)}`);
  }
}
