import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { named, type Option, type ParseContext, type Section } from '../engine/options/option.ts';
import { applyAll, splitWords } from '../engine/options/words.ts';
import { Config, DEFAULT_CONFIG, type Key } from './config.ts';

export type Task = 'help' | 'config-help' | 'version' | 'show-config' | 'check' | 'rollback';

interface Said {
  readonly overrides: [key: Key, value: ByteString, place: ByteString][];
  file?: ByteString;
  task?: Task;
  dryRun?: boolean;
  json?: boolean;
}

export interface Invocation extends Pick<Said, 'task' | 'dryRun' | 'json'> {
  readonly config: Config;
}

/** An option that stands for a key of the file: with its own value, or with `fixed`. */
function sets(spelling: string, key: Key, help: string, fixed?: string): Option<Said> {
  const head = named(spelling, help);
  const place = `-${head.names.at(-1)?.replace(/^(?=..)/, '-')}`;
  return { ...head, set: ({ overrides }, value) => void overrides.push([key, fixed ?? value, place]) };
}

function says(spelling: string, help: string, what: (value: ByteString) => Partial<Said>): Option<Said> {
  return { ...named(spelling, help), set: (said, value) => void Object.assign(said, what(value)) };
}

export const NETKITE_OPTIONS: readonly Section<Said>[] = [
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
      says('config f=FILE', `in place of ${DEFAULT_CONFIG}`, (file) => ({ file })),
      says('show-config o', 'show the configuration that is in force', () => ({ task: 'show-config' })),
      says('config-help H', 'print a configuration file with every key explained', () => ({ task: 'config-help' })),
      says('version v', 'show the version', () => ({ task: 'version' })),
      says('help h', 'show this list', () => ({ task: 'help' })),
    ],
  },
  {
    title: 'The server',
    options: [
      sets('root r=DIR', 'root', 'the directory that holds the modules'),
      sets('backlog b=COUNT', 'backlog', 'connections that may wait to be accepted'),
      says('check', 'report every problem in the modules, and serve nothing', () => ({ task: 'check' })),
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
      says('dry-run n', 'show what would change, and change nothing', () => ({ dryRun: true })),
      says('rollback', 'go back to before the last round that changed anything', () => ({ task: 'rollback' })),
      says('json', 'report as one JSON object to a line', () => ({ json: true })),
    ],
  },
];

export function parseInvocation(words: readonly ByteString[], parseContext: ParseContext): Invocation {
  const said: Said = { overrides: [] };
  const { given, paths } = splitWords(
    words,
    NETKITE_OPTIONS.flatMap(({ options }) => options),
  );
  applyAll(given, said, parseContext);
  const [host, another] = paths;
  if (another !== undefined) throw new UsageError(`there can be only one host, and "${another}" is a second`);
  const config = new Config();
  if (said.task === 'help' || said.task === 'version' || said.task === 'config-help') return { ...said, config };
  config.readFile(said.file);
  for (const override of said.overrides) config.set(...override);
  if (host !== undefined) config.set(config.get('server_mode') ? 'interface' : 'address', host, 'HOST');
  if (config.get('server_mode') && !said.task && (said.dryRun || said.json)) {
    throw new UsageError(`--${said.json ? 'json' : 'dry-run'} is for a client`);
  }
  return { ...said, config };
}
