import { checkConfig } from '../../daemon/config/check.ts';
import { configOf, type DaemonConfig } from '../../daemon/config/load.ts';
import type { ParameterName } from '../../daemon/config/parameters.ts';
import { describeProblem } from '../../daemon/config/section.ts';
import { createDaemon, type Daemon } from '../../daemon/daemon.ts';
import { WorkerPool } from '../../daemon/worker-pool.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { secondsNow } from '../../engine/core/clock.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { openDirectory } from '../../installer/state.ts';
import type { ConfigKey, NetkiteConfig } from '../config.ts';
import { DAEMON_MODULE, FORMER_MODULE } from '../hello.ts';
import type { NetkiteLog } from '../log.ts';
import { isLoopback } from '../loopback.ts';
import { ClientRecords, logLineOf, NOTICE_PREFIX, type RoundNotice } from './client-records.ts';
import { NetkiteGate } from './gate.ts';
import { ServerKeys } from './keys.ts';
import { ModuleTree, withoutRules } from './module-tree.ts';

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
export async function createServer(config: NetkiteConfig, runtime: Runtime, log: NetkiteLog): Promise<Daemon> {
  const root = openDirectory(runtime.storage, config.get('root'), true);
  root.close();
  const daemonConfig = daemonConfigOf(config, root.path, runtime);
  const keys = new ServerKeys(runtime.storage, config.get('keys_path'));
  // A server that can do without makes its key when a token or a client calls for it.
  if (!config.get('tls_certificate') && !config.get('insecure') && !isLoopback(config.get('interface')))
    await keys.ownKey();
  const records = new ClientRecords(runtime.storage, config.get('records_path'));
  let lastFailure: ByteString | undefined;
  const record = (notice: RoundNotice) => {
    const now = secondsNow();
    const line = logLineOf(notice, now);
    if (line) log.write(line);
    try {
      records.note(notice, now);
      lastFailure = undefined;
    } catch (error) {
      const failure = `cannot record a round in ${config.get('records_path')}: ${reasonOf(error)}`;
      if (failure !== lastFailure) log.warn(failure);
      lastFailure = failure;
    }
  };
  const write = (line: ByteString, isRoutine = false) => {
    if (line.startsWith(NOTICE_PREFIX)) record(JSON.parse(line.slice(NOTICE_PREFIX.length)));
    else if (!isRoutine) log.write(/^\d/.test(line) ? line : `1 error - [] ${line}`);
  };
  return createDaemon({
    readConfig: () => daemonConfig,
    logs: { for: () => write },
    pool: new WorkerPool(WORKER_PROGRAM, false),
    options: { verbosity: 0 },
    env: runtime.env,
    accounts: runtime.storage.accounts,
    isSingle: false,
    gate: new NetkiteGate(config, root.path, keys, log),
  });
}

function daemonConfigOf(config: NetkiteConfig, root: ByteString, runtime: Runtime): DaemonConfig {
  const { uid, gid } = runtime.storage.identity();
  const fixed: [ParameterName, ByteString][] = [
    ['path', root],
    ['workers', '1'],
    ['reverse lookup', config.get('hosts_allow') ? 'yes' : 'no'],
    // Only reports are written, and only to memory.
    ['read only', 'no'],
    ['refuse options', '* !c !z !I !d !R !files-from !max-size !timeout'],
    ['munge symlinks', 'no'],
    ['numeric ids', 'yes'],
  ];
  // It must read every upgrade file, whoever is to own it.
  if (uid === 0) fixed.push(['uid', '0'], ['gid', `${gid}`]);
  const daemonConfig = configOf(DAEMON_MODULE, [
    ...FROM_KEYS.map(([name, key]) => ({ name, ...config.written(key) })).filter(({ text }) => text !== ''),
    ...fixed.map(([name, text]) => ({ name, text, place: '' })),
  ]);
  // A client that is too old has to reach the gate to be told so.
  return { ...daemonConfig, modules: new Map([...daemonConfig.modules, [FORMER_MODULE, daemonConfig.globals]]) };
}

/** Every problem in the server's configuration, and in every module or just some. Each is given once. */
export async function checkServer(config: NetkiteConfig, runtime: Runtime) {
  const onlyModules = config.askedModules;
  const root = openDirectory(runtime.storage, config.get('root'), false);
  const problems = await checkConfig(daemonConfigOf(config, root.path, runtime), runtime.env, runtime.storage.accounts);
  const [errors, warnings] = [new Set(problems.map(describeProblem)), new Set<ByteString>()];
  const tree = new ModuleTree(root, new Pace(runtime.signal), Number.POSITIVE_INFINITY);
  const all = (await tree.modules()).map((path) => `/${path}`);
  let hasRules = false;
  for (const module of onlyModules.length > 0 ? onlyModules : all) {
    const { manifest } = await tree.resolve(module);
    for (const error of manifest.errors) errors.add(error);
    // A directory that only holds modules is no mistake, unless it is asked for.
    const isExpected = (warning: ByteString) =>
      onlyModules.length === 0 && warning === withoutRules(manifest.module ?? '');
    for (const warning of manifest.warnings) if (!isExpected(warning)) warnings.add(warning);
    hasRules ||= manifest.errors.length + manifest.items.length + (manifest.trees?.length ?? 0) > 0;
  }
  if (!hasRules) errors.add(`nothing was checked: there is no rule in ${onlyModules.join(' or ') || root.path}`);
  return { errors: [...errors], warnings: [...warnings] };
}
