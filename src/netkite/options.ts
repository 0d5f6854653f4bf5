import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { named, type Option, type ParseContext, type Section } from '../engine/options/option.ts';
import { applyAll, splitWords } from '../engine/options/words.ts';
import { type ConfigKey, DEFAULT_CONFIG, NetkiteConfig } from './config.ts';

export type NetkiteTask = 'help' | 'config-help' | 'version' | 'show-config' | 'check' | 'rollback';

interface NetkiteOptions {
  readonly overrides: [key: ConfigKey, value: ByteString, place: ByteString][];
  file?: ByteString;
  task?: NetkiteTask;
  dryRun?: boolean;
  json?: boolean;
}

export interface NetkiteSettings extends Pick<NetkiteOptions, 'task' | 'dryRun' | 'json'> {
  readonly config: NetkiteConfig;
}

/** An option that stands for a key of the file: with its own value, or with `fixed`. */
function sets(spelling: string, key: ConfigKey, help: string, fixed?: string): Option<NetkiteOptions> {
  const head = named(spelling, help);
  const place = `-${head.names.at(-1)?.replace(/^(?=..)/, '-')}`;
  return { ...head, set: ({ overrides }, value) => void overrides.push([key, fixed ?? value, place]) };
}

function flag(
  spelling: string,
  help: string,
  what: (value: ByteString) => Partial<NetkiteOptions>,
): Option<NetkiteOptions> {
  return { ...named(spelling, help), set: (options, value) => void Object.assign(options, what(value)) };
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
      flag('config f=FILE', `in place of ${DEFAULT_CONFIG}`, (file) => ({ file })),
      flag('show-config o', 'show the configuration that is in force', () => ({ task: 'show-config' })),
      flag('config-help H', 'print a configuration file with every key explained', () => ({ task: 'config-help' })),
      flag('version v', 'show the version', () => ({ task: 'version' })),
      flag('help h', 'show this list', () => ({ task: 'help' })),
    ],
  },
  {
    title: 'The server',
    options: [
      sets('root r=DIR', 'root', 'the directory that holds the modules'),
      sets('backlog b=COUNT', 'backlog', 'connections that may wait to be accepted'),
      flag('check', 'report every problem in the modules, and serve nothing', () => ({ task: 'check' })),
    ],
  },
  {
    title: 'A client',
    options: [
      sets('module m=NAME', 'module', 'the module to install, by its name or its path'),
      sets('idle d=SECONDS', 'idle', 'run a round this often; SIGALRM starts one at once'),
      sets('tmp X=DIR', 'tmp_path', 'where downloads wait'),
      sets('overlap u', 'overlap', 'let a later rule for a target overwrite an earlier one', 'yes'),
      sets('U', 'overlap', 'let the first rule win (the default)', 'no'),
      sets('dest-root=DIR', 'dest_root', 'install under DIR'),
      flag('dry-run n', 'show what would change, and change nothing', () => ({ dryRun: true })),
      flag('rollback', 'go back to before the last round that changed anything', () => ({ task: 'rollback' })),
      flag('json', 'report as one JSON object to a line', () => ({ json: true })),
    ],
  },
];

export function parseSettings(words: readonly ByteString[], parseContext: ParseContext): NetkiteSettings {
  const options: NetkiteOptions = { overrides: [] };
  const known = NETKITE_OPTIONS.flatMap((section) => section.options);
  const { given, paths } = splitWords(words, known);
  applyAll(given, options, parseContext);
  const [host, another] = paths;
  if (another !== undefined) throw new UsageError(`there can be only one host, and "${another}" is a second`);
  const config = new NetkiteConfig();
  if (options.task === 'help' || options.task === 'version' || options.task === 'config-help')
    return { ...options, config };
  config.readFile(options.file);
  for (const override of options.overrides) config.set(...override);
  if (host !== undefined) config.set(config.get('server_mode') ? 'interface' : 'address', host, 'HOST');
  if (config.get('server_mode') && !options.task && (options.dryRun || options.json)) {
    throw new UsageError(`--${options.json ? 'json' : 'dry-run'} is for a client`);
  }
  return { ...options, config };
}
