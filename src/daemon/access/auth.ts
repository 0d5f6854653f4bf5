import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { closeSync, fstatSync, openSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { linesOf } from '../../engine/core/text.ts';
import { TextLimits } from '../../engine/core/text-limits.ts';
import { IS_WINDOWS, systemPath } from '../../engine/core/windows.ts';
import { compileWildcard } from '../../engine/filter/wildcard.ts';
import { readTextDescriptor } from '../../engine/storage/files/read-whole.ts';
import type { Accounts } from '../../engine/storage/storage.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { exposureOf } from '../../engine/sys/windows/access.ts';
import type { Connection } from '../../engine/transfer/connection/connection.ts';
import { readLine } from '../../engine/transport/daemon-login.ts';
import { AUTH_DIGESTS, type DaemonGreeting, digestsOf, loginProof, Reply } from '../../engine/wire/daemon.ts';
import type { SectionValues } from '../config/section.ts';
import { outerPath } from '../module.ts';

const MAX_USER_NAME = 256;

/** A `failure` is for the log alone; the client learns only that it failed. */
export type AuthResult = {
  readonly user: ByteString;
  readonly access?: 'ro' | 'rw' | undefined;
  readonly failure?: ByteString;
};

/** Each name's first password. Throws if the file is open to others. */
export function readSecrets(values: SectionValues): Map<ByteString, ByteString> {
  const path = outerPath(values, values.get('secrets file'));
  const fd = openSync(systemPath(path), 'r');
  try {
    const { mode, uid } = fstatSync(fd);
    const exposure = values.get('strict modes') && (IS_WINDOWS ? exposureOf(path) : mode & 0o006);
    if (exposure) {
      const detail = IS_WINDOWS ? `: ${exposure}` : '; run chmod 600 on it';
      throw new Error(`secrets file must not be other-accessible (see strict modes option)${detail}`);
    }
    if (values.get('strict modes') && process.geteuid?.() === 0 && uid !== 0) {
      throw new Error(
        'secrets file must be owned by root when running as root (see strict modes); run chown root on it',
      );
    }
    const pairs = linesOf(readTextDescriptor(fd, path, TextLimits.configuration)).map((line) =>
      /^([^#:][^:]*):(.*)$/s.exec(line),
    );
    return new Map(pairs.reverse().flatMap((pair) => (pair ? [[pair[1] ?? '', pair[2] ?? '']] : [])));
  } finally {
    closeSync(fd);
  }
}

export async function authenticate(
  connection: Connection,
  values: SectionValues,
  greeting: DaemonGreeting,
  accounts: Accounts,
): Promise<AuthResult> {
  const rules = values.get('auth users');
  if (rules.length === 0) return { user: '' };
  const floor = values.get('auth digest') || 'md4';
  const digest = AUTH_DIGESTS.slice(0, AUTH_DIGESTS.indexOf(floor) + 1).find((name) =>
    digestsOf(greeting).includes(name),
  );
  if (!digest) return { user: '', failure: `the client has no digest as strong as "auth digest = ${floor}"` };

  const challenge = randomBytes(24).toString('base64');
  connection.writer.bytes(`${Reply.challenge}${challenge}\n`);
  const [, user = '', proof = ''] = /^([^ \0]+) (.*)$/s.exec(await readLine(connection)) ?? [];
  if (user === '' || user.length > MAX_USER_NAME) return { user: '', failure: 'invalid challenge response' };
  const groups = rules.some(({ pattern }) => pattern.startsWith('@')) ? groupNamesOf(user, accounts) : [];
  const holderFor = (pattern: ByteString) => (pattern.startsWith('@') ? groups : [user]).find(compileWildcard(pattern));
  const rule = rules.find(({ pattern }) => holderFor(pattern));
  let secrets: Map<ByteString, ByteString>;
  try {
    secrets = readSecrets(values);
  } catch (error) {
    return { user, failure: `ignoring secrets file: ${reasonOf(error)}` };
  }

  // The same work is done whoever the user is, so that time does not tell which names exist.
  const proves = async (name: ByteString | undefined) => {
    const password = secrets.get(name ?? '');
    return (
      isSame(await loginProof(digest, greeting, password ?? challenge, challenge), proof) && password !== undefined
    );
  };
  const proofs = [await proves(user.startsWith('@') ? undefined : user), await proves(rule && holderFor(rule.pattern))];
  if (!rule) return { user, failure: 'no matching rule' };
  if (rule.access === 'deny') return { user, failure: 'denied by rule' };
  if (proofs.includes(true) && !user.startsWith('@')) return { user, access: rule.access };
  const blank = /[ \t]$/.test(secrets.get(user) ?? '') ? ' (the secret ends in a blank)' : '';
  return { user, failure: secrets.has(user) ? `password mismatch${blank}` : 'secret not found' };
}

/** Each as `@name`. */
function groupNamesOf(user: ByteString, accounts: Accounts): ByteString[] {
  const uid = accounts.userId(user);
  return (uid === undefined ? [] : (accounts.groupsOf(uid) ?? [])).map((gid) => `@${accounts.groupName(gid) ?? gid}`);
}

function isSame(a: ByteString, b: ByteString): boolean {
  const fixed = (text: ByteString) => createHash('sha256').update(text, 'latin1').digest();
  return timingSafeEqual(fixed(a), fixed(b));
}
