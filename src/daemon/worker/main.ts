import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { createStatistics } from '../../engine/core/events.ts';
import type { Environment } from '../../engine/options/option.ts';
import { openStorage } from '../../engine/storage/open.ts';
import { SharedFiles } from '../../engine/storage/shared-files.ts';
import { descriptorOf, stopReading } from '../../engine/transport/sockets.ts';
import { Refusal } from '../module.ts';
import { convertedAccounts } from './accounts.ts';
import { enterCell, type Quarters } from './jail.ts';
import type { Cell, Order, Report, Visit } from './messages.ts';
import { serveVisit } from './transfer.ts';

/** Closing a socket with unread input resets it, which could cost the client our last bytes. */
const LINGER_MILLISECONDS = 5000;

export type Serve = typeof serveVisit;

/** A worker process: enters one cell, and serves the clients that the daemon hands it until the daemon lets go. */
export class Worker {
  private quarters: Quarters | undefined;
  private readonly stopping = new AbortController();
  private readonly converters = new Map<number, Socket>();
  private readonly visits = new Set<Promise<void>>();
  private readonly shared = new SharedFiles();
  private readonly umask = process.umask();

  constructor(
    private readonly env: Environment,
    private readonly serveClient: Serve = serveVisit,
  ) {
    setMaxListeners(0, this.stopping.signal);
  }

  start(): void {
    process.on('message', (order: Order, socket) => this.obey(order, socket as Socket | undefined));
    for (const event of ['disconnect', 'SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1'])
      process.on(event, () => void this.stop());
  }

  private obey(order: Order, socket: Socket | undefined): void {
    socket?.on('error', () => socket.destroy());
    if (order.type === 'enter') void this.enter(order.cell);
    else if (order.type === 'visit') {
      const work = this.serve(order.id, order.visit, socket).finally(() => this.visits.delete(work));
      this.visits.add(work);
    } else if (socket) {
      stopReading(socket);
      this.converters.set(order.id, socket);
    }
  }

  private async enter(cell: Cell): Promise<void> {
    try {
      this.quarters = await enterCell(cell, openStorage());
      report({ type: 'ready', warning: this.quarters.warning });
    } catch (error) {
      const { message } = asSyncError(error);
      report({ type: 'unfit', message, detail: error instanceof Refusal ? error.detail : message });
    }
  }

  private async serve(id: number, visit: Visit, socket: Socket | undefined): Promise<void> {
    const { env, umask } = this;
    let opened: Quarters | undefined;
    const helper = this.converters.get(id);
    const log = (line: string) => report({ type: 'log', id, line });
    let result = { exitCode: Exit.socket as number, statistics: createStatistics() };
    try {
      const converter = helper && convertedAccounts(descriptorOf(helper));
      opened = this.quarters?.open && (await this.quarters.open());
      const quarters = opened ?? this.quarters;
      const shared = this.visits.size > 0 && !opened ? this.shared : undefined;
      if (socket) socket.allowHalfOpen = true;
      if (socket && quarters)
        result = await this.serveClient(socket, visit, {
          quarters,
          env,
          umask,
          log,
          converter,
          shared,
          signal: this.stopping.signal,
        });
    } catch (error) {
      log(asSyncError(error).message);
    }
    opened?.storage.close?.();
    const { bytesSent, bytesReceived } = result.statistics;
    report({ type: 'done', id, outcome: { exitCode: result.exitCode, bytesSent, bytesReceived } });
    this.converters.delete(id);
    helper?.destroy();
    if (socket && !socket.destroyed) await hangUp(socket);
  }

  private async stop(): Promise<void> {
    this.stopping.abort(new SyncError(Exit.signal, 'the daemon is shutting down'));
    await Promise.all(this.visits);
    process.exit(Exit.ok);
  }
}

function report(message: Report): void {
  if (process.connected) process.send?.(message, undefined, undefined, () => {});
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
