import { readFileSync } from 'node:fs';

/** Whether a device, numbered as in `st_dev`, is a spinning disk or a partition of one. Unknown counts as not. */
export function isRotational(device: number): boolean {
  const major = Math.floor(device / 2 ** 8) % 2 ** 12;
  const minor = (device % 2 ** 8) + Math.floor(device / 2 ** 20) * 2 ** 8;
  return ['queue', '../queue'].some((queue) => {
    try {
      return readFileSync(`/sys/dev/block/${major}:${minor}/${queue}/rotational`, 'latin1').startsWith('1');
    } catch {
      return false;
    }
  });
}
