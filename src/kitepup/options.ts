// kitepup's command line.

import { PROMETHEUS_HELP } from '../cli/status-table.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { nearest } from '../engine/core/distance.ts';
import { UsageError } from '../engine/core/errors.ts';
import { decodeTextFile } from '../engine/core/text.ts';
import { type TextLimit, TextLimits } from '../engine/core/text-limits.ts';
import { derive } from '../engine/options/derive.ts';
import { parseLocation } from '../engine/options/location.ts';
import { named, type Option, type ParseContext, row, type Section } from '../engine/options/option.ts';
import { Options } from '../engine/options/settings.ts';
import { parseInteger } from '../engine/options/values.ts';
import { applyAll, splitWords } from '../engine/options/words.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { Setup } from '../engine/session/setup.ts';
import { absolutePath } from '../engine/storage/absolute.ts';
import type { Address } from '../installer/fetch.ts';
import type { PackageEventSink } from './events.ts';
import { isName, type Requirement } from './formats/document.ts';
import { isRange } from './formats/versions.ts';

const GOLD = 'repo keys expires';
const TRANSPORT = 'from trust signatures rsh rsync-path password-file';
const REPORT = 'report hostname rsh rsync-path password-file';
const CHANGE = `root dry-run allow-scripts ${REPORT}`;
const HOST = `${CHANGE} ${TRANSPORT}`;

/** Each command's operands, the options that it takes besides --json, and what it does. */
export const COMMANDS = {
  init: ['REPO', 'keys expires', 'make a repository and its keys'],
  publish: [
    'TREE',
    `${GOLD} dry-run name version requires conflicts config snippet comment script public allow-empty`,
    'add a version of a package',
  ],
  profile: [
    'NAME [PACKAGE[@RANGE]]...',
    `${GOLD} dry-run inherit without allow-empty`,
    'say which packages a kind of host has',
  ],
  refresh: ['', `${GOLD} dry-run`, 'renew the metadata before it expires'],
  rotate: ['[ROLE]...', GOLD, 'replace keys; all four by default'],
  prune: ['[PACKAGE[@RANGE]]...', `${GOLD} dry-run keep`, 'withdraw these, or old versions, and free their space'],
  mirror: ['DIRECTORY', TRANSPORT, 'copy a repository, or bring a copy up to date'],
  install: ['PACKAGE[@RANGE]...', HOST, 'install packages and what they require'],
  update: ['', `${HOST} profile poll`, 'converge on the profile, or upgrade what was installed'],
  remove: ['PACKAGE...', CHANGE, 'remove packages, and what only they required'],
  rollback: ['PACKAGE', CHANGE, 'go back to the version before'],
  verify: ['[PACKAGE]...', `${CHANGE} repair`, 'check every installed file; exit 2 on drift'],
  status: ['', `root profile ${REPORT} ${TRANSPORT}`, 'say what update would do; exit 2 if the host is behind'],
  fleet: ['DIRECTORY', 'prometheus', "show hosts' reports as a table; exit 2 if one needs attention"],
  list: ['', 'root repo', 'show what is installed, or what a repository offers'],
  files: ['PACKAGE[@RANGE]...', 'root repo', "list a package's files, as installed or as a repository offers it"],
  audit: ['[PATH]', 'root repo', "tell where a file came from, or check and show a host's or a repository's log"],
} as const;

export type CommandName = keyof typeof COMMANDS;

/** What other package managers call them. */
const OTHER_WORDS = new Map<string, CommandName>([
  ['uninstall', 'remove'],
  ['upgrade', 'update'],
]);

const LISTS = ['requires', 'conflicts', 'configs', 'snippets', 'scripts', 'inherits', 'without', 'transport'] as const;
type Lists = Record<(typeof LISTS)[number], ByteString[]>;
type Texts = Partial<
  Record<
    'repo' | 'keys' | 'name' | 'version' | 'comment' | 'from' | 'trust' | 'root' | 'profile' | 'report' | 'hostname',
    ByteString
  >
>;
type Numbers = Partial<Record<'expires' | 'keep' | 'poll', number>>;
type Switches = Partial<
  Record<'dryRun' | 'json' | 'repair' | 'allowScripts' | 'allowEmpty' | 'public' | 'unsigned' | 'prometheus', boolean>
>;

export interface KitepupOptions extends Lists, Texts, Numbers, Switches {
  readonly command: CommandName;
  readonly operands: readonly ByteString[];
}

