// `sftp://`: a store behind the user's own ssh, which needs nothing on the host but the subsystem.

import type { ByteString } from '../core/bytes.ts';
import type { Metadata } from '../core/entry.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import type { EventSink } from '../core/events.ts';
import type { Caller } from '../logins/pool.ts';
import { shellTo } from '../logins/shell.ts';
import type { StoreAddress } from '../options/location.ts';
import { IN_HOME } from '../options/location.ts';
import type { Settings } from '../options/settings.ts';
import { eventuallyTolerating } from '../storage/error.ts';
import type { Storage } from '../storage/storage.ts';
import { mountStore } from './mount.ts';
import { parseAddress } from './sftp/address.ts';
import { fitted } from './sftp/attributes.ts';
import type { Client } from './sftp/client.ts';
import { configuredUser, isSsh, logIn, logInBriefly, TIDYING_SECONDS } from './sftp/login.ts';
import { Request } from './sftp/packets.ts';
import { SftpStore } from './sftp/store.ts';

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
  let client: Client | undefined;
  let home: ByteString | undefined;
  let emit: EventSink | undefined;
  const warn = (message: ByteString) => emit?.({ type: 'problem', severity: 'warning', side: 'receiver', message });
  const foreseen = () => paths.map((path) => path.replace(IN_HOME, () => home ?? '/'));
  const store = new SftpStore({ isSource, isDestination, keepsOwners, fsync: settings.fsync, warn });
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
    // Only here is a lost link made anew, so the pass that has lost it ends.
    async reach(sink) {
      emit = sink;
      const open = client?.connection.isOpen ? client : await connect();
      await store.landing.removeLeftovers(open);
      store.begin(open, foreseen());
      const { concurrency } = store.features;
      Object.assign(mounted ?? {}, { concurrency, removals: concurrency, hasHardLinks: open.offers('hardlink') });
      const lacksLinkTimes = isDestination && !open.offers('lsetstat');
      // SFTP does not tell a device's numbers.
      return {
        home: home ?? '/',
        settings: { ...(isSource && { devices: false }), ...(lacksLinkTimes && { omitLinkTimes: true }) },
      };
    },
    close: () => Promise.resolve(storage.close?.()).then(close),
  };

  async function connect(): Promise<Client> {
    const relay: EventSink | undefined = settings.capturesErrors ? (event) => emit?.(event) : undefined;
    const fresh = await logIn(shell, caller, { timeout: settings.timeout, emit: relay });
    client = fresh;
    if (settings.fsync && isDestination && !fresh.offers('fsync'))
      throw new SyncError(Exit.unsupported, '--fsync is not supported by this SFTP server');
    const needsHome = home === undefined && paths.some((path) => IN_HOME.test(path));
    if (!needsHome) store.begin(fresh, foreseen());
    const askHome = () => fresh.pathFrom(Request.realpath, '.');
    const [found] = await Promise.all([
      needsHome ? eventuallyTolerating(askHome, 'ENOENT', 'EACCES', 'ENOTSUP', 'EINVAL', 'EIO') : home,
      fresh.learnLimits(),
    ]);
    if (needsHome && !found?.startsWith('/'))
      throw new UsageError('the host does not say where ~ is; give a whole path');
    home = found;
    return fresh;
  }

  /** Ctrl-C ends ssh too, so it may take another login to remove the files that were on their way. */
  async function close(): Promise<void> {
    const tidy = async (session: Client) => {
      session.connection.limitSilence(TIDYING_SECONDS);
      await Promise.allSettled([store.landing.removeLeftovers(session)]);
      await session.connection.close();
    };
    store.isClosed = true;
    if (client) await tidy(client);
    if (store.landing.temporaries.size > 0) await Promise.allSettled([logInBriefly(shell, caller).then(tidy)]);
    const [first, ...others] = store.landing.temporaries;
    const more = others.length > 0 ? ` and ${others.length} like it` : '';
    if (first) warn(`the unfinished file "${first}"${more} may be left on the host; --delete will remove that`);
  }
}
