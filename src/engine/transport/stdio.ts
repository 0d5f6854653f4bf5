import { createReadStream, createWriteStream, fstatSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Link } from '../core/link.ts';

/** Standard input and output. Not `process.stdout`, whose writes block: two ends that both write would deadlock. */
export function stdioLink(): Link {
  const isStream = (fd: number) => fstatSync(fd).isFIFO() || fstatSync(fd).isSocket();
  return {
    input: isStream(0) ? new Socket({ fd: 0, writable: false, allowHalfOpen: true }) : createReadStream('', { fd: 0 }),
    output: isStream(1) ? new Socket({ fd: 1, readable: false }) : createWriteStream('', { fd: 1 }),
  };
}
