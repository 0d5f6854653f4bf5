import type { Socket } from 'node:net';
import { type ByteString, fromText, toBuffer } from '../engine/core/bytes.ts';
import { asSyncError, Exit, StreamError, SyncError } from '../engine/core/errors.ts';
import { linesOf } from '../engine/core/text.ts';
import { TextLimits, UnfitText } from '../engine/core/text-limits.ts';
import { toWindowsPath } from '../engine/core/windows.ts';
import type { Log } from '../engine/report/screen.ts';
import { readTextFile } from '../engine/storage/files/read-whole.ts';
import { reasonOf } from '../engine/sys/errno.ts';
import { Connection, ConnectionClosed } from '../engine/transfer/connection/connection.ts';
import { readLine } from '../engine/transport/daemon-login.ts';
import { applySocketOptions } from '../engine/transport/socket-options.ts';
import {
  type DaemonGreeting,
  EARLY_INPUT,
  formatGreeting,
  MAX_EARLY_INPUT,
  parseGreeting,
  Reply,
} from '../engine/wire/daemon.ts';
import { NEWEST_PROTOCOL, OLDEST_PROTOCOL } from '../engine/wire/dialect.ts';
import { bounded } from '../engine/wire/reader.ts';
import { type AuthResult, authenticate } from './access/auth.ts';
import { type ClientHost, isAllowed, matchesAny, UNDETERMINED } from './access/hosts.ts';
import { readProxyHeader } from './access/proxy.ts';
import { tlsOptions } from './access/tls.ts';
import { acceptTls, startsWithTls } from './access/tls-handshake.ts';
import type { DaemonConfig } from './config/load.ts';
import { describeProblem, SectionValues } from './config/section.ts';
import type { Daemon, IncomingLink } from './daemon.ts';
import type { Unlock } from './locks.ts';
import { ClientRefusal, outerPath, type RefusalReason, refusal } from './module.ts';
import { type ClientLogin, serveModule } from './module-session.ts';

const LINGER_MILLISECONDS = 1000;

/** One client, from its connection until it has been let into a module or turned away. */
export class ClientConnection {
  private readonly id: number;
  private readonly clock = new AbortController();
  private connection: Connection;
  private host: ClientHost;
  private log: Log;
  private secured: Socket | undefined;
  private releaseSlot: Unlock | undefined;

  constructor(
    private readonly daemon: Daemon,
    private incoming: IncomingLink,
  ) {
    this.id = daemon.takeId();
    this.log = daemon.log;
    this.host = { address: incoming.address, name: UNDETERMINED };
    this.connection = new Connection(incoming.link, this.clock.signal);
  }

  /** Gives the exit code that rsync's process for this client would have. */
  async run(): Promise<number> {
    const { daemon } = this;
    daemon.metrics.add('connections_total');
    daemon.connections++;
    try {
      const login = await this.admit();
      return await (login ? serveModule(daemon, login) : this.close(Reply.exit, Exit.ok));
    } catch (error) {
      return await this.refuse(error);
    } finally {
      daemon.connections--;
      this.releaseSlot?.();
    }
  }

  private get from(): ByteString {
    return `${this.host.name} (${this.host.address})`;
  }

  /** Undefined when the client wanted only the list of modules. */
  private async admit(): Promise<ClientLogin | undefined> {
    const { daemon } = this;
    let timer: NodeJS.Timeout | undefined;
    daemon.pending++;
    try {
      const config = daemon.load();
      const globals = new SectionValues(config.globals, daemon.env);
      this.log = daemon.logs.for(globals, this.id);
      if (daemon.pending > globals.get('max pending'))
        throw refusal('busy', 'too many clients are logging in -- try again later');
      const seconds = globals.get('handshake timeout');
      const expire = () => this.clock.abort(refusal('timeout', `the handshake took more than ${seconds} seconds`));
      if (seconds > 0) timer = setTimeout(expire, seconds * 1000);
      await this.unwrap(globals);
      return await this.greet(config, globals);
    } finally {
      clearTimeout(timer);
      daemon.pending--;
    }
  }

