import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { environmentBytes, processUmask } from '../../cli/process.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { createStatistics } from '../../engine/core/events.ts';
import type { Log } from '../../engine/report/screen.ts';
import { loadStorage, openStorage } from '../../engine/storage/open.ts';
import { SharedFiles } from '../../engine/storage/shared-files.ts';
import { disableDebugger } from '../../engine/sys/debugger.ts';
import { claimThreadPool } from '../../engine/sys/thread-pool.ts';
import { descriptorOf, stopReading } from '../../engine/transport/sockets.ts';
import { ClientRefusal, type JailSettings } from '../module.ts';
import { convertedAccounts } from './accounts.ts';
import { enterJail, type Jail } from './jail.ts';
import type { DaemonMessage, TransferRequest, WorkerMessage } from './messages.ts';
import { serveTransfer } from './transfer.ts';

/** Closing a socket with unread input resets it, which could cost the client our last bytes. */
const LINGER_MILLISECONDS = 5000;

export type ServeTransfer = typeof serveTransfer;

/** A worker process: enters one jail, and serves the clients that the daemon hands it until the daemon lets go. */
export async function runWorker(serveClient: ServeTransfer = serveTransfer): Promise<void> {
  disableDebugger();
  claimThreadPool();
  await loadStorage();
  const [env, umask] = [environmentBytes(), processUmask()];
  const stopping = new AbortController();
  const converters = new Map<number, Socket>();
  const transfers = new Set<Promise<void>>();
  const sharedFiles = new SharedFiles();
  let entered: Jail | undefined;
  setMaxListeners(0, stopping.signal);
  process.on('message', (message: DaemonMessage, socket) => receive(message, socket as Socket | undefined));
  for (const event of ['disconnect', 'SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1']) process.on(event, () => void stop());

  function receive(message: DaemonMessage, socket: Socket | undefined): void {
    socket?.on('error', () => socket.destroy());
    if (message.type === 'enter') void enter(message.jail);
    else if (message.type === 'transfer') {
      const work = serve(message.id, message.request, socket).finally(() => transfers.delete(work));
      transfers.add(work);
    } else if (socket) {
      stopReading(socket);
      converters.set(message.id, socket);
    }
  }

  async function enter(jail: JailSettings): Promise<void> {
    try {
      entered = await enterJail(jail, openStorage(), stopping.signal);
      report({ type: 'ready', warning: entered.warning });
    } catch (error) {
      const { message } = asSyncError(error);
      report({ type: 'failed', message, detail: error instanceof ClientRefusal ? error.detail : message });
    }
  }

  async function serve(id: number, request: TransferRequest, socket: Socket | undefined): Promise<void> {
    let opened: Jail | undefined;
    const helper = converters.get(id);
    const { log, flush } = gatheringLog(id);
    let result = { exitCode: Exit.socket as number, statistics: createStatistics() };
    try {
      const converter = helper && convertedAccounts(descriptorOf(helper));
      opened = entered?.open && (await entered.open());
      const jail = opened ?? entered;
      const shared = transfers.size > 0 && !opened ? sharedFiles : undefined;
      if (socket && jail) {
        socket.allowHalfOpen = true;
        const { signal } = stopping;
        result = await serveClient(socket, request, { jail, env, umask, log, converter, shared, signal });
      }
    } catch (error) {
      log(asSyncError(error).message);
    }
    await opened?.storage.close?.();
    const { bytesSent, bytesReceived } = result.statistics;
    flush();
    report({ type: 'done', id, outcome: { exitCode: result.exitCode, bytesSent, bytesReceived } });
    converters.delete(id);
    helper?.destroy();
    if (socket && !socket.destroyed) await hangUp(socket);
  }

  async function stop(): Promise<void> {
    stopping.abort(new SyncError(Exit.signal, 'the daemon is shutting down'));
    await Promise.all(transfers);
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
