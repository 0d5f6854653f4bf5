import { closeSync, constants, ftruncateSync, openSync, rmSync, writeSync } from 'node:fs';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { reasonOf } from '../sys/errno.ts';
import { lockRange } from '../sys/services.ts';
import { Refusal } from './module.ts';

const LOCK_FLAGS = constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW;
/** As in rsync, so that both kinds of daemon can share a lock file. */
const SLOT_BYTES = 4;

export type Release = () => void;

/** Counts `max connections` across every process that uses the same lock file. */
export class Slots {
  /** The slots that this process holds, by file, which need not be asked about. */
  private readonly held = new Map<ByteString, Set<number>>();

  /** Undefined when all are taken. */
  claim(path: ByteString, count: number): Release | undefined {
    const held = this.held.get(path) ?? new Set();
    this.held.set(path, held);
    let fd: number;
    try {
      fd = openSync(toBuffer(path), LOCK_FLAGS, 0o600);
    } catch (error) {
      throw new Refusal('failed to open lock file', `failed to open lock file ${path}: ${reasonOf(error)}`);
    }
    for (let slot = 0; slot < count; slot++) {
      if (held.has(slot) || lockRange(fd, slot * SLOT_BYTES, SLOT_BYTES) === false) continue;
      held.add(slot);
      return () => held.delete(slot) && closeSync(fd);
    }
    closeSync(fd);
    return undefined;
  }
}

/** The lock, not the file, says that a daemon is running: a file left by a crash is no obstacle. */
export function claimPidFile(path: ByteString): Release {
  try {
    const fd = openSync(toBuffer(path), LOCK_FLAGS, 0o644);
    if (lockRange(fd, 0, SLOT_BYTES) === false) throw new Error('another daemon has it locked');
    ftruncateSync(fd);
    writeSync(fd, `${process.pid}\n`);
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
