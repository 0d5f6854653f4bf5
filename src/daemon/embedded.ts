import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { VERSION } from '../engine/core/version.ts';
import type { Log } from '../engine/report/screen.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { loadConfig } from './config/load.ts';
import { createDaemon } from './daemon.ts';
import { type Listening, listen } from './listen.ts';
import { Logs } from './log.ts';
import type { DaemonCommandOptions } from './options.ts';
import { WORKER_PROGRAM, WorkerPool } from './worker-pool.ts';

/** A daemon inside another program, whose user and output it must leave alone. */
export function embedDaemon(
  path: ByteString,
  where: Pick<DaemonCommandOptions, 'port' | 'address'>,
  runtime: Runtime,
  log: Log | undefined,
): Promise<Listening> {
  const env = { ...runtime.env, LISTEN_PID: undefined };
  const readConfig = () => loadConfig(path, [], env);
  const taken = (['daemon uid', 'daemon gid'] as const).find((name) => readConfig().globals.written.has(name));
  if (taken) throw new UsageError(`"${taken}" would change the user of the calling program`);
  const logs = log ? { for: () => log } : new Logs(undefined, () => {});
  const setup = { readConfig, logs, options: { ...where, verbosity: 0 }, env, accounts: runtime.storage.accounts };
  const pool = new WorkerPool(WORKER_PROGRAM, true);
  return listen(createDaemon({ ...setup, pool, isSingle: false, isEmbedded: true }), VERSION);
}
