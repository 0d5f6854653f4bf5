import type { Duplex } from 'node:stream';
import type { TLSSocket, TlsOptions } from 'node:tls';
import type { Reader } from '../../engine/wire/reader.ts';

const HANDSHAKE_RECORD = 0x16;

/** Looks at a client's first byte, and leaves it to be read. */
export function startsWithTls(reader: Reader): boolean {
  const first = reader.byte();
  reader.position--;
  return first === HANDSHAKE_RECORD;
}

export async function acceptTls(
  socket: Duplex,
  options: () => Promise<TlsOptions>,
  signal: AbortSignal,
): Promise<TLSSocket> {
  const server = (await import('node:tls')).createServer(await options());
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    signal.addEventListener('abort', () => reject(signal.reason));
    socket.on('close', () => reject(new Error('the TLS handshake was not completed')));
    server.on('secureConnection', resolve).on('tlsClientError', reject).emit('connection', socket);
  });
}
