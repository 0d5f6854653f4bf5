import type { TlsOptions } from 'node:tls';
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
