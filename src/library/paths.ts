// Paths as `node:fs` takes them: strings, `file:` URLs and Buffers.
import type { PathLike } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type ByteString, fromLosslessText, fromText } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import { rewording } from '../engine/core/failures.ts';
import { parseLocation } from '../engine/options/location.ts';

export const isPath = (value: unknown): value is PathLike =>
  typeof value === 'string' || value instanceof URL || value instanceof Uint8Array;

/** The word for a command line. Only a string can name another machine, standard input or an option. */
export function pathWord(path: PathLike): ByteString {
  if (!isPath(path))
    throw new UsageError(`a path must be a string, a file: URL or a Buffer, and not ${typeof path}; is one left out?`);
  const bytes = bytesOf(path);
  if (bytes.includes('\0')) throw new UsageError(`a path cannot hold a NUL: ${bytes.replaceAll('\0', '\\0')}`);
  return typeof path !== 'string' && (/^(-|rsyncs?:)/i.test(bytes) || parseLocation(bytes)) ? `./${bytes}` : bytes;
}

function bytesOf(path: PathLike): ByteString {
  if (typeof path === 'string') return fromLosslessText(path);
  if (!(path instanceof URL)) return Buffer.from(path).toString('latin1');
  // The rest of it may hold a password.
  const refusal = ({ message }: Error) =>
    new UsageError(fromText(`cannot take this ${path.protocol} URL for a path: ${message}`));
  return rewording(() => fromText(fileURLToPath(path)), refusal);
}
