import type { Log } from '../engine/report/screen.ts';
import { ClientRefusal, type JailSettings } from './module.ts';
import { WorkerProcess } from './worker-process.ts';

export const WORKER_PROGRAM = new URL('./daemon-worker.js', import.meta.url);
/** Of all jails together. */
const MAX_WORKERS = 256;
const IDLE_MILLISECONDS = 60_000;

/** Keeps a few workers for each jail that is in use, starting them as clients come. */
export class WorkerPool {
  private readonly workers = new Set<WorkerProcess>();
  started = 0;
  died = 0;

  constructor(
    private readonly program: URL,
    private readonly stopsIdle: boolean,
  ) {}

  get size(): number {
    return this.workers.size;
  }

  /** Give the worker back with `release`. `limit` is the most workers for one jail. */
  async acquire(jail: JailSettings, limit: number, log: Log, onStart?: Log): Promise<WorkerProcess> {
    const key = JSON.stringify(jail);
    const own = [...this.workers].filter((worker) => worker.key === key).sort((a, b) => a.load - b.load);
    const [lightest] = own;
    const isNew = !lightest || (lightest.load > 0 && own.length < limit && this.workers.size < MAX_WORKERS);
    const worker = isNew ? this.start(key, jail, log) : lightest;
    worker.load++;
    clearTimeout(worker.idleTimer);
    try {
      const warning = await worker.ready;
      if (isNew && warning) log(warning);
      if (isNew) onStart?.(`worker ${worker.pid} serves ${jail.root}`);
      return worker;
    } catch (error) {
      if (--worker.load === 0) await this.stop(worker);
      throw error;
    }
  }

  /** With `atOnce`, an idle worker is gone when this resolves, and no longer keeps its directory's mount busy. */
  async release(worker: WorkerProcess, atOnce: boolean): Promise<void> {
    if (--worker.load > 0 || worker.jail.memoryOf) return;
    if (atOnce) await this.stop(worker);
    else if (this.stopsIdle) worker.idleTimer = setTimeout(() => this.stop(worker), IDLE_MILLISECONDS).unref();
  }

  async close(): Promise<void> {
    await Promise.all([...this.workers].map((worker) => this.stop(worker)));
  }

  private start(key: string, jail: JailSettings, log: Log): WorkerProcess {
    if (this.workers.size >= MAX_WORKERS) {
      const idle = [...this.workers].find(({ load, jail }) => load === 0 && !jail.memoryOf);
      if (!idle)
        throw new ClientRefusal(
          'the daemon is too busy -- try again later',
          `all ${MAX_WORKERS} workers are in use`,
          'busy',
        );
      void this.stop(idle);
    }
    const worker = new WorkerProcess(key, jail, this.program);
    this.workers.add(worker);
    this.started++;
    void worker.gone.then(() => {
      if (!this.workers.delete(worker)) return;
      this.died++;
      log(`worker ${worker.pid} died (${worker.ending}) with ${worker.load} clients; the next client starts another`);
    });
    return worker;
  }

  private stop(worker: WorkerProcess): Promise<void> {
    this.workers.delete(worker);
    return worker.stop();
  }
}
