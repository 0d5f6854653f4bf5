import { readFileSync } from 'node:fs';
import { probing } from '../core/failures.ts';

/** Whether a device, numbered as in `st_dev`, is a spinning disk or a partition of one. Unknown counts as not. */
export function isRotational(device: number): boolean {
  const major = Math.floor(device / 2 ** 8) % 2 ** 12;
  const minor = (device % 2 ** 8) + Math.floor(device / 2 ** 20) * 2 ** 8;
  const flagIn = (queue: string) => readFileSync(`/sys/dev/block/${major}:${minor}/${queue}/rotational`, 'latin1');
  return ['queue', '../queue'].some((queue) => probing(() => flagIn(queue).startsWith('1')));
}
