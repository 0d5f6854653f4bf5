// `sftp://`: a store behind the user's own ssh, which needs nothing on the host but the subsystem.
import type { ByteString } from '../core/bytes.ts';
import type { Metadata } from '../core/entry.ts';
import type { Caller } from '../logins/pool.ts';
import { shellTo } from '../logins/shell.ts';
import type { StoreAddress } from '../options/location.ts';
import type { Settings } from '../options/settings.ts';
import type { Storage } from '../storage/storage.ts';
import { mountStore } from './mount.ts';
import { parseAddress } from './sftp/address.ts';
import { fitted } from './sftp/attributes.ts';
import { configuredUser, isSsh } from './sftp/login.ts';
import { Session } from './sftp/session.ts';

/** Stands for a login that is not root's, since SFTP does not tell its number. */
const SOMEBODY = { uid: 65_534, gid: 65_534, groups: [] };

/** Logs in only at `reach`. `paths` are those that the command names on the host. */
export async function mountSftp(
  { authority }: StoreAddress,
  { isSource, isDestination }: { readonly isSource: boolean; readonly isDestination: boolean },
  paths: readonly ByteString[],
  settings: Settings,
  caller: Caller & { readonly storage: Storage },
): Promise<Storage> {
  const { user, host, port } = parseAddress(authority);
  const words = await shellTo({ user, host, path: '', daemon: undefined }, settings, caller.env);
  const compression = settings.compress && isSsh(words) ? ['-C'] : [];
  const shell = words.toSpliced(-1, 0, ...(port ? ['-p', port] : []), ...compression);
  const own = caller.storage.identity();
  const isRoot = async () => (user ?? (await configuredUser(shell, caller)) ?? (own.uid === 0 && 'root')) === 'root';
  // An undo must see the owners as its run did.
  const wantsOwners = settings.owner || settings.group || settings.undo || settings.trash !== undefined;
  const keepsOwners = !isDestination || (wantsOwners && (settings.superUser ?? (await isRoot())));
  const session = new Session(shell, caller, settings, paths, { isSource, isDestination, keepsOwners });
  const { store } = session;
  const storage = await mountStore(store, { ...own, ...SOMEBODY }, caller.signal);
  const mounted = storage.store && { ...storage.store, hidesLinks: true };
  const fitMetadata = (metadata: Metadata) => {
    storage.limits?.fitMetadata(metadata);
    Object.assign(metadata, { mtime: fitted(metadata.mtime), atime: fitted(metadata.atime) });
  };
  return {
    ...storage,
    store: mounted,
    limits: storage.limits && { ...storage.limits, fitMetadata },
    async reach(emit) {
      const { client, home } = await session.reach(emit);
      const { concurrency } = store.features;
      Object.assign(mounted ?? {}, { concurrency, removals: concurrency, hasHardLinks: client.offers('hardlink') });
      const lacksLinkTimes = isDestination && !client.offers('lsetstat');
      // SFTP does not tell a device's numbers.
      return {
        home,
        settings: { ...(isSource && { devices: false }), ...(lacksLinkTimes && { omitLinkTimes: true }) },
      };
    },
    close: () => Promise.resolve(storage.close?.()).then(() => session.close()),
  };
}
