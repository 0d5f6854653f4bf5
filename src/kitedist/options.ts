import { PROMETHEUS_HELP } from '../cli/status-table.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { rewording } from '../engine/core/failures.ts';
import { type ParseContext, row, type Section } from '../engine/options/option.ts';
import { parseInteger } from '../engine/options/values.ts';
import { applyAll, splitWords } from '../engine/options/words.ts';
import { DIST_OPTION_NAMES, DIST_OPTIONS, type DistOption, parseDistOptions } from './dist-options.ts';
import { type Facilities, parseFacilities, parseRemoteFacilities } from './messages.ts';

/** kitedist's command line. */
export interface KitedistSettings {
  readonly options: Set<DistOption>;
  readonly definitions: ByteString[];
  readonly machines: ByteString[];
  operands: readonly ByteString[];
  facilities: Facilities;
  parallel?: number;
  timeout: number;
  task?: 'help' | 'version' | 'serve' | 'rollback' | 'status';
  /** Of --rollback=ID. */
  releaseId?: ByteString;
  keep?: number;
  prometheus?: boolean;
  defaultOwner?: ByteString;
  defaultGroup?: ByteString;
  /** -n, which holds whatever the task. */
  printsOnly?: boolean;
  distfile?: ByteString;
  isInline?: boolean;
  isSerial?: boolean;
  debug?: boolean;
  leastKibibytes?: number;
  leastInodes?: number;
  remoteLogging?: ByteString;
  rdistd?: ByteString;
  shell?: ByteString;
  rsyncPath?: ByteString;
  check?: boolean;
  json?: boolean;
  canary?: number;
  maxFailures?: number;
  openbsd?: boolean;
}

const count = (name: string, value: ByteString, lowest = 1) => {
  if (!/^\d{1,15}$/.test(value) || Number(value) < lowest)
    throw new UsageError(`${name} ${value}: expected a number from ${lowest} up`);
  return Number(value);
};

function addOptions(value: ByteString, settings: KitedistSettings): number {
  const names = value.replace(/\bdef(owner|group)=([^,]+)/g, (_, kind, name) => {
    settings[kind === 'owner' ? 'defaultOwner' : 'defaultGroup'] = name;
    return `def${kind}`;
  });
  const options = rewording(
    () => parseDistOptions(names),
    ({ message }) => new UsageError(message),
  );
  return options.map((option) => settings.options.add(option)).length;
}

export const KITEDIST_OPTIONS: Section<KitedistSettings> = {
  title: 'Options',
  options: [
    row('f=FILE', 'the Distfile; - is standard input; distfile or Distfile by default', (distfile) => ({ distfile })),
    row('c', 'take NAME... [LOGIN@]HOST[:DEST] in place of a Distfile', () => ({ isInline: true })),
    row('d=NAME=VALUE', 'define a variable, over the Distfile', (value, { definitions }) => definitions.push(value)),
    row('m=HOST', 'update only this host; may be repeated', (value, { machines }) => machines.push(value)),
    row('o=OPTIONS', 'the options below, for every install', addOptions),
    row('n', 'print the commands, and connect to nothing', () => ({ printsOnly: true })),
    row('M=COUNT', 'hosts at once; 4 by default, and 32 for --status', (value) => ({ parallel: count('-M', value) })),
    row('F', 'one host at a time', () => ({ isSerial: true })),
    row('t=SECONDS', 'give up on a silent host; 900 by default', (value) => ({
      timeout: parseInteger('t', value, 0, 2_000_000),
    })),
    row('a=KIB', 'leave at least this much space free', (value) => ({ leastKibibytes: count('-a', value, 0) })),
    row('A=COUNT', 'leave at least this many inodes free', (value) => ({ leastInodes: count('-A', value, 0) })),
    row('l=LOGGING', 'what is logged here, such as stdout=all:file=PATH=change', (value, { facilities }) => ({
      facilities: { ...facilities, ...parseFacilities(value) },
    })),
    row(
      'L=LOGGING',
      'what is logged on each host, to a file or syslog',
      (remoteLogging) => parseRemoteFacilities(remoteLogging) && { remoteLogging },
    ),
    row('P=COMMAND', 'the remote shell, or several to try, joined by colons; $RSH or ssh by default', (shell) => ({
      shell,
    })),
    row('p=PATH', "speak rdist's protocol to this rdistd", (rdistd) => ({ rdistd })),
    row('rsync-path=PATH', 'the program on each host; rsync, or else kitesync, by default', (rsyncPath) => ({
      rsyncPath,
    })),
    row(
      'check',
      'verify, and exit 2 if anything is out of date',
      (_, settings) => addOptions('verify', settings) && { check: true },
    ),
    row('canary=COUNT', 'update this many hosts first, and stop if one fails; 1 with a healthcheck', (value) => ({
      canary: count('--canary', value, 0),
    })),
    row(
      'max-failures=COUNT',
      'start no more hosts once this many have failed; 1 with a healthcheck, and 0 is no limit',
      (value) => ({
        maxFailures: count('--max-failures', value, 0),
      }),
    ),
    row('keep=COUNT', 'releases that each host keeps from now on, the live one included; 2 at first', (value) => ({
      keep: count('--keep', value),
    })),
    row('rollback', 'undo the last roll-out where it landed; as --rollback=ID, go back to that release', () => ({
      task: 'rollback',
    })),
    row('status', "show each host's release and its health; exit 2 if one needs attention", () => ({ task: 'status' })),
    row('prometheus', PROMETHEUS_HELP, () => ({ prometheus: true })),
    row('json', 'report as one JSON object to a line', () => ({ json: true })),
    row('D', 'show debugging messages', () => ({ debug: true })),
    row('S', 'be an rdistd on standard input and output', () => ({ task: 'serve' })),
    row('openbsd', "with -S, take names as OpenBSD's rdist encodes them", () => ({ openbsd: true })),
    row('version V', 'show the version', () => ({ task: 'version' })),
    row('help', 'show this list, as does -h on its own', () => ({ task: 'help' })),
    ...DIST_OPTION_NAMES.filter((name) => DIST_OPTIONS[name][0]).map((name) =>
      row<KitedistSettings>(DIST_OPTIONS[name][0], undefined, (_, settings) => addOptions(name, settings)),
    ),
  ],
};

