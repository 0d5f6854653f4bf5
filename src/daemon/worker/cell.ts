import type { ByteString } from '../../core/bytes.ts';
import { isWithin } from '../../core/path.ts';
import { loadSumdb } from '../../session/sums.ts';
import { assumeIdentity } from '../../storage/identity.ts';
import { PathResolver } from '../../storage/resolver.ts';
import type { Directory, Storage } from '../../storage/storage.ts';
import type { DatabaseConfig } from '../../sumdb/config.ts';
import type { Database } from '../../sumdb/database.ts';
import { reasonOf } from '../../sys/errno.ts';
import { loadHashWasm, loadPako } from '../../sys/packages.ts';
import { changeRoot } from '../../sys/services.ts';
import { loadXxhash } from '../../sys/xxhash.ts';
import { nameConverter } from '../../transfer/remote/charset.ts';
import { compressionNames } from '../../wire/tokens/index.ts';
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
}

/** Confines the process. The module's directory is opened first, since its user may not be able to reach it. */
export async function enterCell(cell: Cell, storage: Storage): Promise<Quarters> {
  const { jail, charset } = cell;
  const database = cell.database && loadSumdb().then(({ Database }) => Database.open(cell.database as DatabaseConfig));
  // Each transfer reports its failure.
  await database?.catch(() => {});
  // Nothing can be loaded from here on, and nothing must be: the files in reach will be the clients'.
  for (const load of [loadXxhash, compressionNames, loadPako, loadHashWasm]) load();
  if (charset) step('unknown charset', () => nameConverter(charset).toWire('a'));
  const isInside = jail !== undefined && isWithin(cell.root, jail) && changeRoot(jail);
  if (jail !== undefined && !isInside && cell.needsJail) throw new Refusal('chroot failed', `chroot ${jail} failed`);
  process.chdir('/');
  const path = isInside ? `/${cell.root.slice(jail.length)}` : cell.root;
  const top = storage.openRoot();
  const root = step('chdir failed', () => new PathResolver(storage, {}).openDirectory(top, path));
  top.close();
  step('setuid failed', () => assumeIdentity(cell.uid, cell.groups));
  const warning =
    jail !== undefined && !isInside ? `chroot ${jail} failed, so the module is served without one` : undefined;
  return { storage, root, isJailed: isInside && cell.ownsJail, charset, database, warning };
}

function step<T>(complaint: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new Refusal(complaint, `${complaint}: ${reasonOf(error)}`);
  }
}
