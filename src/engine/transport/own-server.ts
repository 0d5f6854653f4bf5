// A remote shell may lead back to this machine, whatever the host is called. Its server is then among our processes.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import type { ByteString } from '../core/bytes.ts';

/** What a remote shell replaces. */
const EXPANDED = /^~|[*?[]/;

export interface OwnServer {
  /** As its shell has expanded them. */
  readonly paths: readonly ByteString[];
  /** Where those that are relative start. */
  readonly directory: ByteString;
}

/**
 * A server that has just answered, if it runs on this machine and sees our file systems. `words` are some of its
 * arguments, and `paths` are as the user gave them.
 */
export function findOwnServer(words: readonly ByteString[], paths: readonly ByteString[]): OwnServer | undefined {
  for (const pid of youngerProcesses()) {
    const argv = read(`${pid}/cmdline`)?.split('\0').slice(0, -1) ?? [];
    if (!isServer(argv) || !words.every((word) => argv.includes(word))) continue;
    // Secluded paths are on no command line.
    const given = argv.includes('.') ? argv.slice(argv.indexOf('.') + 1) : paths;
    if (!paths.every((path) => EXPANDED.test(path) || given.includes(path || '.'))) continue;
    if (firstMountOf(pid) !== firstMountOf('self')) continue;
    const isAbsolute = given.every((path) => path.startsWith('/'));
    const directory = isAbsolute ? '/' : ifShown(() => readlinkSync(`/proc/${pid}/cwd`, 'latin1'));
    if (directory !== undefined) return { paths: given, directory };
  }
  return undefined;
}

/** The shell has the same words after its own. */
function isServer(argv: readonly ByteString[]): boolean {
  const [program = '', ...others] = argv.slice(0, argv.indexOf('--server') + 1).filter((word) => !word.startsWith('-'));
  return argv.includes('--server') && others.length === (/(^|\/)node(js)?$/.test(program) ? 1 : 0);
}

/** Process ids start again from the lowest when they run out. */
function youngerProcesses(): number[] {
  const last = Number(read('loadavg')?.split(' ')[4]);
  const pids = ifShown(() => readdirSync('/proc'))?.map(Number) ?? [];
  return pids.filter((pid) => pid > process.pid || (last < process.pid && pid <= last));
}

/** It has an id that no other mount namespace uses. */
const firstMountOf = (pid: number | 'self') => read(`${pid}/mountinfo`)?.split('\n', 1)[0];

const read = (path: string) => ifShown(() => readFileSync(`/proc/${path}`, 'latin1'));

/** The process may have ended, or be hidden from us, and not every system has a /proc. */
function ifShown<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (['ENOENT', 'ESRCH', 'EACCES', 'EPERM', 'ERR_ACCESS_DENIED'].includes(code)) return undefined;
    throw error;
  }
}
