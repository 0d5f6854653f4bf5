import type { WrittenValue } from '../daemon/config/section.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { keyOf } from '../engine/core/config-lines.ts';
import { bare, boolean, expected, integer, list, type Reading } from '../engine/core/config-values.ts';
import { nearest } from '../engine/core/distance.ts';
import { UsageError } from '../engine/core/errors.ts';
import { TextLimits } from '../engine/core/text-limits.ts';
import { readTextFile } from '../engine/storage/files/read-whole.ts';
import { reasonOf } from '../engine/sys/errno.ts';
import { MAX_CLIENT_NAME } from './manifest.ts';
import { freeText, quoted, readPairs } from './values.ts';

export const DEFAULT_CONFIG = '/etc/netkite.conf';

const text: Reading<ByteString> = (value) => value;
const path: Reading<ByteString> = (value) => value;
const clientName: Reading<ByteString> = (value) =>
  value.length <= MAX_CLIENT_NAME ? value : expected(`a name of at most ${MAX_CLIENT_NAME} bytes`, value);
const FREE_TEXT: readonly Reading<unknown>[] = [text, path, clientName];
const upTo =
  (limit: number): Reading<number> =>
  (value) =>
    integer(value) >= 0 && integer(value) <= limit ? integer(value) : expected(`from 0 to ${limit}`, value);
/** The longest that a timer can wait. */
const seconds = upTo(2_000_000);
const prefixes: Reading<ByteString[]> = (value) =>
  list(value).map((prefix) => (prefix.startsWith('/') ? prefix : expected('an absolute path', prefix)));
const key = <Value>(read: Reading<Value>, fallback: ByteString, help: string) => ({ read, fallback, help });

const KEYS = {
  address: key(bare, '127.0.0.1', "client: the server's address"),
  interface: key(bare, '0.0.0.0', 'server: the address to listen on'),
  server_mode: key(boolean, 'no', 'be the server, not a client'),
  log_enable: key(boolean, 'yes', 'keep a log'),
  port: key(upTo(65_535), '7002', "the server's port"),
  timeout: key(seconds, '75', 'seconds of silence after which a connection is given up'),
  log_file: key(path, '/var/log/netkite.log', 'the log'),
  root: key(path, '/var/netkite', 'server: the directory that holds the modules'),
  records_path: key(path, '/.netkite', "server: where each client's last round is recorded"),
  keys_path: key(path, '/keys', "server: where its key, its token and its clients' credentials are kept"),
  backlog: key(upTo(65_535), '1024', 'server: connections that may wait to be accepted'),
  idle: key(seconds, '0', 'client: seconds between rounds; 0 for one round only'),
  module: key(text, 'test', 'client: a module to install; each further line adds one'),
  tmp_path: key(path, '/tmp', 'client: where downloads wait'),
  overlap: key(boolean, 'no', 'client: let a later rule for a target overwrite an earlier one'),
  dest_root: key(path, '/', 'client: install under this directory'),
  state_path: key(path, '/var/lib/netkite', 'client: where the journal and the files for --rollback are kept'),
  allow: key(
    prefixes,
    '',
    'client: the only places that a server may change, as PREFIX or DEVICE:PREFIX; empty for any',
  ),
  allow_run: key(boolean, 'no', "client: run the commands of a server's rules"),
  run_timeout: key(seconds, '600', 'client: seconds after which such a command is stopped; 0 for never'),
  client_name: key(clientName, '', "client: its name in the server's records; empty for the host's name"),
  insecure: key(boolean, 'no', 'speak plain text with anyone; both ends must say so'),
  tls: key(boolean, 'no', "client: in place of a token, verify the server by the system's authorities"),
  tls_ca: key(path, '', "the authority of the other end's certificate; a server that has one demands a certificate"),
  tls_certificate: key(path, '', "this end's certificate; a server that has one speaks only TLS"),
  tls_key: key(path, '', "that certificate's key"),
  user: key(bare, '', 'client: the name to log in with'),
  password_file: key(path, '', 'client: the file that holds the password'),
  auth_users: key(bare, '', 'server: who may log in, in place of a token, as in rsyncd.conf'),
  secrets_file: key(path, '', 'server: their passwords, as lines of USER:PASSWORD'),
  hosts_allow: key(bare, '', 'server: the hosts that may connect, as in rsyncd.conf; empty for any'),
};

export interface ServerAddress {
  readonly address: ByteString;
  readonly port: number;
}

export type ConfigKey = keyof typeof KEYS;
const NAMES = Object.keys(KEYS) as ConfigKey[];
/** The manual prints `server_mode` with an article. */
const BY_KEY = new Map([
  ...NAMES.map((name) => [keyOf(name), name] as const),
  ['theservermode', 'server_mode'] as const,
]);
/** By default these lie inside another key's directory, so that trying netkite needs no root. */
const INSIDE: Partial<Record<ConfigKey, 'dest_root' | 'root' | 'records_path'>> = {
  log_file: 'dest_root',
  state_path: 'dest_root',
  records_path: 'root',
  keys_path: 'records_path',
};
/** Where the keys of a server with the default paths are, out of the way of whatever deploys its root. */
const SYSTEM_KEYS = ['/var/netkite/.netkite/keys', '/var/lib/netkite-server'] as const;

