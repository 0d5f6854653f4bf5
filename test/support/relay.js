import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';

/** Gives a function that acts once so many bytes, and all before them, would have crossed the line. */
function slowLine(delay, bitsPerSecond) {
  let freeAt = 0;
  let earlier;
  return (act, bytes = 0) => {
    const now = performance.now();
    freeAt = Math.max(freeAt, now) + (8000 * bytes) / bitsPerSecond;
    earlier = Promise.all([earlier, setTimeout(freeAt - now + delay)]).then(act);
  };
}

/**
 * Stands between clients and a port on loopback, and counts the bytes of each connection. `meddle` is given each chunk
 * with `{ connection, offset, isReply }`, and may change it, or return 'cut' or 'stall'. `delay` is in milliseconds, each way,
 * and `bitsPerSecond` limits each way of a link that has one.
 */
export async function startRelay(port, { meddle = () => {}, delay = 0, bitsPerSecond = Infinity } = {}) {
  const bytes = [];
  const sockets = [];
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const connection = bytes.push(0) - 1;
    const upstream = connect({ port, host: '127.0.0.1', allowHalfOpen: true, noDelay: true });
    const cut = () => [client, upstream].map((socket) => socket.destroy());
    let isStalled = false;
    sockets.push(client, upstream);
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      const later = delay > 0 ? slowLine(delay, bitsPerSecond) : (act) => act();
      let offset = 0;
      from.on('error', () => later(cut)).on('end', () => later(() => isStalled || to.end()));
      to.on('drain', () => from.resume());
      from.on('data', (chunk) => {
        const verdict = meddle(chunk, { connection, offset, isReply: from === upstream });
        offset += chunk.length;
        bytes[connection] += chunk.length;
        isStalled ||= verdict === 'stall';
        if (verdict === 'cut') cut();
        else if (!isStalled) later(() => to.write(chunk) || delay > 0 || from.pause(), chunk.length);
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
