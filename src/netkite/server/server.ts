import { configOf, type DaemonConfig } from '../../daemon/config/load.ts';
import type { ParameterName } from '../../daemon/config/parameters.ts';
import { Daemon } from '../../daemon/daemon.ts';
import { WorkerPool } from '../../daemon/worker-pool.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { openDirectory } from '../../installer/state.ts';
import type { ConfigKey, NetkiteConfig } from '../config.ts';
import type { NetkiteLog } from '../log.ts';
import { DAEMON_MODULE } from '../manifest.ts';
import { ModuleTree } from './module-tree.ts';

const WORKER_PROGRAM = new URL('./netkite-worker.js', import.meta.url);

const FROM_KEYS: [ParameterName, ConfigKey][] = [
  ['address', 'interface'],
  ['port', 'port'],
  ['tls port', 'port'],
  ['listen backlog', 'backlog'],
  ['timeout', 'timeout'],
  ['tls certificate', 'tls_certificate'],
  ['tls key', 'tls_key'],
  ['tls client ca', 'tls_ca'],
  ['auth users', 'auth_users'],
  ['secrets file', 'secrets_file'],
  ['hosts allow', 'hosts_allow'],
];

/** The daemon, with one module and one worker, which lives as long as it does so that its sums are kept. */
export function createServer(config: NetkiteConfig, runtime: Runtime, log: NetkiteLog): Daemon {
  const root = openDirectory(runtime.storage, config.get('root'), true);
  root.close();
  const { uid, gid } = runtime.storage.identity();
  const fixed: [ParameterName, ByteString][] = [
    ['path', root.path],
    ['workers', '1'],
    ['list', 'no'],
    ['reverse lookup', config.get('hosts_allow') ? 'yes' : 'no'],
    // Only reports are written, and only to memory.
    ['read only', 'no'],
    ['refuse options', '* !c !z !I !d !R !files-from !max-size !timeout'],
    ['munge symlinks', 'no'],
    ['numeric ids', 'yes'],
  ];
  // It must read every upgrade file, whoever is to own it.
  if (uid === 0) fixed.push(['uid', '0'], ['gid', `${gid}`]);
  const daemonConfig: DaemonConfig = configOf(DAEMON_MODULE, [
    ...FROM_KEYS.map(([name, key]) => ({ name, ...config.written(key) })),
    ...fixed.map(([name, text]) => ({ name, text, place: '' })),
  ]);
  const write = (line: ByteString, isRoutine = false) =>
    isRoutine || log.write(/^\d/.test(line) ? line : `1 error - [] ${line}`);
  return new Daemon({
    readConfig: () => daemonConfig,
    logs: { for: () => write },
    pool: new WorkerPool(WORKER_PROGRAM, false),
    options: { verbosity: 0 },
    env: runtime.env,
    accounts: runtime.storage.accounts,
    isSingle: false,
  });
}

/** Every problem in every module, each once. */
export async function checkModules(
  config: NetkiteConfig,
  runtime: Runtime,
): Promise<{ errors: ByteString[]; warnings: ByteString[] }> {
  const root = openDirectory(runtime.storage, config.get('root'), false);
  const tree = new ModuleTree(root, new Pace(runtime.signal), Number.POSITIVE_INFINITY);
  const [errors, warnings] = [new Set<ByteString>(), new Set<ByteString>()];
  for (const path of await tree.modules()) {
    const { manifest } = await tree.resolve(`/${path}`);
    for (const error of manifest.errors) errors.add(error);
    for (const warning of manifest.warnings) warnings.add(warning);
  }
  return { errors: [...errors], warnings: [...warnings] };
}
