import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../engine/core/errors.ts';
import { linesOf } from '../engine/core/text.ts';
import { TextLimits, UnfitText } from '../engine/core/text-limits.ts';
import type { Log } from '../engine/report/screen.ts';
import { readTextFile } from '../engine/storage/read-whole.ts';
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
import { authenticate, type Verdict } from './access/auth.ts';
import { type Caller, isAllowed, matchesAny, UNDETERMINED } from './access/hosts.ts';
import { readProxyHeader } from './access/proxy.ts';
import { acceptTls } from './access/tls.ts';
import type { Config } from './config/load.ts';
import { describeProblem, Values } from './config/section.ts';
import type { Arrival, Daemon } from './daemon.ts';
import type { Release } from './locks.ts';
import { outerPath, Refusal } from './module.ts';
import { Stay } from './module-session.ts';

const PARTING_MILLISECONDS = 1000;

/** One client, from its connection until it has been let into a module or turned away. */
export class Reception {
  private readonly id: number;
  private readonly clock = new AbortController();
  private connection: Connection;
  private caller: Caller;
  private log: Log;
  private releaseSlot: Release | undefined;

  constructor(
    private readonly daemon: Daemon,
    private arrival: Arrival,
  ) {
    this.id = daemon.takeId();
    this.log = daemon.log;
    this.caller = { address: arrival.address, name: UNDETERMINED };
    this.connection = new Connection(arrival.link, this.clock.signal);
  }

  /** Gives the exit code that rsync's process for this client would have. */
  async run(): Promise<number> {
    const { daemon } = this;
    daemon.metrics.add('connections_total');
    daemon.connections++;
    try {
      return (await (await this.admit())?.run()) ?? (await this.part([Reply.exit], Exit.ok));
    } catch (error) {
      daemon.metrics.add('refusals_total');
      return await this.turnAway(error);
    } finally {
      daemon.connections--;
      this.releaseSlot?.();
    }
  }

  private get from(): ByteString {
    return `${this.caller.name} (${this.caller.address})`;
  }

  /** Undefined when the client wanted only the list of modules. */
  private async admit(): Promise<Stay | undefined> {
    const { daemon } = this;
    let timer: NodeJS.Timeout | undefined;
    daemon.pending++;
    try {
      const config = daemon.load();
      const globals = new Values(config.globals, daemon.env);
      this.log = daemon.logs.for(globals, this.id);
      if (daemon.pending > globals.get('max pending'))
        throw new Refusal('too many clients are logging in -- try again later');
      const seconds = globals.get('handshake timeout');
      const expire = () => this.clock.abort(new Refusal(`the handshake took more than ${seconds} seconds`));
      if (seconds > 0) timer = setTimeout(expire, seconds * 1000);
      await this.unwrap(globals);
      return await this.greet(config, globals);
    } finally {
      clearTimeout(timer);
      daemon.pending--;
    }
  }

  /** Takes off what comes before the daemon's own protocol: a proxy's header, then TLS. */
  private async unwrap(globals: Values): Promise<void> {
    const { socket, expectsTls } = this.arrival;
    const options = this.daemon.options.socketOptions ?? globals.get('socket options');
    for (const complaint of socket ? applySocketOptions(socket, options) : []) this.log(complaint);
    if (globals.get('proxy protocol')) {
      if (!(await matchesAny(globals.get('proxy protocol hosts'), this.caller, true))) {
        throw new Refusal('protocol startup error', `proxy protocol rejected from untrusted peer ${this.from}`);
      }
      this.caller = { ...this.caller, address: (await this.connection.read(readProxyHeader)) ?? this.caller.address };
    }
    if (!socket || !expectsTls) return;
    socket.unshift(this.connection.release());
    const secured = await acceptTls(socket, globals, this.clock.signal).catch((error) => {
      socket.destroy();
      throw new Refusal(`TLS failed with ${this.from}: ${reasonOf(error).trim()}`);
    });
    this.arrival = { ...this.arrival, socket: undefined, link: { input: secured, output: secured } };
    this.connection = new Connection(this.arrival.link, this.clock.signal);
  }

  private async greet(config: Config, globals: Values): Promise<Stay | undefined> {
    const { connection } = this;
    const motd = readNotice(globals, globals.get('motd file'), this.log);
    connection.writer.bytes(formatGreeting(NEWEST_PROTOCOL) + (motd ? `${motd.join('\n')}\n` : ''));
    const greeting = parseGreeting(await readLine(connection), NEWEST_PROTOCOL);
    if (!greeting) throw new Refusal('protocol startup error');
    if (greeting.protocol < OLDEST_PROTOCOL)
      throw new Refusal(`protocol ${OLDEST_PROTOCOL} is the oldest that this daemon speaks`);
    await this.learnName(globals);
    this.log(`connect from ${this.from}`, true);

    let name = await readLine(connection);
    let earlyInput: Buffer | undefined;
    if (name.startsWith(EARLY_INPUT)) {
      const length = bounded(
        Number.parseInt(name.slice(EARLY_INPUT.length), 10) || 0,
        MAX_EARLY_INPUT,
        'early input length',
      );
      earlyInput = toBuffer(await connection.read((reader) => reader.bytes(length)));
      name = await readLine(connection);
    }
    this.checkOpen(globals);
    if (name !== '' && name !== '#list') return this.enter(config, name, greeting, earlyInput);
    this.log(`module-list request from ${this.from}`);
    for (const module of config.modules.values()) {
      const values = new Values(module, this.daemon.env);
      if (values.get('list') && module.faults.length === 0)
        connection.writer.bytes(`${module.name.padEnd(15)}\t${values.get('comment')}\n`);
    }
    return undefined;
  }

