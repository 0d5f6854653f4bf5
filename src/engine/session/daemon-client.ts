import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import { isRegular } from '../core/mode.ts';
import { linesOf } from '../core/text.ts';
import { TextLimits } from '../core/text-limits.ts';
import { IS_WINDOWS, shownPath } from '../core/windows.ts';
import type { Remote } from '../ends/route.ts';
import { startShell } from '../logins/shell.ts';
import { bestEffort, ifPresent } from '../storage/error.ts';
import type { Connection } from '../transfer/connection/connection.ts';
import type { Run } from '../transfer/context.ts';
import { logIn } from '../transport/daemon-login.ts';
import type { Peer } from '../transport/peer.ts';
import { dialDaemon } from '../transport/tcp.ts';
import { DAEMON_PORT, MAX_EARLY_INPUT, TLS_PORT } from '../wire/daemon.ts';
import type { Transfer } from './transfer.ts';
import { writeTerminatedList } from './wire-session.ts';

/** A client's way into a daemon's module. */
export class DaemonClient {
  private readonly module: ByteString;

  constructor(
    private readonly transfer: Transfer,
    private readonly remote: Remote,
    private readonly run: Run,
  ) {
    if (remote.path.startsWith('/'))
      throw new SyncError(Exit.startClient, 'ERROR: The remote path must start with a module name not a /');
    const moduleOf = (path: ByteString) => path.split('/', 1)[0] ?? '';
    this.module = moduleOf(remote.path);
    if (remote.side === 'sender' && transfer.route.sources.some((path) => moduleOf(path) !== this.module)) {
      throw new UsageError('All source args must use the same module name.');
    }
  }

  dial(): Promise<Peer> {
    const { transfer, remote, run } = this;
    const { settings, runtime } = transfer.end;
    const tls = remote.daemon?.tls === true;
    const named = remote.daemon?.port ?? settings.port;
    const usesShell = settings.rsh && !remote.isDirect;
    if (usesShell && tls) throw new UsageError('rsyncs:// cannot be used with --rsh');
    const env = { ...runtime.env, RSYNC_PORT: `${named ?? 0}` };
    if (usesShell) return startShell(settings, { ...runtime, env }, remote, ['--server', '--daemon', '.'], run.emit);
    const port = named ?? (tls ? TLS_PORT : DAEMON_PORT);
    if (settings.debug.connect)
      run.emit({ type: 'debug', topic: 'connect', message: `opening tcp connection to ${remote.host} port ${port}` });
    const warn = (message: ByteString) => run.emit({ type: 'problem', severity: 'warning', side: 'sender', message });
    const { signal } = run.pace;
    return dialDaemon({
      host: remote.host,
      port,
      tls,
      settings,
      env: runtime.env,
      signal,
      warn,
      guard: runtime.daemonGuard,
    });
  }

  /** Gives the protocol, or undefined if the daemon has listed its modules and is done. */
  enter(connection: Connection): Promise<number | undefined> {
    const { end } = this.transfer;
    const { settings, runtime } = end;
    const path = settings.earlyInput;
    const earlyInput =
      path === undefined
        ? runtime.daemonGuard?.earlyInput()
        : this.once('early input', () => end.readFile(path, 'early-input', TextLimits.binary, Exit.startClient));
    if (earlyInput && earlyInput.length > MAX_EARLY_INPUT) {
      throw new SyncError(Exit.startClient, `${shownPath(settings.earlyInput ?? '')} is > ${MAX_EARLY_INPUT} bytes.`);
    }
    return logIn(connection, {
      module: this.module,
      protocol: settings.protocol,
      user:
        this.remote.user || runtime.env.USER || runtime.env.LOGNAME || (IS_WINDOWS && runtime.env.USERNAME) || 'nobody',
      earlyInput,
      showsMotd: settings.motd,
      emit: this.run.emit,
      password: () => this.password(),
    });
  }

  sendArguments(connection: Connection, words: readonly ByteString[], protocol: number): void {
    if (protocol < 30 && words.some((word) => word.includes('\n'))) {
      throw new UsageError('before protocol 30, a daemon cannot be given a path with a line end');
    }
    writeTerminatedList(connection, words, protocol < 30 ? '\n' : '\0');
  }

  private once<T>(question: string, ask: () => T): T {
    const { logins } = this.transfer.end.runtime;
    return logins ? logins.remember(question, ask) : ask();
  }

  private async password(): Promise<ByteString> {
    const { end } = this.transfer;
    const { settings, runtime, own: paths } = end;
    const { passwordFile } = settings;
    const { user, host, daemon } = this.remote;
    const account = `${user}@${host}:${daemon?.port}/${this.module}`;
    if (passwordFile === undefined)
      return runtime.env.RSYNC_PASSWORD ?? this.once(account, () => runtime.askPassword?.()) ?? '';
    const read = () => linesOf(end.readFile(passwordFile, 'password', TextLimits.configuration));
    const look = () =>
      passwordFile === '-'
        ? undefined
        : paths.operator.at(paths.home, passwordFile, (directory, name) => directory.stat(name));
    // A pipe can be read only once. A file is read each time, since a long run may outlast its password.
    const [password] = isRegular(bestEffort(look)?.mode ?? 0) ? read() : this.once(`pipe ${passwordFile}`, read);
    const stat = ifPresent(look);
    if (stat && IS_WINDOWS) {
      const exposure = (await import('../sys/windows/access.ts')).exposureOf(passwordFile);
      if (exposure) throw new UsageError(`ERROR: password file must not be other-accessible: ${exposure}`);
    } else if (stat && isRegular(stat.mode) && stat.mode & 0o006)
      throw new UsageError('ERROR: password file must not be other-accessible');
    if (stat && stat.uid !== 0 && runtime.storage.identity().uid === 0) {
      throw new UsageError('ERROR: password file must be owned by root when running as root');
    }
    if (!password) throw new UsageError(`ERROR: failed to read a password from ${shownPath(passwordFile)}`);
    return password;
  }
}
