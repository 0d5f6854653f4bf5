import type { Socket } from 'node:net';
import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import type { Link } from '../engine/core/link.ts';
import type { Environment } from '../engine/options/option.ts';
import type { Log } from '../engine/report/screen.ts';
import type { Accounts } from '../engine/storage/storage.ts';
import type { Gate } from './access/gate.ts';
import { nameOf } from './access/hosts.ts';
import { ownCertificates } from './access/tls.ts';
import { cacheBriefly } from './brief-cache.ts';
import type { DaemonConfig } from './config/load.ts';
import { describeProblem, emptySection, SectionValues } from './config/section.ts';
import { ConnectionSlots } from './locks.ts';
import type { Logs } from './log.ts';
import { Metrics, type Readings } from './metrics.ts';
import type { DaemonCommandOptions } from './options.ts';
import type { WorkerPool } from './worker-pool.ts';

/** A client that has just connected. */
export interface IncomingLink {
  readonly link: Link;
  /** Set when the link is one socket that a worker could take over. */
  readonly socket?: Socket | undefined;
  readonly address: string;
  /** The address of the socket that accepted it. */
  readonly boundTo?: string | undefined;
  readonly expectsTls: boolean;
}

/** What makes a daemon one program's or another's. */
export interface DaemonSetup {
  /** Called for each client. */
  readConfig(): DaemonConfig;
  readonly logs: Pick<Logs, 'for'>;
  readonly pool: WorkerPool;
  readonly options: Omit<DaemonCommandOptions, 'parameters' | 'detach'>;
  readonly env: Environment;
  readonly accounts: Accounts;
  /** It has one client, on its standard input and output. */
  readonly isSingle: boolean;
  readonly isEmbedded?: boolean;
  readonly gate?: Gate;
}

/** What all of a daemon's clients share. */
export class Daemon {
  readonly logs: DaemonSetup['logs'];
  readonly pool: WorkerPool;
  readonly options: DaemonSetup['options'];
  readonly env: Environment;
  readonly accounts: Accounts;
  readonly isSingle: boolean;
  readonly gate: Gate | undefined;
  /** Where hooks print. */
  readonly output: 'ignore' | 'inherit';
  readonly slots = new ConnectionSlots();
  readonly nameOf = cacheBriefly(nameOf);
  readonly metrics: Metrics;
  /** The log of the latest configuration that could be used. */
  log: Log;
  connections = 0;
  pending = 0;
  isDraining = false;
  private nextId = process.pid;
  private reported: ByteString = '';

  constructor(private readonly setup: DaemonSetup) {
    const { accounts } = setup;
    ({ logs: this.logs, pool: this.pool, options: this.options, env: this.env, isSingle: this.isSingle } = setup);
    this.gate = setup.gate;
    this.output = setup.isSingle || setup.isEmbedded ? 'ignore' : 'inherit';
    this.accounts = { ...accounts, userId: cacheBriefly(accounts.userId), groupId: cacheBriefly(accounts.groupId) };
    this.log = this.logs.for(new SectionValues(emptySection(), this.env), process.pid);
    this.metrics = new Metrics(() => this.readMetrics());
  }

  /** Reads the configuration afresh, and logs its problems if they are new. */
  load(): DaemonConfig {
    const config = this.setup.readConfig();
    if (!config.fatal) this.log = this.logs.for(new SectionValues(config.globals, this.env), process.pid);
    const problems = config.problems.map(describeProblem);
    if (problems.join() !== this.reported) for (const problem of problems) this.log(problem);
    this.reported = problems.join();
    if (config.fatal) throw new UsageError(describeProblem(config.fatal));
    return config;
  }

  /** A number for one client, in the place of rsync's process id. */
  takeId(): number {
    return this.isSingle ? process.pid : ++this.nextId;
  }

  private async readMetrics(): Promise<Readings> {
    const config = this.setup.readConfig();
    for (const name of config.modules.keys()) this.metrics.addModule(name);
    const globals = new SectionValues(config.globals, this.env);
    // A certificate that cannot be used sets off the same alert as one that has expired.
    const expiry = () =>
      ownCertificates(globals).then(
        (chain) => Math.min(...chain.map(({ validTo }) => Date.parse(validTo) / 1000)),
        () => 0,
      );
    return {
      ...(globals.get('tls certificate') && { certificate_expiry_timestamp_seconds: await expiry() }),
      config_problems: config.problems.length,
      connections: this.connections,
      pending_connections: this.pending,
      workers: this.pool.size,
      worker_starts_total: this.pool.started,
      worker_deaths_total: this.pool.died,
    };
  }
}
