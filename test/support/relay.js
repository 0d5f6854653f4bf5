import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * Stands between clients and a port on loopback, and counts the bytes of each connection. `meddle` is given each chunk
 * with `{ connection, offset, isReply }`, and may change it, or return 'cut' or 'stall'. `delay` is in milliseconds, each way.
 */
export async function startRelay(port, { meddle = () => {}, delay = 0 } = {}) {
  const bytes = [];
  const sockets = [];
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const connection = bytes.push(0) - 1;
    const upstream = connect({ port, host: '127.0.0.1', allowHalfOpen: true, noDelay: true });
    const later = (act) => (delay > 0 ? setTimeout(act, delay) : act());
    const cut = () => [client, upstream].map((socket) => socket.destroy());
    let isStalled = false;
    sockets.push(client, upstream);
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      let offset = 0;
      from.on('error', () => later(cut)).on('end', () => later(() => isStalled || to.end()));
      to.on('drain', () => from.resume());
      from.on('data', (chunk) => {
        const verdict = meddle(chunk, { connection, offset, isReply: from === upstream });
        offset += chunk.length;
        bytes[connection] += chunk.length;
        isStalled ||= verdict === 'stall';
        if (verdict === 'cut') cut();
        else if (!isStalled) later(() => to.write(chunk) || delay > 0 || from.pause());
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return { port: server.address().port, bytes, stop };
}
