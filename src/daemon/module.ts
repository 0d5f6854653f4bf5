import { realpathSync, statSync } from 'node:fs';
import { type DatabaseConfig, parseDatabaseConfig } from '../engine/checksum-db/config.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import { joinPath } from '../engine/core/path.ts';
import { TextLimits } from '../engine/core/text-limits.ts';
import { fromWindowsPath, IS_WINDOWS, systemPath } from '../engine/core/windows.ts';
import { oldSyntax, RULE_SYNTAX, RuleParser } from '../engine/filter/parse.ts';
import { NO_MODIFIERS, type Rule } from '../engine/filter/rule.ts';
import type { Log } from '../engine/report/screen.ts';
import { readTextFile } from '../engine/storage/files/read-whole.ts';
import type { Accounts } from '../engine/storage/storage.ts';
import { reasonOf } from '../engine/sys/errno.ts';
import type { SectionValues } from './config/section.ts';

const RULE_PARAMETERS = ['filter', 'include from', 'include', 'exclude from', 'exclude'] as const;
export type RuleParameter = (typeof RULE_PARAMETERS)[number];
const NOBODY = 65_534;
export const NEEDS_ROOT = 'this needs root; start the daemon as root, or remove the parameter';

/** As the metrics name them. `setup` is a fault of the daemon's own configuration or machine. */
export const REFUSAL_REASONS = [
  'auth',
  'busy',
  'hook',
  'host',
  'hung_up',
  'maintenance',
  'max_connections',
  'protocol',
  'setup',
  'timeout',
  'tls',
  'tls_required',
  'unknown_module',
] as const;
export type RefusalReason = (typeof REFUSAL_REASONS)[number];

/** The client is told the message; the log is given the `detail`, which may name files and settings. */
export class ClientRefusal extends SyncError {
  override readonly name = 'ClientRefusal';

  constructor(
    message: ByteString,
    readonly detail: ByteString = message,
    readonly reason: RefusalReason = 'setup',
  ) {
    super(Exit.startClient, message);
  }
}

/** The log has the same words as the client. */
export const refusal = (reason: RefusalReason, message: ByteString) => new ClientRefusal(message, message, reason);

/** Where a path of the configuration is, seen from outside the `daemon chroot`. */
export function outerPath(values: SectionValues, path: ByteString): ByteString {
  const root = values.get('daemon chroot');
  return root && path ? joinPath(root, path.replace(/^\/+/, '')) : path;
}

export function moduleRules(values: SectionValues, names: readonly RuleParameter[], warn?: Log): Rule[] {
  const readFile = (path: ByteString) => {
    try {
      return readTextFile(outerPath(values, path), TextLimits.rules);
    } catch (error) {
      if (error instanceof SyncError) throw error;
      throw new SyncError(Exit.fileIo, `failed to open filter file ${path}: ${reasonOf(error)}`);
    }
  };
  const parser = new RuleParser({
    readFile,
    pathOf: fromWindowsPath,
    from0: false,
    deleteExcluded: false,
    cvsIgnore: undefined,
    home: undefined,
    discreet: false,
    warn,
  });
  for (const name of names) {
    const text = values.get(name);
    const syntax = name === 'filter' ? RULE_SYNTAX : oldSyntax(name.startsWith('include'));
    if (!name.endsWith('from')) parser.addText(text, { ...syntax, splitsWords: true });
    else if (text) parser.addFile(text, syntax, NO_MODIFIERS);
  }
  return parser.rules;
}

function idOf(kind: 'uid' | 'gid', name: ByteString, accounts: Accounts): number {
  const id = /^\d+$/.test(name) ? Number(name) : kind === 'uid' ? accounts.userId(name) : accounts.groupId(name);
  if (id === undefined || id >= 2 ** 32 - 1)
    throw new ClientRefusal(`invalid ${kind} ${name}: there is no such ${kind === 'uid' ? 'user' : 'group'}`);
  return id;
}

/** Who the daemon itself is to be. What is undefined stays as it is. */
export function daemonIdentity(values: SectionValues, accounts: Accounts): Pick<JailSettings, 'uid' | 'groups'> {
  const [user, group] = [values.get('daemon uid'), values.get('daemon gid')];
  return {
    uid: user ? idOf('uid', user, accounts) : undefined,
    groups: group ? [idOf('gid', group, accounts)] : undefined,
  };
}

export const isRootDaemon = (values: SectionValues, accounts: Accounts) =>
  (daemonIdentity(values, accounts).uid ?? process.geteuid?.()) === 0;

