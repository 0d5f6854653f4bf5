import { ftruncateSync, rmSync, writeSync } from 'node:fs';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { LockFile } from '../storage/lock.ts';
import { reasonOf } from '../sys/errno.ts';
import { Refusal } from './module.ts';

export type Release = () => void;

/** Counts `max connections` across every process that uses the same lock file. */
export class Slots {
  /** The slots that this process holds, by file, which need not be asked about. */
  private readonly held = new Map<ByteString, Set<number>>();

  /** Undefined when all are taken. */
  claim(path: ByteString, count: number): Release | undefined {
    const held = this.held.get(path) ?? new Set();
    this.held.set(path, held);
    let file: LockFile;
    try {
      file = new LockFile(path);
    } catch (error) {
      throw new Refusal('failed to open lock file', `failed to open lock file ${path}: ${reasonOf(error)}`);
    }
    for (let slot = 0; slot < count; slot++) {
      if (held.has(slot) || file.claim(slot) === false) continue;
      held.add(slot);
      return () => held.delete(slot) && file.close();
    }
    file.close();
    return undefined;
  }
}

/** The lock, not the file, says that a daemon is running: a file left by a crash is no obstacle. */
export function claimPidFile(path: ByteString): Release {
  try {
    const file = new LockFile(path, 0o644);
    if (file.claim() === false) throw new Error('another daemon has it locked');
    ftruncateSync(file.fd);
    writeSync(file.fd, `${process.pid}\n`);
  } catch (error) {
    throw new SyncError(Exit.fileIo, `failed to create pid file ${path}: ${reasonOf(error)}`);
  }
  return () => {
    try {
      rmSync(toBuffer(path));
    } catch {
      // Under `daemon uid` it may no longer be ours to remove.
    }
  };
}
