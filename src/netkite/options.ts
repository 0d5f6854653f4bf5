import { PROMETHEUS_HELP, statusFormat } from '../cli/status-table.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { named, type Option, type ParseContext, row, type Section } from '../engine/options/option.ts';
import { applyAll, splitWords } from '../engine/options/words.ts';
import type { Joining } from './client/join.ts';
import { type ConfigKey, DEFAULT_CONFIG, NetkiteConfig } from './config.ts';
import { parseToken } from './hello.ts';

const RIVAL_TASKS = ['check', 'status', 'forget', 'token', 'new-token', 'rollback'] as const;
const isTask = (name: string) => RIVAL_TASKS.some((task) => task === name);

interface NetkiteOptions {
  readonly overrides: [key: ConfigKey, value: ByteString, place: ByteString][];
  file?: ByteString;
  task?: (typeof RIVAL_TASKS)[number] | 'help' | 'config-help' | 'version' | 'show-config';
  dryRun?: boolean;
  json?: boolean;
  prometheus?: boolean;
  /** The client of --forget. */
  client?: ByteString;
  /** That of --join. */
  token?: ByteString;
}

export type NetkiteSettings = ReturnType<typeof parseSettings>;

/** An option that stands for a key of the file: with its own value, or with `fixed`. */
function sets(spelling: string, key: ConfigKey, help: string, fixed?: string): Option<NetkiteOptions> {
  const head = named(spelling, help);
  const place = `-${head.names.at(-1)?.replace(/^(?=..)/, '-')}`;
  return { ...head, set: ({ overrides }, value) => void overrides.push([key, fixed ?? value, place]) };
}

export const NETKITE_OPTIONS: readonly Section<NetkiteOptions>[] = [
  {
    title: 'Both ends',
    options: [
      sets('server s', 'server_mode', 'be the server', 'yes'),
      sets('client c', 'server_mode', 'be a client (the default)', 'no'),
      sets('port p=PORT', 'port', "the server's port"),
      sets('timeout t=SECONDS', 'timeout', 'give up a silent connection'),
      sets('log-file x=FILE', 'log_file', 'the log'),
      sets('g', 'log_enable', 'keep no log', 'no'),
      sets('G', 'log_enable', 'keep a log (the default)', 'yes'),
      sets('insecure', 'insecure', 'speak plain text with anyone; both ends must say so', 'yes'),
      row('config f=FILE', `in place of ${DEFAULT_CONFIG}`, (file) => ({ file })),
      row('show-config o', 'show the configuration that is in force', () => ({ task: 'show-config' })),
      row('config-help H', 'print a configuration file with every key explained', () => ({ task: 'config-help' })),
      row('version v', 'show the version', () => ({ task: 'version' })),
      row('help h', 'show this list', () => ({ task: 'help' })),
    ],
  },
  {
    title: 'The server',
    options: [
      sets('root r=DIR', 'root', 'the directory that holds the modules'),
      sets('backlog b=COUNT', 'backlog', 'connections that may wait to be accepted'),
      row('token', 'print the token with which clients join', () => ({ task: 'token' })),
      row('new-token', 'replace the token, and print it; those who have joined stay', () => ({ task: 'new-token' })),
      row('check', 'report every problem in the modules, and serve nothing', () => ({ task: 'check' })),
      row('status', 'list each client, when it was last seen, and whether it is current', () => ({ task: 'status' })),
      row('prometheus', PROMETHEUS_HELP, () => ({ prometheus: true })),
      row(
        'forget=CLIENT',
        'revoke a client, by its name or address; with -m, only drop that row of the status',
        (client) => ({
          task: 'forget',
          client,
        }),
      ),
      sets('records=DIR', 'records_path', "where each client's last round is recorded"),
    ],
  },
  {
    title: 'A client',
    options: [
      row('join=TOKEN', 'join the server first; NETKITE_TOKEN does so without showing in ps', (token) => ({ token })),
      sets('module m=NAME', 'module', 'a module to install, by its name or its path; may be repeated'),
      sets('idle d=SECONDS', 'idle', 'run a round this often; SIGALRM starts one at once'),
      sets('tmp X=DIR', 'tmp_path', 'where downloads wait'),
      sets('overlap u', 'overlap', 'let a later rule for a target overwrite an earlier one', 'yes'),
      sets('U', 'overlap', 'let the first rule win (the default)', 'no'),
      sets('dest-root=DIR', 'dest_root', 'install under DIR'),
      sets('allow-run', 'allow_run', "run the checks and commands of the server's rules", 'yes'),
      sets('name=NAME', 'client_name', "this client's name in the server's records"),
      row('dry-run n', 'show what would change, and change nothing', () => ({ dryRun: true })),
      row('rollback', 'go back to before the last round that changed anything', () => ({ task: 'rollback' })),
      row('json', 'report as one JSON object to a line', () => ({ json: true })),
    ],
  },
];

