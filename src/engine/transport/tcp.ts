import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { type ByteString, fromText, toBuffer, toText } from '../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import type { Environment } from '../options/option.ts';
import type { Settings } from '../options/settings.ts';
import { readPem } from '../storage/files/read-whole.ts';
import { reasonOf } from '../sys/errno.ts';
import { sizeThreadPool } from '../sys/thread-pool.ts';
import { trustedAuthorities } from './authorities.ts';
import { type Peer, spawnBytes, spawnPeer } from './peer.ts';
import { applySocketOptions } from './socket-options.ts';
import { socketPair } from './sockets.ts';

const MAX_PROXY_REPLY = 16 * 1024;
const PROXY = /^(?:([^:]*:.*)@)?(?:\[(.*)\]|([^:]+)):(\d{1,5})$/s;

/** For a program that has its own way to verify a daemon, and to tell it who is calling. */
export interface DaemonGuard {
  /** Gives the socket to speak on, or rejects. `byAuthority` starts TLS as for rsyncs://. */
  secure(socket: Socket, byAuthority: () => Promise<Socket>, signal: AbortSignal): Promise<Socket>;
  /** For the socket that `secure` last gave. */
  earlyInput(): Buffer;
}

export interface Dial {
  readonly host: ByteString;
  readonly port: number;
  readonly tls: boolean;
  readonly settings: Settings;
  readonly env: Environment;
  readonly signal: AbortSignal;
  readonly guard?: DaemonGuard | undefined;
  warn(message: ByteString): void;
}

/** Reaches a daemon: by RSYNC_CONNECT_PROG, through the proxy in RSYNC_PROXY, or directly. */
export async function dialDaemon(dial: Dial): Promise<Peer> {
  const { env, settings, host } = dial;
  // The name goes into a shell command or an HTTP request, where it must stay a name.
  if (!/^[\w.:%+~\x80-\xff-]+$/.test(host)) throw new UsageError(`Invalid remote host: "${host}"`);
  if (env.RSYNC_CONNECT_PROG && !dial.tls) {
    const command = env.RSYNC_CONNECT_PROG.replace(/%([H%])/g, (_, letter) => (letter === 'H' ? host : '%'));
    // Windows cannot give a program a socket for its standard input.
    if (IS_WINDOWS)
      return spawnPeer([command], env, { shell: true, onErrorLine: settings.capturesErrors ? dial.warn : undefined });
    // The command may be a daemon, which tells by the socket that it has one client, and from where.
    const [ours, theirs] = await socketPair();
    const child = spawnBytes([env.RSYNC_SHELL || '/bin/sh', '-c', command], env, {
      stdio: [theirs, theirs, settings.capturesErrors ? 'pipe' : 'inherit'],
    });
    theirs.destroy();
    child.stderr?.on('data', (chunk: Buffer) => dial.warn(chunk.toString('latin1').trimEnd()));
    child.on('error', (error) => ours.destroy(error));
    return socketPeer(ours);
  }
  const limit = new AbortController();
  const abort = () => limit.abort(dial.signal.reason);
  const expire = () => limit.abort(new SyncError(Exit.connectTimeout, `failed to connect to ${host}: timed out`));
  const timer = settings.connectTimeout > 0 ? globalThis.setTimeout(expire, settings.connectTimeout * 1000) : undefined;
  dial.signal.addEventListener('abort', abort);
  try {
    return socketPeer(await open({ ...dial, signal: limit.signal }));
  } catch (error) {
    limit.signal.throwIfAborted();
    throw error instanceof SyncError
      ? error
      : new SyncError(
          Exit.socket,
          `failed to connect to ${host}: ${reasonFor(error)}${dial.guard ? '' : adviceFor(error)}`,
        );
  } finally {
    clearTimeout(timer);
    dial.signal.removeEventListener('abort', abort);
  }
}

