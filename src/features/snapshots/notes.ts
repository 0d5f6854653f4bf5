// Each run keeps a note, a hidden directory, in the store. It makes no run wait: it only puts off pruning.
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { ByteString } from '../../engine/core/bytes.ts';
import type { Entry } from '../../engine/core/entry.ts';

export interface Note {
  readonly name: ByteString;
  /** That of the run's snapshot. */
  readonly time: number;
  /** A guess. A run whose note has been removed fails, so a wrong one cannot spoil a snapshot. */
  readonly isLive: boolean;
}

const NOTE = /^\.kitesync-run\.(-?\d+)\.([1-9]\d{0,8})\.[\da-f]+\.(.*)$/;
/** A run on another machine cannot be seen to have ended, and process numbers are used again. */
const LONGEST_RUN_SECONDS = 3 * 24 * 3600;

const ours = new Set<ByteString>();
const thisHost = () => hostname().replace(/[^\w.-]/g, '_');

/** Gives `work` a name for its note, which counts as live until it ends. */
export async function withNoteName<T>(time: number, work: (name: ByteString) => Promise<T>): Promise<T> {
  const name = `.kitesync-run.${time}.${process.pid}.${randomBytes(4).toString('hex')}.${thisHost()}`;
  ours.add(name);
  return work(name).finally(() => ours.delete(name));
}

export function notesAmong(directories: readonly Entry[]): Note[] {
  return directories.flatMap(({ name, mtime }) => {
    const [, time] = NOTE.exec(name) ?? [];
    return time ? { name, time: Number(time), isLive: isLive(name, mtime) } : [];
  });
}

/** Whether the run of a note, which was written at `mtime`, may still be at work. */
export function isLive(note: ByteString, mtime: number): boolean {
  const [, , pid, host] = NOTE.exec(note) ?? [];
  const isRecent = Date.now() / 1000 - mtime < LONGEST_RUN_SECONDS;
  return ours.has(note) || (isRecent && (host !== thisHost() || isAnotherProcess(Number(pid))));
}

function isAnotherProcess(pid: number): boolean {
  try {
    return pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}
