import type { X509Certificate } from 'node:crypto';
import { accessSync, constants, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { parseDatabaseConfig } from '../../engine/checksum-db/config.ts';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { TextLimits } from '../../engine/core/text-limits.ts';
import { systemPath } from '../../engine/core/windows.ts';
import type { Environment } from '../../engine/options/option.ts';
import { readTextFile } from '../../engine/storage/files/read-whole.ts';
import { processIdentity } from '../../engine/storage/identity.ts';
import type { Accounts } from '../../engine/storage/storage.ts';
import { loadProvider } from '../../engine/stores/providers.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { isInNetgroup } from '../../engine/sys/services.ts';
import { nameConverter } from '../../engine/transfer/connection/charset.ts';
import { AUTH_DIGESTS } from '../../engine/wire/daemon.ts';
import { readSecrets } from '../access/auth.ts';
import { certificatesIn, ownCertificates } from '../access/tls.ts';
import { OTHER_LOCK_FILE } from '../locks.ts';
import { identityFor, isRootDaemon, moduleRules, NEEDS_ROOT, outerPath, type RuleParameter } from '../module.ts';
import { unknownRefusals } from '../worker/refused-options.ts';
import type { DaemonConfig } from './load.ts';
import type { ParameterName } from './parameters.ts';
import { type ConfigProblem, type ConfigSection, SectionValues } from './section.ts';

/** Each throws if what its parameter names cannot be used. */
type Checks = { [Name in ParameterName]?: (values: SectionValues, accounts: Accounts, name: Name) => unknown };

function demand(condition: unknown, complaint: string): void {
  if (!condition) throw new Error(complaint);
}

function checkNetgroups(values: SectionValues, _: Accounts, name: 'hosts allow' | 'hosts deny'): void {
  const netgroups = values.get(name).flatMap((pattern) => (pattern.kind === 'netgroup' ? [pattern.name] : []));
  for (const group of netgroups) demand(isInNetgroup(group, 'localhost') !== undefined, 'this system has no netgroups');
}

const checkRules = (values: SectionValues, _: Accounts, name: RuleParameter) =>
  moduleRules(values, [name], (warning) => demand(false, warning));

/** Gives what makes a certificate useless today, if anything does. */
function lapseOf({ subject = '', validFrom, validTo }: X509Certificate): string | undefined {
  const name = `the certificate of "${fromText(subject.replaceAll('\n', ', '))}"`;
  if (Date.parse(validTo) < Date.now()) return `${name} expired on ${validTo}; renew it`;
  return Date.parse(validFrom) > Date.now() ? `${name} is not valid before ${validFrom}; check the clock` : undefined;
}

/** Throws unless the file can be written or made. It makes nothing. */
function checkWritable(path: ByteString): void {
  if (path === '' || path.startsWith('/dev/std')) return;
  const isThere = statSync(systemPath(path), { throwIfNoEntry: false });
  accessSync(systemPath(isThere ? path : dirname(path)), constants.W_OK);
}

const checkLog = (values: SectionValues) => checkWritable(values.get('log file'));

function checkIdentity(values: SectionValues, accounts: Accounts): void {
  const [{ uid, groups }, own] = [identityFor(values, accounts), processIdentity(0)];
  demand(own.uid <= 0 || ((uid ?? own.uid) === own.uid && (groups?.[0] ?? own.gid) === own.gid), NEEDS_ROOT);
}

const GLOBAL_CHECKS: Checks = {
  'log file': checkLog,
  'pid file': (values) => checkWritable(values.get('pid file')),
  'motd file': (values) => readTextFile(outerPath(values, values.get('motd file')), TextLimits.short),
  async 'tls certificate'(values) {
    for (const lapse of (await ownCertificates(values)).map(lapseOf)) demand(!lapse, lapse ?? '');
  },
  async 'tls client ca'(values) {
    // A bundle may keep authorities that have been retired.
    const lapses = (await certificatesIn(values.get('tls client ca'))).map(lapseOf);
    demand(lapses.includes(undefined), lapses.join('; '));
  },
  'proxy protocol'(values) {
    const isUnused = !values.get('proxy protocol');
    demand(isUnused || values.get('proxy protocol hosts').length, 'no proxy is trusted without "proxy protocol hosts"');
  },
};

const MODULE_CHECKS: Checks = {
  path(values) {
    const path = systemPath(outerPath(values, values.get('path')));
    demand(values.get('fs') || statSync(path).isDirectory(), 'it is not a directory');
  },
  'auth users'(values) {
    if (values.get('auth users').length)
      demand(values.get('secrets file'), 'no one can log in without a "secrets file"');
  },
  'secrets file'(values) {
    for (const [name, password] of values.get('auth users').length > 0 ? readSecrets(values) : [])
      demand(!/[ \t]$/.test(password), `the password of ${name} ends in a blank, which a client must send too`);
  },
  'hosts allow': checkNetgroups,
  'hosts deny': checkNetgroups,
  'auth digest': (values) =>
    demand(['', ...AUTH_DIGESTS].includes(values.get('auth digest')), 'no one can log in: there is no such digest'),
  'db config'(values) {
    const path = values.get('db config');
    parseDatabaseConfig(readTextFile(outerPath(values, path), TextLimits.configuration), path);
  },
  async fs(values) {
    const provider = await loadProvider(values.get('fs'));
    await (await provider(true, processIdentity(0), new AbortController().signal)).close?.();
  },
  uid: checkIdentity,
  gid: checkIdentity,
  'use chroot': (values, accounts) => demand(!values.get('use chroot') || isRootDaemon(values, accounts), NEEDS_ROOT),
  'require tls': (values) =>
    demand(
      !values.get('require tls') || values.get('tls certificate'),
      'no one can connect without a "tls certificate"',
    ),
  'log file': checkLog,
  'max connections'(values) {
    const path = outerPath(values, values.get('lock file'));
    try {
      if (values.get('max connections') > 0) checkWritable(path);
    } catch (error) {
      demand(false, `they are counted in ${path}: ${reasonOf(error)}; ${OTHER_LOCK_FILE}`);
    }
  },
  charset: (values) => nameConverter(values.get('charset') || 'utf8'),
  'refuse options'(values) {
    for (const word of unknownRefusals(values.get('refuse options'))) demand(false, `"${word}" matches no option`);
  },
  filter: checkRules,
  include: checkRules,
  exclude: checkRules,
  'include from': checkRules,
  'exclude from': checkRules,
};

/** What reading the file found, and what is wrong with the things that it names. */
export async function checkConfig(
  config: DaemonConfig,
  env: Environment,
  accounts: Accounts,
): Promise<ConfigProblem[]> {
  const problems = [...config.problems];
  async function check<Name extends ParameterName>(section: ConfigSection, checks: Checks): Promise<void> {
    for (const name of Object.keys(checks) as Name[]) {
      const written = section.written.get(name);
      if (!written || written.text.includes('%RSYNC_')) continue;
      try {
        await checks[name]?.(new SectionValues(section, env), accounts, name);
      } catch (error) {
        // A comment, quotes or an unseen character may have become part of a path.
        const { path } = error as NodeJS.ErrnoException;
        const subject = path === undefined ? '' : `"${fromText(path)}": `;
        const problem = { place: written.place, message: `${name}: ${subject}${reasonOf(error)}` };
        if (!problems.some(({ place }) => place === problem.place)) problems.push(problem);
      }
    }
  }
  await check(config.globals, GLOBAL_CHECKS);
  for (const module of config.modules.values()) {
    if (!module.written.has('path'))
      problems.push({ place: module.place, message: `module ${module.name} has no "path"` });
    await check(module, MODULE_CHECKS);
  }
  return problems;
}
