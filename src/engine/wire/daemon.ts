import { type ByteString, toBuffer } from '../core/bytes.ts';
import { wordsOf } from '../core/text.ts';
import { digestOf } from '../delta/checksums.ts';

export const DAEMON_PORT = 873;
export const TLS_PORT = 874;
/** The longest line of the greeting, a module request, a login or an argument. */
export const MAX_LINE = 8192;
export const MAX_EARLY_INPUT = 5 * 1024;
export const EARLY_INPUT = '#early_input=';
/** In order of preference. */
export const AUTH_DIGESTS: readonly string[] = ['sha512', 'sha256', 'sha1', 'md5', 'md4'];

export const Reply = {
  ok: '@RSYNCD: OK',
  exit: '@RSYNCD: EXIT',
  challenge: '@RSYNCD: AUTHREQD ',
  error: '@ERROR',
} as const;

export interface DaemonGreeting {
  readonly protocol: number;
  /** Undefined from a peer too old to list them. */
  readonly digests: readonly string[] | undefined;
}

export function formatGreeting(protocol: number, digests = AUTH_DIGESTS): ByteString {
  return `@RSYNCD: ${protocol}.0 ${digests.join(' ')}\n`;
}

/** Settles the protocol with ours. Undefined if the line is no greeting. */
export function parseGreeting(line: ByteString, ours: number): DaemonGreeting | undefined {
  const [, version, draft = '0', rest = ''] = /^@RSYNCD: (\d{1,3})(?:\.(\d+))?( .*)?$/s.exec(line) ?? [];
  if (version === undefined) return undefined;
  const digests = wordsOf(rest.toLowerCase());
  // A draft of a protocol is not that protocol.
  const theirs = Number(version) - (Number(draft) > 0 ? 1 : 0);
  return { protocol: Math.min(ours, theirs), digests: digests.length > 0 ? digests : undefined };
}

/** The digests that a peer can use for a login. */
export function digestsOf({ protocol, digests }: DaemonGreeting): readonly string[] {
  return digests ?? [protocol < 30 ? 'md4' : 'md5'];
}

/** What proves that a client knows the password. */
export async function loginProof(digest: string, peer: DaemonGreeting, password: ByteString, challenge: ByteString) {
  const seed = digest === 'md4' && !peer.digests ? '\0\0\0\0' : '';
  return (await digestOf(digest, toBuffer(seed + password + challenge))).toString('base64').replace(/=+$/, '');
}
