import type { X509Certificate } from 'node:crypto';
import type { TlsOptions } from 'node:tls';
import type { ByteString } from '../../engine/core/bytes.ts';
import { readPem } from '../../engine/storage/files/read-whole.ts';
import type { SectionValues } from '../config/section.ts';

/** Read for each client, so that a renewed certificate needs no restart. */
export function tlsOptions(globals: SectionValues): TlsOptions {
  const certificate = globals.get('tls certificate');
  const authority = globals.get('tls client ca');
  const clients = authority ? { ca: readPem(authority), requestCert: true, rejectUnauthorized: true } : {};
  return {
    cert: readPem(certificate),
    key: readPem(globals.get('tls key') || certificate),
    minVersion: 'TLSv1.2',
    ...clients,
  };
}

/** Gives the daemon's certificate and its chain. Throws if a handshake could not use them. */
export async function ownCertificates(globals: SectionValues): Promise<X509Certificate[]> {
  const chain = await certificatesIn(globals.get('tls certificate'));
  const options = tlsOptions(globals);
  if (!`${options.key}`.includes('PRIVATE KEY-----')) throw new Error('there is no key; set "tls key" to its PEM file');
  (await import('node:tls')).createSecureContext(options);
  return chain;
}

export async function certificatesIn(path: ByteString): Promise<X509Certificate[]> {
  const { X509Certificate } = await import('node:crypto');
  const blocks = readPem(path).match(/-----BEGIN ([A-Z0-9]+ )?CERTIFICATE-----[^-]+-----END [^-]+-----/g);
  if (!blocks) throw new Error('it holds no certificate; name a PEM file that has "BEGIN CERTIFICATE"');
  return blocks.map((block) => new X509Certificate(block));
}
