import { type ChildProcess, fork } from 'node:child_process';
import type { Socket } from 'node:net';
import type { ByteString } from '../engine/core/bytes.ts';
import type { Log } from '../engine/report/screen.ts';
import { withoutDebugger } from '../engine/sys/debugger.ts';
import { ClientRefusal, type JailSettings } from './module.ts';
import type { DaemonMessage, TransferOutcome, TransferRequest, WorkerMessage } from './worker/messages.ts';

/** What became of a transfer whose worker died. */
const LOST: TransferOutcome = { exitCode: -1, bytesSent: 0, bytesReceived: 0 };

/** One worker process, as the daemon sees it. */
export class WorkerProcess {
  /** Clients that it serves or has been promised to. */
  load = 0;
  readonly ready: Promise<ByteString | undefined>;
  readonly gone: Promise<void>;
  idleTimer: NodeJS.Timeout | undefined;
  private isGone = false;
  private readonly child: ChildProcess;
  private readonly transfers = new Map<
    number,
    { readonly log: Log; readonly finish: (outcome: TransferOutcome) => void }
  >();

  constructor(
    readonly key: string,
    readonly jail: JailSettings,
    program: URL,
  ) {
    // Certificates are slow to load, and only a store has a use for them.
    const wanted = jail.provider ? process.env : { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
    // A worker has no use for a variable that is not UTF-8, which Node would pass on misspelled.
    const env = Object.fromEntries(Object.entries(wanted).filter(([, value]) => !value?.includes('\ufffd')));
    // In a process group of its own, so that a signal meant for the daemon lets it drain.
    const child = fork(program, {
      env,
      execArgv: withoutDebugger(),
      detached: true,
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    this.child = child;
    this.gone = new Promise((resolve) =>
      child
        .on('close', resolve)
        .on('exit', () => child.connected || resolve())
        .on('error', () => child.pid ?? resolve()),
    );
    this.ready = new Promise((resolve, reject) => {
      child.on('message', (message: WorkerMessage) => {
        if (message.type === 'ready') resolve(message.warning);
        else if (message.type === 'failed') reject(new ClientRefusal(message.message, message.detail));
        else if (message.type === 'log')
          for (const line of message.lines) this.transfers.get(message.id)?.log(String(line));
        else this.transfers.get(message.id)?.finish(message.outcome);
      });
      void this.gone.then(() => {
        this.isGone = true;
        reject(new ClientRefusal('fork failed', 'a worker could not be started'));
        for (const { finish } of this.transfers.values()) finish(LOST);
      });
    });
    this.send({ type: 'enter', jail });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  get ending(): string {
    const { signalCode, exitCode } = this.child;
    return signalCode === 'SIGKILL' ? 'SIGKILL, as when memory runs out' : (signalCode ?? `exit code ${exitCode}`);
  }

  /** The sockets are the worker's from now on. */
  async serve(
    id: number,
    request: TransferRequest,
    socket: Socket,
    converter: Socket | undefined,
    log: Log,
  ): Promise<TransferOutcome> {
    const finished = new Promise<TransferOutcome>((finish) => this.transfers.set(id, { log, finish }));
    if (converter) this.send({ type: 'converter', id }, converter);
    this.send({ type: 'transfer', id, request }, socket);
    const outcome = this.isGone ? LOST : await finished;
    this.transfers.delete(id);
    return outcome;
  }

  /** It ends what it is doing, cleans up and exits. */
  stop(): Promise<void> {
    clearTimeout(this.idleTimer);
    if (this.child.connected) this.child.disconnect();
    return this.gone;
  }

  private send(message: DaemonMessage, socket?: Socket): void {
    this.child.send(message, socket, (error) => error && socket?.destroy());
  }
}
