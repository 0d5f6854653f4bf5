import type { Socket } from 'node:net';
import { availableParallelism } from 'node:os';
import { finished } from 'node:stream/promises';
import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import type { Log } from '../engine/report/screen.ts';
import type { Connection } from '../engine/transfer/connection/connection.ts';
import { socketPair, stopReading } from '../engine/transport/sockets.ts';
import { Reply } from '../engine/wire/daemon.ts';
import type { AuthResult } from './access/auth.ts';
import type { ClientHost } from './access/hosts.ts';
import { readArguments } from './access/request.ts';
import type { SectionValues } from './config/section.ts';
import type { Daemon, IncomingLink } from './daemon.ts';
import { Hooks } from './hooks.ts';
import { ClientRefusal, jailFor, policyFor, refusal } from './module.ts';
import type { ModulePolicy, TransferOutcome, TransferRequest } from './worker/messages.ts';
import type { WorkerProcess } from './worker-process.ts';

const DEFAULT_WORKERS = Math.min(8, availableParallelism());
const RELAY_END_MILLISECONDS = 5000;
/** A client can end its transfer with any number, and each would be a series of its own. */
const COUNTED_CODES: readonly number[] = [-1, ...Object.values(Exit)];

/** A client that has been let into a module. */
export interface ClientLogin extends Pick<AuthResult, 'user' | 'access'> {
  readonly id: number;
  readonly host: ClientHost;
  readonly protocol: number;
  readonly earlyInput: Buffer | undefined;
  readonly pass: ByteString | undefined;
}

/** What follows a login: the module's hooks, and the transfer in a worker. */
export class ModuleSession {
  private readonly hooks: Hooks;
  private readonly log: Log;

  constructor(
    private readonly daemon: Daemon,
    private readonly incoming: IncomingLink,
    private readonly connection: Connection,
    private readonly values: SectionValues,
    private readonly login: ClientLogin,
  ) {
    this.hooks = new Hooks(values, daemon.accounts, daemon.output);
    this.log = daemon.logs.for(values, login.id);
  }

  /** Throws only while the client can still be told why in plain text. */
  async run(): Promise<number> {
    const { daemon, values, hooks, log } = this;
    let worker: WorkerProcess | undefined;
    let exitCode: number = Exit.startClient;
    const labels = { module: values.section.name };
    daemon.metrics.add('module_connections_total', 1, labels);
    daemon.metrics.add('module_connections', 1, labels);
    try {
      await hooks.early(this.login.earlyInput);
      const policy = policyFor(values, this.login.access, log);
      const jail = jailFor(values, daemon.accounts, policy.writable);
      if (jail.memoryOf && daemon.isSingle)
        throw new ClientRefusal('"fs = memory" needs a daemon that keeps running, not one for each connection');
      const workers = jail.memoryOf ? 1 : values.get('workers') || DEFAULT_WORKERS;
      worker = await daemon.pool.acquire(jail, workers, daemon.log, daemon.options.verbosity > 0 ? log : undefined);
      const outcome = await this.handOver(worker, await this.prepare(policy));
      this.count(outcome);
      exitCode = outcome.exitCode;
      return exitCode < 0 ? Exit.crashed : exitCode;
    } finally {
      daemon.metrics.add('module_connections', -1, labels);
      // A pair of hooks most often mounts and unmounts the module.
      if (worker) await daemon.pool.release(worker, hooks.has('early exec') && hooks.has('post-xfer exec'));
      await hooks.after(exitCode).catch((error) => log(asSyncError(error).message));
    }
  }

  private async prepare(policy: ModulePolicy): Promise<TransferRequest> {
    const { connection, values, daemon } = this;
    const { id, host, user, protocol, pass } = this.login;
    connection.writer.bytes(`${Reply.ok}\n`);
    const seconds = values.get('handshake timeout');
    const expire = () => connection.fail(refusal('timeout', `the request took more than ${seconds} seconds`));
    const timer = seconds > 0 ? setTimeout(expire, seconds * 1000) : undefined;
    const reading = readArguments(connection, protocol, policy.name, values.get('charset'));
    const { options, asked, paths } = await reading.finally(() => clearTimeout(timer));
    const rejection = await this.hooks
      .before(asked.join(' '), [...options, '.', ...paths.map((path) => path || '.')])
      .catch((error): ByteString[] => [asSyncError(error).message]);
    await connection.drain();
    return {
      policy,
      client: { a: host.address, h: host.name, m: policy.name, P: values.get('path'), u: user, p: `${id}` },
      pass,
      protocol,
      options,
      paths,
      unread: '',
      rejection,
      logFormat: daemon.options.logFormat ?? (values.get('transfer logging') ? values.get('log format') : undefined),
      bandwidthLimit: daemon.options.bandwidthLimit ?? 0,
    };
  }

  /** A plain socket goes to the worker itself. TLS and pipes cannot, so their bytes are relayed. */
  private async handOver(worker: WorkerProcess, request: TransferRequest): Promise<TransferOutcome> {
    const { socket, link } = this.incoming;
    const converter = await this.hooks.startConverter();
    const [near, far] = socket ? [undefined, socket] : await socketPair();
    const unread = this.connection.release().toString('latin1');
    stopReading(far);
    const relayed = near && this.relay(near);
    const outcome = await worker.serve(this.login.id, { ...request, unread }, far, converter, this.log);
    far.destroy();
    await relayed;
    setTimeout(() => link.input.destroy(), RELAY_END_MILLISECONDS).unref();
    return outcome;
  }

  private async relay(near: Socket): Promise<void> {
    const { input, output } = this.incoming.link;
    input
      .on('close', () => near.end())
      .pipe(near)
      .on('error', () => output.end());
    near.pipe(output).on('close', () => near.destroy());
    await finished(output, { readable: false }).catch(() => {});
    input.unpipe(near).resume();
    near.destroy();
  }

  private count({ exitCode, bytesSent, bytesReceived }: TransferOutcome): void {
    const { metrics } = this.daemon;
    const module = this.values.section.name;
    metrics.add('transfers_total', 1, { module, code: COUNTED_CODES.includes(exitCode) ? `${exitCode}` : 'other' });
    metrics.add('sent_bytes_total', Number(bytesSent), { module });
    metrics.add('received_bytes_total', Number(bytesReceived), { module });
  }
}