/** Who a module is served as. A daemon that is root becomes nobody unless it is told otherwise. */
export function identityFor(values: SectionValues, accounts: Accounts): Pick<JailSettings, 'uid' | 'groups'> {
  const own = daemonIdentity(values, accounts);
  const isRoot = isRootDaemon(values, accounts);
  const user = values.get('uid');
  const uid = user ? idOf('uid', user, accounts) : isRoot ? (accounts.userId('nobody') ?? NOBODY) : own.uid;
  if (!isRoot && own.uid !== undefined && uid !== own.uid)
    throw new ClientRefusal('setuid failed', '"uid" is not the "daemon uid"; remove one of the two');
  const groups = values.get('gid').flatMap((name) => {
    const found =
      name === '*' ? accounts.groupsOf(uid ?? process.geteuid?.() ?? NOBODY) : [idOf('gid', name, accounts)];
    if (!found) throw new ClientRefusal(`invalid gid * for a uid that has no account`);
    return found;
  });
  const fallback = isRoot ? [accounts.groupId('nobody') ?? accounts.groupId('nogroup') ?? NOBODY] : own.groups;
  return { uid, groups: groups.length > 0 ? groups : fallback };
}

function databaseFor(values: SectionValues): DatabaseConfig | undefined {
  const path = outerPath(values, values.get('db config'));
  try {
    return path ? parseDatabaseConfig(readTextFile(path, TextLimits.configuration), path) : undefined;
  } catch (error) {
    throw new ClientRefusal('the checksum database is not set up right', `db config: ${reasonOf(error)}`);
  }
}

/** A worker's root and identity, taken once and for good. Clients share a worker only if these are equal. */
export interface JailSettings {
  /** The module's directory, free of symlinks, and which directory that was when the client came. */
  readonly root: ByteString;
  readonly inode?: string;
  /** The directory to chroot to, and whether that must succeed and is the module's own. */
  readonly chroot?: { readonly path: ByteString; readonly isRequired: boolean; readonly isOwn: boolean } | undefined;
  readonly uid: number | undefined;
  readonly groups: readonly number[] | undefined;
  readonly charset: string | undefined;
  /** The `fs` that `root` is in, and whether it may be made. */
  readonly provider?: { readonly name: ByteString; readonly create: boolean };
  /** The module whose files are in the worker's memory. Such a worker lasts as long as the daemon. */
  readonly memoryOf?: ByteString;
  readonly database: DatabaseConfig | undefined;
}

/** The root and identity that a worker must have to serve the module. */
export function jailFor(values: SectionValues, accounts: Accounts, isWritable: boolean): JailSettings {
  const path = values.get('path');
  if (!path) throw new ClientRefusal('no path setting.', `module ${values.section.name} has no "path"`);
  const charset = values.get('charset') || undefined;
  const common = { ...identityFor(values, accounts), charset, database: databaseFor(values) };
  const name = values.get('fs');
  // Readers and writers must meet in one worker, which no other module shares.
  const memory = name === 'memory' && { memoryOf: values.section.name };
  const provider = { name, create: isWritable || Boolean(memory) };
  if (name) return { ...common, ...memory, provider, root: path, database: undefined };
  const divider = IS_WINDOWS ? -1 : path.indexOf('/./');
  const asked = values.get('use chroot') ?? (divider >= 0 || undefined);
  const isRoot = isRootDaemon(values, accounts);
  if (asked && !isRoot) throw new ClientRefusal('chroot failed', `chroot ${path} failed: ${NEEDS_ROOT}`);
  const isOwn = asked !== false && isRoot;
  const real = (named: ByteString) =>
    fromWindowsPath(realpathSync.native(systemPath(outerPath(values, named)), 'latin1'));
  try {
    const root = real(path);
    const { dev, ino } = statSync(systemPath(root), { bigint: true });
    const outer = values.get('daemon chroot') ? real('/') : undefined;
    const top = !isOwn ? outer : divider < 0 ? root : real(path.slice(0, divider + 1));
    const chroot = top === undefined ? undefined : { path: top, isRequired: Boolean(asked || outer), isOwn };
    return { ...common, root, inode: `${dev}:${ino}`, chroot };
  } catch (error) {
    throw new ClientRefusal(
      isOwn ? 'chroot failed' : 'chdir failed',
      `cannot enter ${path}, the "path" of module ${values.section.name}: ${reasonOf(error)}`,
    );
  }
}

/** A module's parameters as they hold for one client. What is undefined depends on the chroot, or on the client. */
export type ModulePolicy = ReturnType<typeof policyFor>;

/** `access` is what the user's rule in `auth users` grants. */
export function policyFor(values: SectionValues, access: 'ro' | 'rw' | undefined, log: Log) {
  const readOnly = values.get('read only') ?? values.get('is_writable') !== true;
  return {
    name: values.section.name,
    readable: !values.get('write only') && values.get('is_readable') !== false,
    writable: access ? access === 'rw' : !readOnly && values.get('is_writable') !== false,
    rules: moduleRules(values, RULE_PARAMETERS, log),
    ...values.pick('refuse options', 'max jobs', 'max verbosity', 'timeout', 'dont compress', 'db lax'),
    ...values.pick('munge symlinks', 'insecure links', 'numeric ids', 'fake super', 'incoming chmod', 'outgoing chmod'),
    ...values.pick('ignore errors', 'ignore nonreadable', 'open noatime'),
    tempDir: fromWindowsPath(values.get('temp dir')),
  };
}
