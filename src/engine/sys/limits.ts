import { readFileSync } from 'node:fs';
import { probing } from '../core/failures.ts';
import { once } from '../core/once.ts';
import { loadLibc } from './libc.ts';

const RLIMIT = { processes: 6, descriptors: 7, addressSpace: 9 } as const;
/** The user's other processes count against `ulimit -u` too, and cannot be seen from here. */
const AMPLE_PROCESSES = 1024;

/** The soft limit; infinite where there is none, or it is unknown. */
function limitOf(resource: number): number {
  const limits = Buffer.alloc(16);
  const limit = loadLibc()?.getrlimit(resource, limits) === 0 ? limits.readBigInt64LE() : -1n;
  return limit < 0n ? Infinity : Number(limit);
}

/** How many the process may have open. */
export const descriptorLimit = once(() => limitOf(RLIMIT.descriptors));

/** Neither V8 nor libuv survives a thread that it cannot start, so any limit that may be near counts. */
export function hasRoomForThreads(count: number): boolean {
  const isAmple = limitOf(RLIMIT.addressSpace) === Infinity && limitOf(RLIMIT.processes) >= AMPLE_PROCESSES;
  return isAmple && tasksLeft() >= count * 2;
}

/** Under a container's or a service's limit. */
function tasksLeft(): number {
  const read = (path: string) => probing(() => readFileSync(path, 'latin1')) ?? 'none';
  const own = /^0::(.*)$/m.exec(read('/proc/self/cgroup'))?.[1] ?? '';
  const left = [own, '', '/pids'].map((group) => {
    const [max, current] = ['max', 'current'].map((name) => Number(read(`/sys/fs/cgroup${group}/pids.${name}`)));
    return Number(max) - Number(current);
  });
  return Math.min(...left.filter(Number.isFinite));
}
