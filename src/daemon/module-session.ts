import type { Socket } from 'node:net';
import { availableParallelism } from 'node:os';
import { finished } from 'node:stream/promises';
import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import type { Link } from '../engine/core/link.ts';
import type { Connection } from '../engine/transfer/connection/connection.ts';
import { socketPair, stopReading } from '../engine/transport/sockets.ts';
import { Reply } from '../engine/wire/daemon.ts';
import type { AuthResult } from './access/auth.ts';
import type { ClientHost } from './access/hosts.ts';
import { readArguments } from './access/request.ts';
import type { SectionValues } from './config/section.ts';
import type { Daemon, IncomingLink } from './daemon.ts';
import { Hooks } from './hooks.ts';
import { ClientRefusal, jailFor, type ModulePolicy, policyFor, refusal } from './module.ts';
import type { TransferOutcome, TransferRequest } from './worker/messages.ts';
import type { WorkerProcess } from './worker-process.ts';

const DEFAULT_WORKERS = Math.min(8, availableParallelism());
const RELAY_END_MILLISECONDS = 5000;
/** A client can end its transfer with any number, and each would be a series of its own. */
const COUNTED_CODES: readonly number[] = [-1, ...Object.values(Exit)];

/** A client that has been let into a module, with the module's values for it. */
export interface ClientLogin extends Pick<AuthResult, 'user' | 'access'> {
  readonly incoming: IncomingLink;
  readonly connection: Connection;
  readonly values: SectionValues;
  readonly id: number;
  readonly host: ClientHost;
  readonly protocol: number;
  readonly earlyInput: Buffer | undefined;
  readonly pass: ByteString | undefined;
}

/** What follows a login: the hooks, and the transfer in a worker. Throws only while the client can be told in plain text. */
export async function serveModule(daemon: Daemon, login: ClientLogin): Promise<number> {
  const { incoming, connection, values, id, host, user, protocol, pass } = login;
  const { metrics, pool } = daemon;
  const hooks = new Hooks(values, daemon.accounts, daemon.output);
  const log = daemon.logs.for(values, id);
  const labels = { module: values.section.name };
  let worker: WorkerProcess | undefined;
  let exitCode: number = Exit.startClient;
  metrics.add('module_connections_total', 1, labels);
  metrics.add('module_connections', 1, labels);
  try {
    await hooks.early(login.earlyInput);
    const policy = policyFor(values, login.access, log);
    const jail = jailFor(values, daemon.accounts, policy.writable);
    if (jail.memoryOf && daemon.isSingle)
      throw new ClientRefusal('"fs = memory" needs a daemon that keeps running, not one for each connection');
    const workers = jail.memoryOf ? 1 : values.get('workers') || DEFAULT_WORKERS;
    worker = await pool.acquire(jail, workers, daemon.log, daemon.options.verbosity > 0 ? log : undefined);
    const outcome = await handOver(worker, await prepare(policy));
    exitCode = outcome.exitCode;
    metrics.add('transfers_total', 1, { ...labels, code: COUNTED_CODES.includes(exitCode) ? `${exitCode}` : 'other' });
    metrics.add('sent_bytes_total', Number(outcome.bytesSent), labels);
    metrics.add('received_bytes_total', Number(outcome.bytesReceived), labels);
    return exitCode < 0 ? Exit.crashed : exitCode;
  } finally {
    metrics.add('module_connections', -1, labels);
    // A pair of hooks most often mounts and unmounts the module.
    if (worker) await pool.release(worker, hooks.has('early exec') && hooks.has('post-xfer exec'));
    await hooks.after(exitCode).catch((error) => log(asSyncError(error).message));
  }

  async function prepare(policy: ModulePolicy): Promise<TransferRequest> {
    connection.writer.bytes(`${Reply.ok}\n`);
    const seconds = values.get('handshake timeout');
    const expire = () => connection.fail(refusal('timeout', `the request took more than ${seconds} seconds`));
    const timer = seconds > 0 ? setTimeout(expire, seconds * 1000) : undefined;
    const reading = readArguments(connection, protocol, policy.name, values.get('charset'));
    const { options, asked, paths } = await reading.finally(() => clearTimeout(timer));
    const rejection = await hooks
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
  async function handOver(worker: WorkerProcess, request: TransferRequest): Promise<TransferOutcome> {
    const { socket, link } = incoming;
    const converter = await hooks.startConverter();
    const [near, far] = socket ? [undefined, socket] : await socketPair();
    const unread = connection.release().toString('latin1');
    stopReading(far);
    const relayed = near && relay(link, near);
    const outcome = await worker.serve(id, { ...request, unread }, far, converter, log);
    far.destroy();
    await relayed;
    setTimeout(() => link.input.destroy(), RELAY_END_MILLISECONDS).unref();
    return outcome;
  }
}

async function relay({ input, output }: Link, near: Socket): Promise<void> {
  input
    .on('close', () => near.end())
    .pipe(near)
    .on('error', () => output.end());
  near.pipe(output).on('close', () => near.destroy());
  await finished(output, { readable: false }).catch(() => {});
  input.unpipe(near).resume();
  near.destroy();
}
