import { createReadStream, createWriteStream, fstatSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { Writable } from 'node:stream';
import { probing } from '../core/failures.ts';
import type { Link } from '../core/link.ts';
import { FileType, TYPE_BITS } from '../core/mode.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import { exitWithoutWaiting } from '../sys/windows/exit.ts';

/** Standard input and output. Not `process.stdout`, whose writes block: two ends that both write would deadlock. */
export function stdioLink(): Link {
  if (process.versions.bun) return bunLink();
  if (IS_WINDOWS) exitWithoutWaiting();
  // On Windows a socket on standard output blocks as well.
  const output = IS_WINDOWS ? undefined : socketOn(1, { readable: false });
  return {
    input: socketOn(0, { writable: false, allowHalfOpen: true }) ?? createReadStream('', { fd: 0 }),
    output: output ?? createWriteStream('', { fd: 1 }),
  };
}

/** Bun's `Socket` ignores an `fd`, but its own streams do not block. `pipe` would never end its standard output. */
function bunLink(): Link {
  const output = new Writable({ write: (chunk, _, done) => void process.stdout.write(chunk, done) });
  process.stdout.on('error', (error) => output.destroy(error));
  return { input: process.stdin, output };
}

/** The connection that inetd gives as standard input. */
export function inetdSocket(): Socket {
  const options = { fd: 0, allowHalfOpen: true };
  const socket = new Socket(options);
  // Bun takes a descriptor only in this way.
  return process.versions.bun ? socket.connect({ ...options, path: '' }) : socket;
}

/** Undefined for a file, and for a handle that Node cannot take as a pipe. */
function socketOn(fd: number, options: SocketConstructorOpts): Socket | undefined {
  // On Windows `isFIFO` is always false.
  const type = probing(() => fstatSync(fd).mode & TYPE_BITS);
  return type === FileType.fifo || type === FileType.socket ? probing(() => new Socket({ fd, ...options })) : undefined;
}
