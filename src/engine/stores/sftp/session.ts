import type { ByteString } from '../../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../../core/errors.ts';
import type { EventSink } from '../../core/events.ts';
import type { Caller, ShellWords } from '../../logins/pool.ts';
import { IN_HOME } from '../../options/location.ts';
import type { Settings } from '../../options/settings.ts';
import { eventuallyTolerating } from '../../storage/error.ts';
import type { Client } from './client.ts';
import { logIn, logInBriefly, TIDYING_SECONDS } from './login.ts';
import { Request } from './packets.ts';
import { type SftpOptions, SftpStore } from './store.ts';

/** Keeps one store supplied with a connection, from the first pass to the last. */
export class Session {
  readonly store: SftpStore;
  private client: Client | undefined;
  private home: ByteString | undefined;
  private emit: EventSink | undefined;

  constructor(
    private readonly shell: ShellWords,
    private readonly caller: Caller,
    private readonly settings: Settings,
    private readonly paths: readonly ByteString[],
    private readonly role: Pick<SftpOptions, 'isSource' | 'isDestination' | 'keepsOwners'>,
  ) {
    this.store = new SftpStore({ ...role, fsync: settings.fsync, warn: (message) => this.warn(message) });
  }

  /** Only here is a lost link made anew, so the pass that has lost it ends. */
  async reach(emit: EventSink): Promise<{ client: Client; home: ByteString }> {
    this.emit = emit;
    const client = this.client?.connection.isOpen ? this.client : await this.connect();
    await this.store.landing.removeLeftovers(client);
    this.store.begin(client, this.foreseen);
    return { client, home: this.home ?? '/' };
  }

  /** Ctrl-C ends ssh too, so it may take another login to remove the files that were on their way. */
  async close(): Promise<void> {
    const { client, store } = this;
    const tidy = async (session: Client) => {
      session.connection.limitSilence(TIDYING_SECONDS);
      await Promise.allSettled([store.landing.removeLeftovers(session)]);
      await session.connection.close();
    };
    store.close();
    if (client) await tidy(client);
    if (store.landing.leftovers.length > 0)
      await Promise.allSettled([logInBriefly(this.shell, this.caller).then(tidy)]);
    const [first, ...others] = store.landing.leftovers;
    const more = others.length > 0 ? ` and ${others.length} like it` : '';
    if (first) this.warn(`the unfinished file "${first}"${more} may be left on the host; --delete will remove that`);
  }

  private warn(message: ByteString): void {
    this.emit?.({ type: 'problem', severity: 'warning', side: 'receiver', message });
  }

  private get foreseen(): ByteString[] {
    return this.paths.map((path) => path.replace(IN_HOME, () => this.home ?? '/'));
  }

  private async connect(): Promise<Client> {
    const { settings, paths } = this;
    const emit: EventSink | undefined = settings.capturesErrors ? (event) => this.emit?.(event) : undefined;
    const client = await logIn(this.shell, this.caller, { timeout: settings.timeout, emit });
    this.client = client;
    if (settings.fsync && this.role.isDestination && !client.offers('fsync'))
      throw new SyncError(Exit.unsupported, '--fsync is not supported by this SFTP server');
    const needsHome = this.home === undefined && paths.some((path) => IN_HOME.test(path));
    if (!needsHome) this.store.begin(client, this.foreseen);
    const askHome = () => client.pathFrom(Request.realpath, '.');
    const [home] = await Promise.all([
      needsHome ? eventuallyTolerating(askHome, 'ENOENT', 'EACCES', 'ENOTSUP', 'EINVAL', 'EIO') : this.home,
      client.learnLimits(),
    ]);
    if (needsHome && !home?.startsWith('/'))
      throw new UsageError('the host does not say where ~ is; give a whole path');
    this.home = home;
    return client;
  }
}