  private async enter(
    config: Config,
    name: ByteString,
    greeting: DaemonGreeting,
    earlyInput: Buffer | undefined,
  ): Promise<Stay> {
    const { daemon, connection, id } = this;
    if (name.startsWith('#')) throw new Refusal(`Unknown command '${name}'`);
    const module = config.modules.get(name);
    const unknown = `Unknown module '${name}'`;
    if (!module) throw new Refusal(unknown, `unknown module '${name}' tried from ${this.from}`);
    const [fault] = module.faults;
    if (fault) throw new Refusal(`module ${name} is closed by a mistake in its configuration`, describeProblem(fault));
    await this.learnName(new Values(module, daemon.env));
    const { address, name: host } = this.caller;
    const known = { RSYNC_MODULE_NAME: name, RSYNC_HOST_NAME: host, RSYNC_HOST_ADDR: address, RSYNC_PID: `${id}` };
    const anonymous = new Values(module, { ...daemon.env, ...known });
    if (!(await isAllowed(anonymous, this.caller))) {
      throw new Refusal(
        anonymous.get('list') ? `access denied to ${name} from ${this.from}` : unknown,
        `rsync denied on module ${name} from ${this.from}`,
      );
    }
    if (anonymous.get('require tls') && !this.arrival.expectsTls)
      throw new Refusal(`module ${name} requires TLS: use rsyncs://`);
    this.checkOpen(anonymous);
    this.claimSlot(anonymous);
    const { user, access } = await this.logIn(anonymous, greeting);
    this.log(`rsync allowed access on module ${name} from ${this.from}`, true);
    const values = anonymous.with({ RSYNC_USER_NAME: user });
    const guest = { id, caller: this.caller, user, access, protocol: greeting.protocol, earlyInput };
    return new Stay(daemon, this.arrival, connection, values.with({ RSYNC_MODULE_PATH: values.get('path') }), guest);
  }

  private async logIn(values: Values, greeting: DaemonGreeting): Promise<Verdict> {
    const verdict = await authenticate(this.connection, values, greeting, this.daemon.accounts);
    const { user, failure } = verdict;
    const summary = `auth failed on module ${values.section.name}`;
    if (failure) throw new Refusal(summary, `${summary} from ${this.from}${user && ` for ${user}`}: ${failure}`);
    return verdict;
  }

  private async learnName(values: Values): Promise<void> {
    const { address, name } = this.caller;
    if (name === UNDETERMINED && values.get('reverse lookup'))
      this.caller = { address, name: await this.daemon.nameOf(address) };
  }

  /** A client shows only one line as the error, so the others go before it as the message of the day does. */
  private checkOpen(values: Values): void {
    const notice = readNotice(values, values.get('maintenance file'), this.log)?.filter((line) => line !== '');
    if (!notice && !this.daemon.isDraining) return;
    const last =
      notice?.pop() ?? `the daemon is ${notice ? 'down for maintenance' : 'shutting down'} -- try again later`;
    for (const line of notice ?? []) this.connection.writer.bytes(`${line}\n`);
    throw new Refusal(last, `turned away ${this.from}: ${notice ? 'maintenance' : 'shutting down'}`);
  }

  private claimSlot(values: Values): void {
    const limit = values.get('max connections');
    if (limit === 0) return;
    this.releaseSlot =
      limit > 0 ? this.daemon.slots.claim(outerPath(values, values.get('lock file')), limit) : undefined;
    if (this.releaseSlot) return;
    const summary = `max connections (${limit}) reached`;
    throw new Refusal(`${summary} -- try again later`, `${summary} on module ${values.section.name} from ${this.from}`);
  }

  private turnAway(failure: unknown): Promise<number> {
    const error = asSyncError(failure);
    // A health check, or a port scan, says nothing and is not worth a line.
    if (!(error instanceof ConnectionClosed && this.connection.bytesSent + this.connection.bytesReceived < 256)) {
      this.log(error instanceof Refusal ? error.detail : `${error.message} from ${this.from}`);
    }
    const isTellable = error instanceof Refusal || (error instanceof SyncError && error.exitCode === Exit.protocol);
    return this.part(
      [`${Reply.error}: ${isTellable ? error.message : 'the daemon cannot serve this request; its log says why'}`],
      error.exitCode,
    );
  }

  private async part(lines: ByteString[], exitCode: number): Promise<number> {
    const { connection } = this;
    const { input, output } = this.arrival.link;
    connection.writer.bytes(lines.map((line) => `${line}\n`).join(''));
    connection.flush();
    connection.hangUp();
    await connection.linger(PARTING_MILLISECONDS);
    connection.dispose();
    input.destroy();
    output.destroy();
    return exitCode;
  }
}

/** Undefined if there is no such file. One that exists and cannot be read counts as empty. */
function readNotice(values: Values, path: ByteString, log: Log): ByteString[] | undefined {
  try {
    return path ? linesOf(readTextFile(outerPath(values, path), TextLimits.short)) : undefined;
  } catch (error) {
    if (error instanceof UnfitText) log(error.message);
    return (error as NodeJS.ErrnoException).code === 'ENOENT' ? undefined : [];
  }
}