/** A rollback and a status look at the hosts alone. */
export const needsSources = ({ task }: KitedistSettings): boolean => task !== 'rollback' && task !== 'status';

const CONFLICTS = [
  ['status', 'rollback'],
  ['status', 'check'],
  ['status', 'keep'],
  ['status', 'n'],
  ['keep', 'rollback'],
  ['prometheus', 'json'],
] as const;

export function parseSettings(words: readonly ByteString[], parseContext: ParseContext): KitedistSettings {
  if (words.includes('-Server')) {
    throw new UsageError(
      '-Server asks for the protocol of rdist 5 and older, which kitedist does not speak; use rdist 6 or kitedist on the pushing host',
    );
  }
  if (words.includes('--dry-run'))
    throw new UsageError('--dry-run: use --check to compare, or -n to print the installs');
  const facilities = parseFacilities('stdout=all:notify=all');
  const settings: KitedistSettings = {
    options: new Set(),
    definitions: [],
    machines: [],
    operands: [],
    facilities,
    timeout: 900,
  };
  if (parseContext.env.RDIST_OPTIONS) addOptions(parseContext.env.RDIST_OPTIONS, settings);
  // The ID is optional, so it can only be attached.
  const [, releaseId] = words.map((word) => /^--rollback=(.*)$/s.exec(word)).findLast(Boolean) ?? [];
  if (releaseId === '') throw new UsageError('--rollback=: expected the ID of a release, as --status shows it');
  if (releaseId) settings.releaseId = releaseId;
  // Among other words, -h is rdist's letter for `follow`.
  const bare =
    words.join(' ') === '-h' ? ['--help'] : words.map((word) => word.replace(/^--rollback=.*/s, '--rollback'));
  const { given, paths } = splitWords(bare, KITEDIST_OPTIONS.options);
  const has = (name: string) => given.some((option) => option.name === name);
  for (const [one, other] of CONFLICTS)
    if (has(one) && has(other))
      throw new UsageError(`--${one} cannot be used with ${other.length > 1 ? '--' : '-'}${other}`);
  if (has('prometheus') && !has('status')) throw new UsageError('--prometheus is only for use with --status');
  applyAll(given, settings, parseContext);
  settings.operands = paths;
  if (settings.printsOnly && settings.options.has('verify'))
    throw new UsageError('The -n flag and "verify" mode may not both be used.');
  if (settings.task === 'serve' && (settings.printsOnly || settings.options.has('verify')))
    throw new UsageError('-S does what its client asks, so it cannot be used with -n or verify');
  if (settings.isInline && paths.length < 2) throw new UsageError('-c needs at least one name, and then a host');
  if (settings.openbsd && settings.task !== 'serve') throw new UsageError('--openbsd is only for use with -S');
  return settings;
}
