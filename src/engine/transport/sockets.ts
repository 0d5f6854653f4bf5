import { on, once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** Node keeps these to itself, and has no other way to `setsockopt`, or to stop reading ahead. */
interface WithHandle {
  readonly _handle?: { readonly fd?: number; reading?: boolean; readStop?(): void };
}

export function descriptorOf(socket: object): number {
  return (socket as WithHandle)._handle?.fd ?? -1;
}

/** For a socket that someone else is about to read: what Node read ahead would be lost. */
export function stopReading(socket: Socket): void {
  socket.pause();
  (socket as WithHandle)._handle?.readStop?.();
}

/** Two ends of one loopback connection. The second is not being read, so it can go to another process. */
export async function socketPair(): Promise<[ours: Socket, theirs: Socket]> {
  const options = { allowHalfOpen: true, noDelay: true };
  const server = createServer({ ...options, pauseOnConnect: true }).listen(0, '127.0.0.1');
  try {
    await once(server, 'listening');
    const arrivals = on(server, 'connection');
    const ours = connect({ ...options, host: '127.0.0.1', port: (server.address() as AddressInfo).port });
    await once(ours, 'connect');
    for (;;) {
      const [theirs]: [Socket] = (await arrivals.next()).value;
      if (theirs.remotePort === ours.localPort && theirs.remoteAddress === ours.localAddress) return [ours, theirs];
      theirs.destroy();
    }
  } finally {
    server.close();
  }
}
