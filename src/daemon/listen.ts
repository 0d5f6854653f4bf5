import { once } from 'node:events';
import { type AddressInfo, createServer, type ListenOptions, type Server } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { toText } from '../engine/core/bytes.ts';
import { clock } from '../engine/core/clock.ts';
import { Exit, SyncError, UsageError } from '../engine/core/errors.ts';
import { assumeIdentity } from '../engine/storage/identity.ts';
import { reasonOf } from '../engine/sys/errno.ts';
import { addressOf } from '../engine/transport/tcp.ts';
import { DAEMON_PORT, TLS_PORT } from '../engine/wire/daemon.ts';
import { plainAddress } from './access/host-pattern.ts';
import { ClientConnection } from './client-connection.ts';
import { SectionValues } from './config/section.ts';
import type { Daemon } from './daemon.ts';
import { claimPidFile } from './locks.ts';
import { daemonIdentity } from './module.ts';

const FIRST_INHERITED_FD = 3;
const POLL_MILLISECONDS = 50;
/** After the drain, for the workers to clean up and the last hooks to run. */
const CLEANUP_MILLISECONDS = 10_000;
const SOCKET_OPTIONS = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 600_000,
  pauseOnConnect: true,
};
const BIND_ADVICE: Partial<Record<string, string>> = {
  EACCES: '; start as root, or choose a port above 1023',
  EADDRINUSE: '; stop the program that has it, such as another rsync daemon, or choose another port',
  EADDRNOTAVAIL: '; choose an address that this machine has',
};

type Endpoint = { readonly where: ListenOptions | { fd: number }; readonly tls: boolean };

export interface Listening {
  readonly ports: readonly number[];
  /** Resolves when the daemon has stopped. */
  drain(): Promise<void>;
}

export async function listen(daemon: Daemon, version: string): Promise<Listening> {
  const globals = new SectionValues(daemon.load().globals, daemon.env);
  const pidFile = globals.get('pid file');
  const releasePidFile = pidFile ? claimPidFile(pidFile) : undefined;
  const servers: Server[] = [];
  try {
    for (const endpoint of inheritedEndpoints(daemon) ?? (await configuredEndpoints(daemon, globals))) {
      let boundTo: string | undefined;
      let expectsTls = endpoint.tls;
      const server = createServer(SOCKET_OPTIONS, (socket) => {
        const address = plainAddress(socket.remoteAddress ?? '0.0.0.0');
        const link = { input: socket, output: socket };
        void new ClientConnection(daemon, { link, socket, address, boundTo, expectsTls }).run();
      });
      servers.push(await bind(server, endpoint.where, daemon));
      const bound = server.address();
      if (bound && typeof bound !== 'string') {
        boundTo = plainAddress(bound.address);
        expectsTls ||= bound.port === tlsPortOf(globals);
      }
      daemon.log(
        `kitesync ${version} starting, listening on port ${typeof bound === 'string' ? bound : bound?.port}${expectsTls ? ' for TLS' : ''}`,
        true,
      );
    }
    const metrics = globals.get('metrics address');
    if (metrics) servers.push(await bind(await daemon.metrics.createServer(), metricsAddress(metrics), daemon));
    dropPrivileges(daemon, globals);
  } catch (error) {
    for (const server of servers) server.close();
    releasePidFile?.();
    throw error;
  }

  const drain = async () => {
    daemon.isDraining = true;
    daemon.log(`draining: ${daemon.connections - daemon.pending} transfers are running`, true);
    await whileBusy(daemon, globals.get('drain timeout') * 1000);
    for (const server of servers) server.close();
    await Promise.race([daemon.pool.close(), setTimeout(CLEANUP_MILLISECONDS, undefined, { ref: false })]);
    await whileBusy(daemon, CLEANUP_MILLISECONDS);
    releasePidFile?.();
    daemon.log('stopped', true);
  };
  return { ports: servers.map((server) => (server.address() as AddressInfo).port), drain };
}

/** Under `daemon chroot` the daemon stays root, since each worker and hook must still enter it. */
export function dropPrivileges({ accounts }: Daemon, globals: SectionValues): void {
  const { uid, groups } = daemonIdentity(globals, accounts);
  if (!globals.get('daemon chroot')) assumeIdentity(uid, groups);
}

async function whileBusy(daemon: Daemon, milliseconds: number): Promise<void> {
  const deadline = clock() + milliseconds;
  while (daemon.connections > daemon.pending && clock() < deadline) await setTimeout(POLL_MILLISECONDS);
}

/** The sockets that systemd has opened. One named `tls` is for TLS, as is any on the `tls port`. */
function inheritedEndpoints({ env }: Daemon): Endpoint[] | undefined {
  if (Number(env.LISTEN_PID) !== process.pid || !(Number(env.LISTEN_FDS) > 0)) return undefined;
  const names = env.LISTEN_FDNAMES?.split(':') ?? [];
  return Array.from({ length: Number(env.LISTEN_FDS) }, (_, index) => ({
    where: { fd: FIRST_INHERITED_FD + index },
    tls: names[index] === 'tls',
  }));
}

async function configuredEndpoints({ options }: Daemon, globals: SectionValues): Promise<Endpoint[]> {
  const { ipFamily } = options;
  const named = options.address ?? globals.get('address');
  const host = named ? await addressOf(toText(named), ipFamily) : ipFamily && (ipFamily === 4 ? '0.0.0.0' : '::');
  const endpoint = (port: number, tls: boolean) => ({
    where: { host, port, ipv6Only: ipFamily === 6, backlog: globals.get('listen backlog') },
    tls,
  });
  const plain = endpoint(options.port ?? (globals.get('port') || DAEMON_PORT), false);
  const tlsPort = tlsPortOf(globals);
  if (tlsPort === undefined) return [plain];
  return [...(tlsPort === plain.where.port ? [] : [plain]), endpoint(tlsPort, true)];
}

function tlsPortOf(globals: SectionValues): number | undefined {
  return globals.get('tls certificate') ? globals.get('tls port') || TLS_PORT : undefined;
}

function metricsAddress(text: string): ListenOptions {
  const [, host = '127.0.0.1', port] = /^(?:\[?(.+?)\]?:)?(\d{1,5})$/.exec(text) ?? [];
  if (!port) throw new UsageError(`metrics address: "${text}" is not PORT or HOST:PORT`);
  return { host, port: Number(port) };
}

async function bind(server: Server, where: Endpoint['where'], daemon: Daemon): Promise<Server> {
  try {
    await once(server.listen(where), 'listening');
  } catch (error) {
    const place = 'fd' in where ? `descriptor ${where.fd}` : `port ${where.port}`;
    const advice = BIND_ADVICE[(error as NodeJS.ErrnoException).code ?? ''] ?? '';
    throw new SyncError(Exit.socket, `unable to bind any inbound sockets on ${place}: ${reasonOf(error)}${advice}`);
  }
  return server.on('error', (error) => daemon.log(`accept failed: ${reasonOf(error)}`));
}
