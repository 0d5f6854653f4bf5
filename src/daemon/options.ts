import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { named, type Option, type ParseContext, type Section, verbatim } from '../engine/options/option.ts';
import { parseBandwidth, parsePort } from '../engine/options/table/wire.ts';
import { applyAll, type Given, splitWords } from '../engine/options/words.ts';

/** The daemon's command line. */
export interface DaemonCommandOptions {
  config?: ByteString;
  /** `NAME=VALUE`, each as if it ended the file's global part. */
  readonly parameters: ByteString[];
  checksConfig?: boolean;
  help?: boolean;
  /** Started through a remote shell, for one client. */
  server?: boolean;
  detach: boolean;
  verbosity: number;
  address?: ByteString;
  port?: number;
  ipFamily?: 4 | 6;
  socketOptions?: ByteString;
  bandwidthLimit?: number;
  logFile?: ByteString;
  logFormat?: ByteString;
}

function row<Key extends keyof DaemonCommandOptions>(
  spelling: string,
  key: Key,
  parse: (value: ByteString, name: string) => DaemonCommandOptions[Key],
  help?: string,
): Option<DaemonCommandOptions> {
  const head = named(spelling, help);
  return {
    ...head,
    set: (options, value) => void Object.assign(options, { [key]: parse(value, head.names[0] ?? '') }),
  };
}

export const DAEMON_OPTIONS: Section<DaemonCommandOptions> = {
  title: 'The daemon',
  options: [
    { ...named('daemon', 'serve modules; if standard input is a socket, to that one client'), set() {} },
    row('config=FILE', 'config', verbatim, 'the configuration; /etc/rsyncd.conf by default'),
    row('check-config', 'checksConfig', () => true, 'report every problem in it, and serve nothing'),
    {
      ...named('dparam M=NAME=VALUE', 'set a global parameter'),
      set: ({ parameters }, value) => void parameters.push(value),
    },
    row('no-detach', 'detach', () => false, 'stay in the foreground'),
    row('detach', 'detach', () => true),
    row('address=ADDRESS', 'address', verbatim, 'listen on this address only'),
    row('port=PORT', 'port', parsePort, 'listen on this port; 873 by default'),
    row('ipv4 4', 'ipFamily', () => 4, 'listen on IPv4 only'),
    row('ipv6 6', 'ipFamily', () => 6, 'listen on IPv6 only'),
    row('sockopts=OPTIONS', 'socketOptions', verbatim, 'in place of "socket options"'),
    row('bwlimit=RATE', 'bandwidthLimit', parseBandwidth, 'send each client at most this much a second'),
    row('log-file=FILE', 'logFile', verbatim, 'log here, but for modules that have a "log file"'),
    row('log-file-format=FORMAT', 'logFormat', verbatim, 'log each transfer like this; empty for not at all'),
    { ...named('verbose v', 'also log each worker that starts'), set: (options) => void options.verbosity++ },
    row('server', 'server', () => true),
    row('help h', 'help', () => true, 'show this list'),
  ],
};

export function parseDaemonOptions(words: readonly ByteString[], parseContext: ParseContext): DaemonCommandOptions {
  const options: DaemonCommandOptions = { parameters: [], detach: true, verbosity: 0 };
  const apply = (given: readonly Given<DaemonCommandOptions>[]) => applyAll(given, options, parseContext);
  const { given, paths } = splitWords(words, DAEMON_OPTIONS.options, apply);
  apply(given);
  const stray = paths.find((path) => path !== '.');
  if (stray !== undefined) throw new UsageError(`the daemon takes no paths, and "${stray}" is one`);
  return options;
}