/** One command, with what it needs of the process. */
export interface Invocation {
  readonly options: KitepupOptions;
  readonly runtime: Runtime;
  /** The same with the process's own storage, for reports. */
  readonly unrestricted: Runtime;
  readonly emit: PackageEventSink;
  warn(message: ByteString): void;
  /** False in a dry run, and in a command that only looks. The runtime's storage then refuses every change. */
  readonly writes: boolean;
}

const text = (spelling: string, key: keyof Texts, help: string) =>
  row<KitepupOptions>(spelling, help, (value) => ({ [key]: value }));
const each = (spelling: string, key: keyof Lists, help: string) =>
  row<KitepupOptions>(spelling, `${help}; may be repeated`, (value, options) => options[key].push(value));
const number = (spelling: string, key: keyof Numbers, lowest: number, help: string) =>
  row<KitepupOptions>(spelling, help, (value) => ({
    [key]: parseInteger(key, value, lowest, key === 'poll' ? 1_000_000 : 10_000),
  }));
const toggle = (spelling: string, key: keyof Switches, help: string, on = true): Option<KitepupOptions> => ({
  ...row(spelling, help, () => ({ [key]: on })),
  unset: (options) => Object.assign(options, { [key]: !on }),
});
const passed = (spelling: string, help: string, spell = (value: ByteString) => value) =>
  row<KitepupOptions>(spelling, help, (value, { transport }) =>
    transport.push(`--${named(spelling).names[0]}=${spell(value)}`),
  );

export const KITEPUP_OPTIONS: readonly Section<KitepupOptions>[] = [
  {
    title: 'On the gold server',
    options: [
      text('repo=DIR', 'repo', "the repository's directory"),
      text('keys=DIR', 'keys', "the directory of the repository's private keys and root.json"),
      text('name=NAME', 'name', "the package's name"),
      text('version=VERSION', 'version', "the package's version, such as 1.2.0, 1.12-1 or 2026.01.05"),
      each('requires=PACKAGE[@RANGE]', 'requires', 'what it needs'),
      each('conflicts=PACKAGE[@RANGE]', 'conflicts', 'what it cannot be installed with'),
      each('config=PATH', 'configs', 'configuration files, besides those under /etc'),
      each('snippet=PATH=FILE', 'snippets', 'add FILE to the shared file PATH'),
      text('comment=TEXT', 'comment', "what starts a snippet's marker lines; # by default"),
      each('script=EVENT=FILE', 'scripts', 'a shell script for after-install or before-remove'),
      toggle('public', 'public', 'let anyone read these files in the repository, even those with private modes'),
      toggle('allow-empty', 'allowEmpty', 'let an empty tree or profile replace one that is not empty'),
      each('inherit=PROFILE', 'inherits', "take that profile's packages"),
      each('without=PACKAGE', 'without', 'leave out an inherited package'),
      number('expires=DAYS', 'expires', 0, 'how long hosts accept the repository without a refresh; 30 by default'),
      number('keep=COUNT', 'keep', 1, 'versions of each package that prune keeps; 3 by default'),
    ],
  },
  {
    title: 'On a host, which remembers all but --root, --repair and --poll',
    options: [
      text('root=DIR', 'root', 'work under DIR in place of /'),
      text('from=URL', 'from', 'the repository or a mirror: rsync://, rsyncs://, HOST:PATH or a path'),
      text('trust=FILE', 'trust', "the repository's root.json"),
      toggle('signatures', 'unsigned', 'check signatures (the default); --no-signatures checks only sums', false),
      text('profile=NAME', 'profile', 'the profile to converge on; empty for none'),
      toggle('allow-scripts', 'allowScripts', "run packages' scripts"),
      text('report=DEST', 'report', "send the host's state to this directory, here or remote; empty for none"),
      text('hostname=NAME', 'hostname', "the host's name in reports"),
      passed('rsh e=COMMAND', 'the remote shell'),
      passed('rsync-path=PATH', 'the program at the other end of it'),
      passed('password-file=FILE', "the daemon's password", (path) => absolutePath(path)),
      toggle('repair', 'repair', 'put back what has drifted'),
      number('poll=SECONDS', 'poll', 1, 'update about this often, until stopped'),
    ],
  },
  {
    title: 'Anywhere',
    options: [
      toggle('dry-run n', 'dryRun', 'show what would change, and change nothing'),
      toggle('json', 'json', 'report as one JSON object to a line'),
      toggle('prometheus', 'prometheus', PROMETHEUS_HELP),
    ],
  },
];

