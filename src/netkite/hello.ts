// How a client and a server know each other. docs/netkite.md has the formats.
import { createHash, randomBytes, X509Certificate } from 'node:crypto';
import type { ByteString } from '../engine/core/bytes.ts';

/** The daemon's module. A server that lacks it is too old, as is a client that asks for `FORMER_MODULE`. */
export const DAEMON_MODULE = 'netkite-2';
export const FORMER_MODULE = 'netkite';
export const HELLO_VERSION = 1;
/** The name by which a client that has a token asks for the server's own key, and not for a `tls_certificate`. */
export const OWN_KEY_NAME = 'joined.netkite.invalid';

const TOKEN_PREFIX = 'nk1';
const SECRET_BYTES = 16;
/** A SHA-256 and a secret. In hexadecimal, so that a double click takes all of it. */
const TOKEN = new RegExp(`^${TOKEN_PREFIX}([0-9a-f]{64})([0-9a-f]{${2 * SECRET_BYTES}})$`);

/** What a client says before anything else, as the early input of rsync's login. */
export interface Hello {
  readonly version: typeof HELLO_VERSION;
  readonly name: ByteString;
  /** Its own secret. It is sent only to a server whose key is that of the token. */
  readonly credential?: string | undefined;
  /** The secret of a token, with which it asks that `credential` be accepted from now on. */
  readonly join?: string | undefined;
  readonly insecure: boolean;
  readonly dryRun: boolean;
}

export interface Token {
  /** That of the server's key. */
  readonly fingerprint: string;
  readonly secret: string;
}

export const formatToken = ({ fingerprint, secret }: Token): string => TOKEN_PREFIX + fingerprint + secret;

/** Undefined if it is not a token. Blanks around it, as from a file or a paste, do not count. */
export function parseToken(text: ByteString): Token | undefined {
  const [, fingerprint, secret] = TOKEN.exec(text.trim()) ?? [];
  return fingerprint && secret ? { fingerprint, secret } : undefined;
}

export const newSecret = (): string => randomBytes(SECRET_BYTES).toString('hex');
export const digestOf = (content: string | Buffer): string => createHash('sha256').update(content).digest('hex');

export const fingerprintOf = (certificate: string | Buffer): string =>
  digestOf(new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' }));

/** The end of every refusal that a token would mend. */
export const howToJoin = (host: ByteString = 'HOST'): ByteString =>
  `run "netkite --token" on the server, and then "netkite ${host} --join=TOKEN -m MODULE" on the client`;