export function parseSettings(words: readonly ByteString[], parseContext: ParseContext) {
  const options: NetkiteOptions = { overrides: [] };
  const known = NETKITE_OPTIONS.flatMap((section) => section.options);
  if (words.some((word) => word.startsWith('--token=')))
    throw new UsageError('--token prints the token on the server; a client gives it as --join=TOKEN');
  const { given, paths } = splitWords(words, known);
  applyAll(given, options, parseContext);
  const [host, another] = paths;
  if (another !== undefined)
    throw new UsageError(`there can be only one host, and "${another}" is a second; name a module with -m`);
  if (host && isTask(host)) throw new UsageError(`"${host}" would be a host; did you mean --${host}?`);
  if (host && /\/|^[^:]*:[^:]*$/.test(host))
    throw new UsageError(`"${host}" is not a host; give a port with -p, and a module with -m`);
  const tasks = new Set(given.map(({ option }) => option.names[0] ?? '').filter(isTask));
  if (tasks.size > 1) throw new UsageError(`--${[...tasks].join(' cannot be used with --')}`);
  if (options.prometheus && options.task !== 'status') throw new UsageError('--prometheus is for --status');
  const config = new NetkiteConfig(parseContext.env.HOME);
  config.askedModules = [...new Set(options.overrides.flatMap(([key, value]) => (key === 'module' ? [value] : [])))];
  if (options.task === 'forget' && config.askedModules.length > 1)
    throw new UsageError('--forget takes one -m at a time');
  const settings = { ...options, config, format: statusFormat(options), joining: undefined };
  if (options.task === 'help' || options.task === 'version' || options.task === 'config-help') return settings;
  config.readFile(options.file);
  for (const override of options.overrides) config.set(...override);
  if (host !== undefined) config.set(config.get('server_mode') ? 'interface' : 'address', host, 'HOST');
  if (config.get('server_mode') && !options.task && (options.dryRun || options.json)) {
    throw new UsageError(`--${options.json ? 'json' : 'dry-run'} is for a client`);
  }
  if (options.dryRun && options.task?.endsWith('token')) throw new UsageError(`--${options.task} has no dry run`);
  const runsRounds = !options.task && !config.get('server_mode');
  if (options.token !== undefined && !runsRounds) throw new UsageError("--join is for a client's round");
  return runsRounds ? { ...settings, joining: joiningBy(options.token, parseContext.env.NETKITE_TOKEN) } : settings;
}

function joiningBy(given: ByteString | undefined, inherited: ByteString | undefined): Joining | undefined {
  const isAsked = given !== undefined;
  if (!isAsked && !inherited) return undefined;
  const token = parseToken(given ?? inherited ?? '');
  if (token) return { token, isAsked };
  throw new UsageError(
    `${isAsked ? '--join' : 'NETKITE_TOKEN'}: that is not a whole token; "netkite --token" prints one on the server`,
  );
}
