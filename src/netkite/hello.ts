// How a client and a server know each other. docs/netkite.md has the formats.
import { hash, randomBytes, X509Certificate } from 'node:crypto';
import * as v from 'valibot';
import type { ByteString } from '../engine/core/bytes.ts';
import { MAX_CLIENT_NAME } from './manifest.ts';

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

const Secret = v.optional(v.pipe(v.string(), v.regex(/^[0-9a-f]{32,64}$/)));

/** What a client says before anything else, as the early input of rsync's login. */
export const Hello = v.object({
  version: v.literal(HELLO_VERSION),
  name: v.pipe(v.string(), v.maxLength(MAX_CLIENT_NAME), v.regex(/^[^\0\u0100-\uffff]+$/)),
  /** Its own secret. It is sent only to a server whose key is that of the token. */
  credential: Secret,
  /** The secret of a token, with which it asks that `credential` be accepted from now on. */
  join: Secret,
  insecure: v.boolean(),
  dryRun: v.boolean(),
});
export type Hello = v.InferOutput<typeof Hello>;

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

export const digestOf = (content: string | Buffer): string => hash('sha256', content);

export const fingerprintOf = (certificate: string | Buffer): string =>
  digestOf(new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' }));

/** The end of every refusal that a token would mend. */
export const howToJoin = (host: ByteString = 'HOST'): ByteString =>
  `run "netkite --token" on the server, and then "netkite ${host} --join=TOKEN -m MODULE" on the client`;
