import { statSync } from 'node:fs';
import { parseDatabaseConfig } from '../../engine/checksum-db/config.ts';
import { fromText, toBuffer } from '../../engine/core/bytes.ts';
import { TextLimits } from '../../engine/core/text-limits.ts';
import type { Environment } from '../../engine/options/option.ts';
import { loadProvider } from '../../engine/storage/providers.ts';
import { readTextFile } from '../../engine/storage/read-whole.ts';
import type { Accounts } from '../../engine/storage/storage.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { isInNetgroup } from '../../engine/sys/services.ts';
import { nameConverter } from '../../engine/transfer/connection/charset.ts';
import { AUTH_DIGESTS } from '../../engine/wire/daemon.ts';
import { readSecrets } from '../access/auth.ts';
import { tlsOptions } from '../access/tls.ts';
import { identityFor, moduleRules, outerPath } from '../module.ts';
import { unknownRefusals } from '../worker/refused-options.ts';
import type { DaemonConfig } from './load.ts';
import type { ParameterName } from './parameters.ts';
import { type ConfigProblem, type ConfigSection, SectionValues } from './section.ts';

type Check = [name: ParameterName, check: (values: SectionValues, accounts: Accounts) => unknown];

function demand(condition: unknown, complaint: string): void {
  if (!condition) throw new Error(complaint);
}

function checkSecrets(values: SectionValues): void {
  for (const [name, password] of readSecrets(values))
    demand(!/[ \t]$/.test(password), `the password of ${name} ends in a blank, which a client must send too`);
}

const GLOBAL_CHECKS: Check[] = [
  ['motd file', (values) => readTextFile(outerPath(values, values.get('motd file')), TextLimits.short)],
  ['tls certificate', async (values) => (await import('node:tls')).createSecureContext(tlsOptions(values))],
  [
    'proxy protocol',
    (values) =>
      demand(
        !values.get('proxy protocol') || values.get('proxy protocol hosts').length,
        'no proxy is trusted without "proxy protocol hosts"',
      ),
  ],
];

const MODULE_CHECKS: Check[] = [
  [
    'path',
    (values) =>
      demand(
        values.get('fs') || statSync(toBuffer(outerPath(values, values.get('path')))).isDirectory(),
        'it is not a directory',
      ),
  ],
  [
    'auth users',
    (values) =>
      demand(
        values.get('auth users').length === 0 || values.get('secrets file'),
        'no one can log in without a "secrets file"',
      ),
  ],
  ['secrets file', (values) => values.get('auth users').length > 0 && checkSecrets(values)],
  ...(['hosts allow', 'hosts deny'] as const).map(
    (name): Check => [
      name,
      (values) =>
        demand(
          values
            .get(name)
            .every((pattern) => pattern.kind !== 'netgroup' || isInNetgroup(pattern.name, 'localhost') !== undefined),
          'this system has no netgroups',
        ),
    ],
  ),
  [
    'auth digest',
    (values) =>
      demand(['', ...AUTH_DIGESTS].includes(values.get('auth digest')), 'no one can log in: there is no such digest'),
  ],
  [
    'db config',
    (values) =>
      parseDatabaseConfig(
        readTextFile(outerPath(values, values.get('db config')), TextLimits.configuration),
        values.get('db config'),
      ),
  ],
  ['fs', async (values) => (await (await loadProvider(values.get('fs')))(true)).close?.()],
  ['uid', identityFor],
  ['gid', identityFor],
  ['charset', (values) => nameConverter(values.get('charset') || 'utf8')],
  [
    'refuse options',
    (values) =>
      unknownRefusals(values.get('refuse options')).map((word) => demand(false, `"${word}" matches no option`)),
  ],
  ...(['filter', 'include', 'exclude', 'include from', 'exclude from'] as const).map(
    (name): Check => [name, (values) => moduleRules(values, [name])],
  ),
];

/** What reading the file found, and what is wrong with the things that it names. */
export async function checkConfig(
  config: DaemonConfig,
  env: Environment,
  accounts: Accounts,
): Promise<ConfigProblem[]> {
  const problems = [...config.problems];
  async function check(section: ConfigSection, checks: Check[]): Promise<void> {
    for (const [name, run] of checks) {
      const written = section.written.get(name);
      try {
        if (written && !written.text.includes('%RSYNC_')) await run(new SectionValues(section, env), accounts);
      } catch (error) {
        // A comment, quotes or an unseen character may have become part of a path.
        const { path } = error as NodeJS.ErrnoException;
        const subject = path === undefined ? '' : `"${fromText(path)}": `;
        const problem = { place: written?.place ?? '', message: `${name}: ${subject}${reasonOf(error)}` };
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
