import type { Socket } from 'node:net';
import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import type { Link } from '../engine/core/link.ts';
import type { Environment } from '../engine/options/option.ts';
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
export type Daemon = ReturnType<typeof createDaemon>;

export function createDaemon(setup: DaemonSetup) {
  const { readConfig, logs, pool, env, accounts, isSingle } = setup;
  let nextId = process.pid;
  let reported: ByteString = '';
  const daemon = {
    ...setup,
    accounts: { ...accounts, userId: cacheBriefly(accounts.userId), groupId: cacheBriefly(accounts.groupId) },
    /** Where hooks print. */
    output: isSingle || setup.isEmbedded ? ('ignore' as const) : ('inherit' as const),
    slots: new ConnectionSlots(),
    nameOf: cacheBriefly(nameOf),
    metrics: new Metrics(readMetrics),
    /** The log of the latest configuration that could be used. */
    log: logs.for(new SectionValues(emptySection(), env), process.pid),
    connections: 0,
    pending: 0,
    isDraining: false,
    /** A number for one client, in the place of rsync's process id. */
    takeId: () => (isSingle ? process.pid : ++nextId),
    /** Reads the configuration afresh, and logs its problems if they are new. */
    load(): DaemonConfig {
      const config = readConfig();
      if (!config.fatal) daemon.log = logs.for(new SectionValues(config.globals, env), process.pid);
      const problems = config.problems.map(describeProblem);
      if (problems.join() !== reported) for (const problem of problems) daemon.log(problem);
      reported = problems.join();
      if (config.fatal) throw new UsageError(describeProblem(config.fatal));
      return config;
    },
  };
  return daemon;

  async function readMetrics(): Promise<Readings> {
    const config = readConfig();
    for (const name of config.modules.keys()) daemon.metrics.addModule(name);
    const globals = new SectionValues(config.globals, env);
    // A certificate that cannot be used sets off the same alert as one that has expired.
    const expiry = () =>
      ownCertificates(globals).then(
        (chain) => Math.min(...chain.map(({ validTo }) => Date.parse(validTo) / 1000)),
        () => 0,
      );
    return {
      ...(globals.get('tls certificate') && { certificate_expiry_timestamp_seconds: await expiry() }),
      config_problems: config.problems.length,
      connections: daemon.connections,
      pending_connections: daemon.pending,
      workers: pool.size,
      worker_starts_total: pool.started,
      worker_deaths_total: pool.died,
    };
  }
}
