// The certificate authorities that a client trusts: those that OpenSSL, and so rsync-ssl, would find.
import { existsSync, readdirSync } from 'node:fs';
import { delimiter } from 'node:path';
import type { ByteString } from '../core/bytes.ts';
import { probing } from '../core/failures.ts';
import { joinPath } from '../core/path.ts';
import { UnfitText } from '../core/text-limits.ts';
import { IS_WINDOWS, systemPath } from '../core/windows.ts';
import type { Environment } from '../options/option.ts';
import { readPem } from '../storage/files/read-whole.ts';

/**
 * OpenSSL's own directory on Debian, on Red Hat, on SUSE, and on Alpine, Arch, the BSDs and macOS.
 * On Windows any user could make these.
 */
const OPENSSL_DIRECTORIES = IS_WINDOWS ? [] : ['/usr/lib/ssl', '/etc/pki/tls', '/var/lib/ca-certificates', '/etc/ssl'];
/** In a directory, only the names that `openssl rehash` makes count. */
const HASHED_NAME = /^[\da-f]{8}\.\d+$/;

/** As PEM texts. Undefined on a system that has none and names none, where Node's own list serves. */
export function trustedAuthorities(env: Environment): string[] | undefined {
  if (env.RSYNC_SSL_CA_CERT) return [readPem(env.RSYNC_SSL_CA_CERT)];
  const usual = (...names: string[]) =>
    OPENSSL_DIRECTORIES.flatMap((directory) => names.map((name) => `${directory}/${name}`)).find(existsSync);
  const file = env.SSL_CERT_FILE ?? usual('cert.pem', 'ca-bundle.pem', 'certs/ca-certificates.crt');
  const directories = (env.SSL_CERT_DIR ?? usual('certs') ?? '').split(delimiter);
  const system = [file, ...directories.flatMap(hashedFiles)].flatMap(readIfThere);
  if (system.length === 0 && env.SSL_CERT_FILE === undefined && env.SSL_CERT_DIR === undefined) return undefined;
  // A directory mostly repeats the file, and each certificate is slow to parse.
  const all = [...system, ...readIfThere(env.NODE_EXTRA_CA_CERTS)].join('\n');
  return [...new Set(all.match(/-----BEGIN [A-Z\d ]*CERTIFICATE-----[^-]*-----END [A-Z\d ]*-----/g))];
}

function hashedFiles(directory: ByteString): ByteString[] {
  const names = probing(() => readdirSync(systemPath(directory), 'latin1')) ?? [];
  return names.filter((name) => HASHED_NAME.test(name)).map((name) => joinPath(directory, name));
}

/** As for OpenSSL, a file that cannot be opened adds no trust. */
function readIfThere(path: ByteString | undefined): string[] {
  try {
    return path ? [readPem(path)] : [];
  } catch (error) {
    if (error instanceof UnfitText) throw error;
    return [];
  }
}