async function open(dial: Dial): Promise<Socket> {
  const { env, settings, signal } = dial;
  const [proxy, credentials, address, name, port] = PROXY.exec(env.RSYNC_PROXY ?? '') ?? [];
  if (env.RSYNC_PROXY && !proxy)
    throw new SyncError(Exit.socket, 'invalid proxy specification: should be [USER:PASS@]HOST:PORT');
  if (!isIP(dial.host) || proxy || settings.address) sizeThreadPool();
  const socket = connect({
    host: toText(address ?? name ?? dial.host),
    port: Number(port ?? dial.port),
    family: settings.ipFamily,
    localAddress: settings.address && (await addressOf(toText(settings.address), settings.ipFamily)),
    autoSelectFamilyAttemptTimeout: 2000,
    noDelay: true,
    allowHalfOpen: true,
    // Otherwise a link that dies in silence would be waited on for ever.
    keepAlive: true,
    keepAliveInitialDelay: 600_000,
  });
  try {
    await once(socket, 'connect', { signal });
    for (const complaint of applySocketOptions(socket, settings.socketOptions)) dial.warn(complaint);
    if (proxy) await tunnel(socket, dial, credentials);
    if (dial.guard) return await dial.guard.secure(socket, () => secure(socket, dial), signal);
    return dial.tls ? await secure(socket, dial) : socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

export async function addressOf(name: string, family: number | undefined): Promise<string> {
  return isIP(name) ? name : (await (await import('node:dns/promises')).lookup(name, { family })).address;
}

async function tunnel(
  socket: Socket,
  { host, port, signal }: Dial,
  credentials: ByteString | undefined,
): Promise<void> {
  const login = credentials ? `Proxy-Authorization: Basic ${toBuffer(credentials).toString('base64')}\r\n` : '';
  socket.write(`CONNECT ${host.includes(':') ? `[${host}]` : host}:${port} HTTP/1.0\r\n${login}\r\n`, 'latin1');
  let reply = '';
  while (!/\n\r?\n$/.test(reply) && reply.length < MAX_PROXY_REPLY && !socket.readableEnded) {
    // One byte at a time, so that nothing of the daemon's is taken.
    const byte: Buffer | null = socket.read(1);
    if (byte) reply += byte.toString('latin1');
    else await Promise.race([once(socket, 'readable', { signal }), once(socket, 'end', { signal })]);
  }
  if (!/^HTTP\/\S+ +2.*\n\r?\n$/s.test(reply)) {
    throw new SyncError(Exit.socket, `bad response from proxy -- ${reply.split(/[\r\n]/, 1)[0]?.slice(0, 200)}`);
  }
}

/** The variables are those of rsync-ssl. The daemon's certificate and name are always verified. */
async function secure(socket: Socket, { host, env, signal }: Dial): Promise<Socket> {
  const tls = await import('node:tls');
  const read = (path: ByteString | undefined) => (path ? readPem(path) : undefined);
  const secured = tls.connect({
    socket,
    host: toText(host),
    servername: isIP(host) ? undefined : toText(host),
    ca: trustedAuthorities(env),
    cert: read(env.RSYNC_SSL_CERT),
    key: read(env.RSYNC_SSL_KEY || env.RSYNC_SSL_CERT),
    rejectUnauthorized: true,
  });
  await once(secured, 'secureConnect', { signal });
  return secured;
}

function socketPeer(socket: Socket): Peer {
  const closed = new Promise((resolve) => socket.on('close', resolve).on('error', resolve));
  return {
    link: { input: socket, output: socket },
    async close(patience) {
      socket.end().resume();
      await Promise.race([closed, setTimeout(patience, undefined, { ref: false })]);
      socket.destroy();
      return undefined;
    },
  };
}

function adviceFor(error: unknown): ByteString {
  const { code = '' } = error as NodeJS.ErrnoException;
  if (/SELF_SIGNED|^UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code))
    return "; if you trust it, set RSYNC_SSL_CA_CERT to a copy of that certificate or of its authority's";
  return /^ERR_SSL_(WRONG_VERSION|PACKET_LENGTH)/.test(code)
    ? '; this port has no TLS: use rsync://, or the TLS port'
    : '';
}

function reasonFor(error: unknown): ByteString {
  const first: NodeJS.ErrnoException = error instanceof AggregateError ? error.errors[0] : error;
  // OpenSSL's message wraps its reason in addresses and source files.
  if ('library' in first && 'reason' in first) return `TLS: ${first.reason}`;
  return first.syscall === 'getaddrinfo' ? 'Name or service not known' : fromText(reasonOf(first)).trim();
}