  /** Takes off what comes before the daemon's own protocol: a proxy's header, then TLS. */
  private async unwrap(globals: SectionValues): Promise<void> {
    const { socket, expectsTls } = this.incoming;
    const { gate } = this.daemon;
    const options = this.daemon.options.socketOptions ?? globals.get('socket options');
    for (const complaint of socket ? applySocketOptions(socket, options) : []) this.log(complaint);
    if (globals.get('proxy protocol')) {
      if (!(await matchesAny(globals.get('proxy protocol hosts'), this.host, true))) {
        throw new ClientRefusal(
          'protocol startup error',
          `proxy protocol rejected from untrusted peer ${this.from}, which is not in "proxy protocol hosts"`,
          'host',
        );
      }
      this.host = { ...this.host, address: (await this.connection.read(readProxyHeader)) ?? this.host.address };
    }
    if (!socket || !(gate || expectsTls)) return;
    if (!(await this.connection.read(startsWithTls))) {
      if (gate) return;
      throw this.needsTls('this port');
    }
    socket.unshift(this.connection.release());
    const offer = async () => (gate ? gate.tlsOptions(globals) : tlsOptions(globals));
    const secured = await acceptTls(socket, offer, this.clock.signal).catch((error) => {
      socket.destroy();
      throw refusal(
        'tls',
        `TLS failed with ${this.from}: ${reasonOf(error).trim()}${error.path ? `: ${fromText(error.path)}` : ''}`,
      );
    });
    this.secured = secured;
    this.incoming = { ...this.incoming, socket: undefined, link: { input: secured, output: secured } };
    this.connection = new Connection(this.incoming.link, this.clock.signal);
  }

  private needsTls(what: ByteString): ClientRefusal {
    const summary = `${what} requires TLS`;
    return new ClientRefusal(
      `${summary}: use rsyncs:// or rsync-ssl`,
      `turned away ${this.from}: ${summary}`,
      'tls_required',
    );
  }

  private async greet(config: DaemonConfig, globals: SectionValues): Promise<ClientLogin | undefined> {
    const { connection } = this;
    const motd = readNotice(globals, globals.get('motd file'), this.log);
    connection.writer.bytes(formatGreeting(NEWEST_PROTOCOL) + (motd ? `${motd.join('\n')}\n` : ''));
    const greeting = parseGreeting(await readLine(connection), NEWEST_PROTOCOL);
    if (!greeting) throw new ClientRefusal('protocol startup error', `${this.from} sent no rsync greeting`, 'protocol');
    if (greeting.protocol < OLDEST_PROTOCOL)
      throw refusal('protocol', `protocol ${OLDEST_PROTOCOL} is the oldest that this daemon speaks`);
    await this.learnName(globals);
    this.log(`connect from ${this.from}`, true);

    let name = await readLine(connection);
    let earlyInput: Buffer | undefined;
    if (name.startsWith(EARLY_INPUT)) {
      const length = Number.parseInt(name.slice(EARLY_INPUT.length), 10) || 0;
      bounded(length, MAX_EARLY_INPUT, 'early input length');
      earlyInput = toBuffer(await connection.read((reader) => reader.bytes(length)));
      name = await readLine(connection);
    }
    this.checkOpen(globals);
    if (name !== '' && name !== '#list') return this.enter(config, name, greeting, earlyInput);
    this.log(`module-list request from ${this.from}`);
    for (const module of config.modules.values()) {
      const values = new SectionValues(module, this.daemon.env);
      if (values.get('list') && module.faults.length === 0)
        connection.writer.bytes(`${module.name.padEnd(15)}\t${values.get('comment')}\n`);
    }
    return undefined;
  }

  private async enter(
    config: DaemonConfig,
    name: ByteString,
    greeting: DaemonGreeting,
    earlyInput: Buffer | undefined,
  ): Promise<ClientLogin> {
    const { daemon, incoming, connection, id } = this;
    if (name.startsWith('#')) throw refusal('protocol', `Unknown command '${name}'`);
    const module = config.modules.get(name);
    const unknown = `Unknown module '${name}'`;
    if (!module) throw new ClientRefusal(unknown, `unknown module '${name}' tried from ${this.from}`, 'unknown_module');
    const [fault] = module.faults;
    if (fault)
      throw new ClientRefusal(`module ${name} is closed by a mistake in its configuration`, describeProblem(fault));
    await this.learnName(new SectionValues(module, daemon.env));
    const { address, name: hostName } = this.host;
    const known = { RSYNC_MODULE_NAME: name, RSYNC_HOST_NAME: hostName, RSYNC_HOST_ADDR: address, RSYNC_PID: `${id}` };
    const anonymous = new SectionValues(module, { ...daemon.env, ...known });
    if (!(await isAllowed(anonymous, this.host))) {
      throw new ClientRefusal(
        anonymous.get('list') ? `access denied to ${name} from ${this.from}` : unknown,
        `rsync denied on module ${name} from ${this.from}`,
        'host',
      );
    }
    if (anonymous.get('require tls') && !this.secured) throw this.needsTls(`module ${name}`);
    this.checkOpen(anonymous);
    this.claimSlot(anonymous);
    const { socket = this.secured, boundTo = '' } = incoming;
    const admission = socket && daemon.gate?.admit({ socket, address, boundTo, earlyInput });
    const { user, access }: AuthResult = admission?.skipsLogin ? { user: '' } : await this.logIn(anonymous, greeting);
    this.log(`rsync allowed access on module ${name} from ${this.from}`, true);
    const named = anonymous.with({ RSYNC_USER_NAME: user });
    const values = named.with({ RSYNC_MODULE_PATH: toWindowsPath(named.get('path')) });
    const client = { id, host: this.host, user, access, protocol: greeting.protocol, earlyInput };
    return { ...client, incoming, connection, values, pass: admission?.pass };
  }

