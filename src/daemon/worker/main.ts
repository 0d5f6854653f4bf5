import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { processUmask } from '../../cli/process.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { createStatistics } from '../../engine/core/events.ts';
import type { Environment } from '../../engine/options/option.ts';
import type { Log } from '../../engine/report/screen.ts';
import { openStorage } from '../../engine/storage/open.ts';
import { SharedFiles } from '../../engine/storage/shared-files.ts';
import { descriptorOf, stopReading } from '../../engine/transport/sockets.ts';
import { ClientRefusal } from '../module.ts';
import { convertedAccounts } from './accounts.ts';
import { enterJail, type Jail } from './jail.ts';
import type { DaemonMessage, JailSettings, TransferRequest, WorkerMessage } from './messages.ts';
import { serveTransfer } from './transfer.ts';

/** Closing a socket with unread input resets it, which could cost the client our last bytes. */
const LINGER_MILLISECONDS = 5000;

export type ServeTransfer = typeof serveTransfer;

/** A worker process: enters one jail, and serves the clients that the daemon hands it until the daemon lets go. */
export class DaemonWorker {
  private jail: Jail | undefined;
  private readonly stopping = new AbortController();
  private readonly converters = new Map<number, Socket>();
  private readonly transfers = new Set<Promise<void>>();
  private readonly shared = new SharedFiles();
  private readonly umask = processUmask();

  constructor(
    private readonly env: Environment,
    private readonly serveClient: ServeTransfer = serveTransfer,
  ) {
    setMaxListeners(0, this.stopping.signal);
  }

  start(): void {
    process.on('message', (message: DaemonMessage, socket) => this.receive(message, socket as Socket | undefined));
    for (const event of ['disconnect', 'SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1'])
      process.on(event, () => void this.stop());
  }

  private receive(message: DaemonMessage, socket: Socket | undefined): void {
    socket?.on('error', () => socket.destroy());
    if (message.type === 'enter') void this.enter(message.jail);
    else if (message.type === 'transfer') {
      const work = this.serve(message.id, message.request, socket).finally(() => this.transfers.delete(work));
      this.transfers.add(work);
    } else if (socket) {
      stopReading(socket);
      this.converters.set(message.id, socket);
    }
  }

  private async enter(jail: JailSettings): Promise<void> {
    try {
      this.jail = await enterJail(jail, openStorage(), this.stopping.signal);
      report({ type: 'ready', warning: this.jail.warning });
    } catch (error) {
      const { message } = asSyncError(error);
      report({ type: 'failed', message, detail: error instanceof ClientRefusal ? error.detail : message });
    }
  }

  private async serve(id: number, request: TransferRequest, socket: Socket | undefined): Promise<void> {
    const { env, umask } = this;
    let opened: Jail | undefined;
    const helper = this.converters.get(id);
    const { log, flush } = gatheringLog(id);
    let result = { exitCode: Exit.socket as number, statistics: createStatistics() };
    try {
      const converter = helper && convertedAccounts(descriptorOf(helper));
      opened = this.jail?.open && (await this.jail.open());
      const jail = opened ?? this.jail;
      const shared = this.transfers.size > 0 && !opened ? this.shared : undefined;
      if (socket && jail) {
        socket.allowHalfOpen = true;
        const { signal } = this.stopping;
        result = await this.serveClient(socket, request, { jail, env, umask, log, converter, shared, signal });
      }
    } catch (error) {
      log(asSyncError(error).message);
    }
    await opened?.storage.close?.();
    const { bytesSent, bytesReceived } = result.statistics;
    flush();
    report({ type: 'done', id, outcome: { exitCode: result.exitCode, bytesSent, bytesReceived } });
    this.converters.delete(id);
    helper?.destroy();
    if (socket && !socket.destroyed) await hangUp(socket);
  }

  private async stop(): Promise<void> {
    this.stopping.abort(new SyncError(Exit.signal, 'the daemon is shutting down'));
    await Promise.all(this.transfers);
    process.exit(Exit.ok);
  }
}

function report(message: WorkerMessage): void {
  if (process.connected) process.send?.(message, undefined, undefined, () => {});
}

/** A message for each line would cost more than the file that the line tells of. */
function gatheringLog(id: number): { log: Log; flush(): void } {
  const lines: ByteString[] = [];
  const flush = () => lines.length > 0 && report({ type: 'log', id, lines: lines.splice(0) });
  return { log: (line) => lines.push(line) === 1 && setImmediate(flush), flush };
}

function hangUp(socket: Socket): Promise<void> {
  const timer = setTimeout(() => socket.destroy(), LINGER_MILLISECONDS);
  return new Promise((resolve) =>
    socket
      .end()
      .resume()
      .on('close', () => resolve(clearTimeout(timer))),
  );
}