export function parseKitepupOptions(words: readonly ByteString[], parseContext: ParseContext): KitepupOptions {
  const known = KITEPUP_OPTIONS.flatMap(({ options }) => options);
  const { given, paths } = splitWords(words, known);
  const [word = '', ...operands] = paths;
  const names = Object.keys(COMMANDS) as CommandName[];
  const command = names.find((name) => name === word);
  const likely = OTHER_WORDS.get(word) ?? nearest(word, names);
  if (!command)
    throw new UsageError(`"${word}" is not a command; ${likely ? `did you mean ${likely}?` : '--help lists them'}`);
  const [usage, allowed, help] = COMMANDS[command];
  const stray = given.find(({ option }) => !`${allowed} json`.split(' ').includes(option.names[0] ?? ''));
  if (stray)
    throw new UsageError(
      `--${stray.option.names[0]} is not an option of ${command}, which takes --${[...new Set(allowed.split(' '))].join(', --')}`,
    );
  const isWrongCount =
    operands.length === 0 ? /^[A-Z]/.test(usage) : !usage.endsWith('...') && operands.length > (usage ? 1 : 0);
  if (isWrongCount || operands.includes(''))
    throw new UsageError(`usage: kitepup ${command}${usage && ` ${usage}`}, to ${help}`);
  const lists = Object.fromEntries(LISTS.map((key): [string, string[]] => [key, []])) as Lists;
  const options: KitepupOptions = { command, operands, ...lists };
  applyAll(given, options, parseContext);
  // An empty path is most often a shell variable that was never set.
  const empty = (['root', 'repo', 'keys', 'from'] as const).find((key) => options[key] === '');
  if (empty) throw new UsageError(`--${empty} is empty`);
  if (options.root !== undefined && options.repo !== undefined)
    throw new UsageError('--root cannot be used with --repo');
  for (const key of ['from', 'report'] as const) checkScheme(key, options[key] ?? '');
  if (options.hostname && !isName(options.hostname))
    throw new UsageError(`--hostname ${options.hostname}: use letters, digits and . _ + -`);
  if (options.transport.length > 0 && options.from === undefined && !options.report)
    throw new UsageError(`${options.transport[0]?.replace(/=.*/s, '')} needs --from or --report`);
  if (options.trust !== undefined && options.unsigned)
    throw new UsageError('--trust cannot be used with --no-signatures');
  return options;
}

/** Any other URL would be taken for HOST:PATH, with its scheme as the host. */
function checkScheme(option: string, address: ByteString): void {
  const scheme = /^(?!rsyncs?:)([a-z][a-z\d+.-]*):\/\//i.exec(address)?.[1];
  if (scheme === undefined) return;
  throw new UsageError(
    `--${option} ${address}: kitepup does not speak ${scheme}. Serve the directory with an rsync daemon and give ` +
      'rsync://HOST/MODULE (rsyncs:// for TLS), or give HOST:PATH for ssh, or a path on this machine',
  );
}

export function required(options: KitepupOptions, key: keyof Texts): ByteString {
  const value = options[key];
  if (value !== undefined) return value;
  const option = KITEPUP_OPTIONS.flatMap((section) => section.options).find(({ names }) => names[0] === key);
  throw new UsageError(`${options.command} needs --${key}: ${option?.help}`);
}

export function parseRequirement(word: ByteString): Requirement {
  const [, name = '', range = '*'] = /^([^@]*)(?:@(.+))?$/s.exec(word) ?? [];
  if (!isName(name) || !isRange(range))
    throw new UsageError(`"${word}" is not a package and a range, such as web@^1.2`);
  return { name, range };
}

export const urlOf = (given: ByteString): ByteString => (parseLocation(given) ? given : absolutePath(given));
export const isPasswordOption = (option: ByteString): boolean => option.startsWith('--password-file=');

export function addressOf({ from, report, transport }: KitepupOptions): Address | undefined {
  if (from === undefined) return undefined;
  const isForReport = (option: ByteString) => report && isPasswordOption(option) && !parseLocation(from)?.daemon;
  return { url: urlOf(from), options: transport.filter((option) => !isForReport(option)) };
}

export function readNamedFile(
  path: ByteString,
  purpose: string,
  runtime: Runtime,
  limit: TextLimit = TextLimits.configuration,
): Buffer {
  return closing(new Setup(derive(new Options()), runtime), (end) => end.readFile(path, purpose, limit));
}

export function readAnchor({ trust }: KitepupOptions, runtime: Runtime): ByteString | undefined {
  return trust === undefined ? undefined : decodeTextFile(readNamedFile(trust, 'trust', runtime, TextLimits.short));
}