/** netkite.conf, with the command line over it. */
export class NetkiteConfig {
  /** The modules that the command line names, in place of the file's. */
  askedModules: readonly ByteString[] = [];
  private readonly given = new Map<ConfigKey, WrittenValue>();
  private readonly givenModules = new Map<ByteString, WrittenValue>();

  /** `home` is what `~` stands for. */
  constructor(private readonly home?: ByteString) {}

  /** The default file need not exist. */
  readFile(named: ByteString | undefined): void {
    const file = named ?? DEFAULT_CONFIG;
    let content: Buffer;
    try {
      content = readTextFile(file, TextLimits.configuration);
    } catch (error) {
      if (error instanceof UsageError) throw error;
      if (named === undefined && (error as NodeJS.ErrnoException).code === 'ENOENT') return;
      throw new UsageError(`cannot read ${file}: ${reasonOf(error)}`);
    }
    for (const line of readPairs(content, (word) => BY_KEY.has(word))) {
      const place = `${file}:${line.line}`;
      if (line.kind !== 'pair') throw new UsageError(`${place}: expected KEY = VALUE`);
      const name = BY_KEY.get(keyOf(line.name));
      const likely = BY_KEY.get(nearest(keyOf(line.name), BY_KEY.keys()) ?? '');
      if (!name)
        throw new UsageError(
          `${place}: unknown key "${line.name}"${likely ? ` (did you mean ${likely}?)` : '; "netkite -H" lists the keys'}`,
        );
      this.set(name, line.value, place, FREE_TEXT.includes(KEYS[name].read) ? freeText : text);
    }
  }

  set(name: ConfigKey, given: ByteString, place: ByteString, unwrap = text): void {
    let value: ByteString;
    try {
      value = unwrap(given);
      if (KEYS[name].read === path && value.startsWith('~')) value = this.expandHome(value);
      KEYS[name].read(value);
    } catch (error) {
      throw new UsageError(`${place}: ${name}: ${(error as Error).message}`);
    }
    if (name === 'module') this.givenModules.set(value, { text: value, place });
    // Each `allow` line adds to the last.
    const earlier = name === 'allow' ? this.given.get(name)?.text : undefined;
    this.given.set(name, { text: earlier ? `,${[...list(earlier), ...list(value)].join(',')}` : value, place });
  }

  /** The first of them comes first in a round. */
  get modules(): WrittenValue[] {
    const { askedModules, givenModules } = this;
    const names = askedModules.length > 0 ? askedModules : [...givenModules.keys()];
    return names.length > 0 ? names.flatMap((name) => givenModules.get(name) ?? []) : [this.written('module')];
  }

  get server(): ServerAddress {
    return { address: this.get('address'), port: this.get('port') };
  }

  get<Name extends ConfigKey>(name: Name): ReturnType<(typeof KEYS)[Name]['read']> {
    return KEYS[name].read(this.written(name).text) as ReturnType<(typeof KEYS)[Name]['read']>;
  }

  written(name: ConfigKey): WrittenValue {
    const outer = INSIDE[name];
    const root = outer ? this.get(outer).replace(/\/+$/, '') : '';
    const text = root + KEYS[name].fallback;
    return (
      this.given.get(name) ?? { text: text === SYSTEM_KEYS[0] ? SYSTEM_KEYS[1] : text, place: `the default ${name}` }
    );
  }

  /** As a configuration file. With `explained`, each key has its comment. */
  format(explained: boolean): ByteString {
    const spell = (name: ConfigKey) => (FREE_TEXT.includes(KEYS[name].read) ? quoted : text);
    const line = (name: ConfigKey) =>
      (name === 'module' ? this.modules : [this.written(name)])
        .map((value) => `${name} = ${spell(name)(value.text)}`.replace(/ $/, ''))
        .join('\n');
    // Left as comments, these go on following `dest_root` and `root`, and a module that is added is the only one.
    const isImplied = (name: ConfigKey) => name in INSIDE || name === 'module';
    const withHelp = (name: ConfigKey) => `# ${KEYS[name].help}\n${isImplied(name) ? '# ' : ''}${line(name)}\n`;
    return explained ? NAMES.map(withHelp).join('\n') : `${NAMES.map(line).join('\n')}\n`;
  }

  private expandHome(value: ByteString): ByteString {
    if (!/^~(\/|$)/.test(value)) return value;
    return this.home ? this.home + value.slice(1) : expected('usable, since HOME is not set', value);
  }
}
