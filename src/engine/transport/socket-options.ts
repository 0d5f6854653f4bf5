import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { loadLibc } from '../sys/libc.ts';
import { descriptorOf } from './sockets.ts';

const SOL_SOCKET = 1;
const IP = 0;
const TCP = 6;

/** Linux's level and number for each, and the value where the name settles it. */
const KNOWN = new Map<string, readonly [level: number, option: number, fixed?: number]>([
  ['SO_REUSEADDR', [SOL_SOCKET, 2]],
  ['SO_BROADCAST', [SOL_SOCKET, 6]],
  ['SO_SNDBUF', [SOL_SOCKET, 7]],
  ['SO_RCVBUF', [SOL_SOCKET, 8]],
  ['SO_KEEPALIVE', [SOL_SOCKET, 9]],
  ['SO_REUSEPORT', [SOL_SOCKET, 15]],
  ['SO_RCVLOWAT', [SOL_SOCKET, 18]],
  ['SO_SNDLOWAT', [SOL_SOCKET, 19]],
  ['SO_RCVTIMEO', [SOL_SOCKET, 20]],
  ['SO_SNDTIMEO', [SOL_SOCKET, 21]],
  ['TCP_NODELAY', [TCP, 1]],
  ['IPTOS_LOWDELAY', [IP, 1, 0x10]],
  ['IPTOS_THROUGHPUT', [IP, 1, 0x08]],
]);

/** Lets a child go on reading while we are busy. Not for TCP, which would stop tuning itself. */
export function widenSendBuffer(socket: object): void {
  if (loadLibc()) applySocketOptions(socket, `SO_SNDBUF=${1024 * 1024}`);
}

/** Applies a list such as `SO_SNDBUF=65536,TCP_NODELAY`, and returns a complaint for each that did not take. */
export function applySocketOptions(socket: object, list: ByteString | undefined): ByteString[] {
  return (list?.match(/[^ \t,]+/g) ?? []).flatMap((word) => {
    const libc = loadLibc();
    if (!libc) throw new SyncError(Exit.unsupported, 'socket options are not supported on this system');
    const [name = '', value = '1'] = word.split('=');
    const known = KNOWN.get(name);
    if (!known) return [`Unknown socket option ${name}`];
    const [level, option, fixed] = known;
    const bytes = Buffer.from(Int32Array.of(fixed ?? Number(value)).buffer);
    return libc.setsockopt(descriptorOf(socket), level, option, bytes, bytes.length) < 0
      ? [`failed to set socket option ${name}`]
      : [];
  });
}
