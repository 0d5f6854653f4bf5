// Node marks the descriptors that it was started with close-on-exec, but `sshpass -d` and `ssh -i /dev/fd/5` need them.
import type { StdioOptions } from 'node:child_process';
import { constants, fstatSync, writeSync } from 'node:fs';
import { probing } from '../core/failures.ts';
import { once } from '../core/once.ts';

const FIRST = 3;
/** Node marks those up to here, and on until one is not open. Any higher reach a child by themselves. */
const LAST_ALWAYS_MARKED = 15;

interface Descriptor {
  readonly fd: number;
  readonly type: number;
  readonly id: string;
}

/** Worked out when a child is first started, which most runs never do. */
let inherited = (): readonly number[] => [];

/** For a program to call before it opens anything. The library passes on none of its host's descriptors. */
export function noteInheritedDescriptors(): void {
  const { platform, env, pid, channel } = process;
  if (platform === 'win32' || Number(env.LISTEN_PID) === pid) return;
  const open: Descriptor[] = [];
  for (let fd = FIRST; ; fd++) {
    try {
      const { mode, dev, ino } = fstatSync(fd);
      // An event queue has no type on Linux. On BSD it is a FIFO without an inode, and no child can have it.
      const type = mode & constants.S_IFMT;
      if (type !== 0 && (type !== constants.S_IFIFO || ino !== 0)) open.push({ fd, type, id: `${dev}:${ino}` });
    } catch {
      if (fd > LAST_ALWAYS_MARKED) break;
    }
  }
  const toParent = (channel as { fd?: number } | undefined)?.fd;
  inherited = once(() => withoutNodesOwn(open, toParent));
}

/** Those are its channel to a parent, and pipes of which it holds both ends. */
function withoutNodesOwn(open: readonly Descriptor[], toParent: number | undefined): number[] {
  const pipes = open.filter(
    ({ fd, type, id }) => type === constants.S_IFIFO && open.some((other) => other.id === id && other.fd !== fd),
  );
  const ends = new Set(pipes.map(({ fd, id }) => `${id} ${isWritable(fd)}`));
  const isOwnPipe = (id: string) => ends.has(`${id} true`) && ends.has(`${id} false`);
  return open.filter(({ fd, id }) => fd !== toParent && !isOwnPipe(id)).map(({ fd }) => fd);
}

const isWritable = (fd: number) => probing(() => writeSync(fd, Buffer.alloc(0))) === 0;

/** The lowest descriptor, after the standard ones, that a child does not inherit. */
export function spareDescriptor(): number {
  let fd = FIRST;
  while (inherited().includes(fd)) fd++;
  return fd;
}

/** Adds the inherited descriptors to a child's. What `stdio` has after the standard three takes the spare places. */
export function withInherited(stdio: StdioOptions = 'pipe'): StdioOptions {
  const given = typeof stdio === 'string' ? [stdio, stdio, stdio] : stdio;
  const [all, extra] = [given.slice(0, FIRST), given.slice(FIRST)];
  for (let fd = FIRST; extra.length > 0 || fd <= (inherited().at(-1) ?? 0); fd++)
    all.push(inherited().includes(fd) ? fd : (extra.shift() ?? 'ignore'));
  return all;
}