  private async logIn(values: SectionValues, greeting: DaemonGreeting): Promise<AuthResult> {
    const result = await authenticate(this.connection, values, greeting, this.daemon.accounts);
    const { user, failure } = result;
    const summary = `auth failed on module ${values.section.name}`;
    if (failure)
      throw new ClientRefusal(summary, `${summary} from ${this.from}${user && ` for ${user}`}: ${failure}`, 'auth');
    return result;
  }

  private async learnName(values: SectionValues): Promise<void> {
    const { address, name } = this.host;
    if (name === UNDETERMINED && values.get('reverse lookup'))
      this.host = { address, name: await this.daemon.nameOf(address) };
  }

  /** A client shows only one line as the error, so the others go before it as the message of the day does. */
  private checkOpen(values: SectionValues): void {
    const notice = readNotice(values, values.get('maintenance file'), this.log)?.filter((line) => line !== '');
    if (!notice && !this.daemon.isDraining) return;
    const last =
      notice?.pop() ?? `the daemon is ${notice ? 'down for maintenance' : 'shutting down'} -- try again later`;
    for (const line of notice ?? []) this.connection.writer.bytes(`${line}\n`);
    throw new ClientRefusal(
      last,
      `turned away ${this.from}: ${notice ? 'maintenance' : 'shutting down'}`,
      'maintenance',
    );
  }

  private claimSlot(values: SectionValues): void {
    const limit = values.get('max connections');
    if (limit === 0) return;
    this.releaseSlot =
      limit > 0 ? this.daemon.slots.claim(outerPath(values, values.get('lock file')), limit) : undefined;
    if (this.releaseSlot) return;
    const summary = `max connections (${limit}) reached`;
    throw new ClientRefusal(
      `${summary} -- try again later`,
      `${summary} on module ${values.section.name} from ${this.from}`,
      'max_connections',
    );
  }

  private refuse(failure: unknown): Promise<number> {
    const error = asSyncError(failure);
    const reason = reasonFor(error);
    this.daemon.metrics.add('refusals_total', 1, { reason });
    // A health check, or a port scan, says nothing and is not worth a line.
    if (!(error instanceof ConnectionClosed && this.connection.bytesSent + this.connection.bytesReceived < 256)) {
      this.log(error instanceof ClientRefusal ? error.detail : `${error.message} from ${this.from}`);
    }
    const isTellable =
      error instanceof ClientRefusal || (error instanceof SyncError && error.exitCode === Exit.protocol);
    // A gate's refusals say themselves what to do.
    const hint = reason === 'setup' && !(isTellable && this.daemon.gate) ? "; the daemon's log says why" : '';
    const told = isTellable ? error.message : 'the daemon cannot serve this request';
    return this.close(`${Reply.error}: ${told}${hint}`, error.exitCode);
  }

  private async close(line: ByteString, exitCode: number): Promise<number> {
    const { connection } = this;
    const { input, output } = this.incoming.link;
    connection.writer.bytes(`${line}\n`);
    connection.flush();
    connection.hangUp();
    await connection.linger(LINGER_MILLISECONDS);
    connection.dispose();
    input.destroy();
    output.destroy();
    return exitCode;
  }
}

function reasonFor(error: SyncError): RefusalReason {
  if (error instanceof ClientRefusal) return error.reason;
  if (error instanceof ConnectionClosed || error.exitCode === Exit.socket) return 'hung_up';
  return error.exitCode === Exit.protocol || error instanceof StreamError ? 'protocol' : 'setup';
}

/** Undefined if there is no such file. One that exists and cannot be read counts as empty. */
function readNotice(values: SectionValues, path: ByteString, log: Log): ByteString[] | undefined {
  try {
    return path ? linesOf(readTextFile(outerPath(values, path), TextLimits.short)) : undefined;
  } catch (error) {
    if (error instanceof UnfitText) log(error.message);
    return (error as NodeJS.ErrnoException).code === 'ENOENT' ? undefined : [];
  }
}
