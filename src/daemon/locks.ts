import { ftruncateSync, rmSync, writeFileSync } from 'node:fs';
import type { ByteString } from '../engine/core/bytes.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import { probing } from '../engine/core/failures.ts';
import { once } from '../engine/core/once.ts';
import { systemPath } from '../engine/core/windows.ts';
import { LockFile } from '../engine/storage/files/lock.ts';
import { reasonOf } from '../engine/sys/errno.ts';
import { ClientRefusal } from './module.ts';

export type Unlock = () => void;

export const OTHER_LOCK_FILE = 'set "lock file" to a file that the daemon may write';

/** Counts `max connections` across every process that uses the same lock file. */
export class ConnectionSlots {
  /** Each file is open once, for as long as this process holds any of its slots. */
  private readonly open = new Map<ByteString, { readonly file: LockFile; readonly held: Set<number> }>();

  /** Undefined when all are taken. */
  claim(path: ByteString, count: number): Unlock | undefined {
    const closeIfIdle = () => {
      const { file, held } = this.open.get(path) ?? {};
      if (held?.size === 0 && this.open.delete(path)) file?.close();
    };
    try {
      const { file, held } = this.open.get(path) ?? { file: new LockFile(path), held: new Set<number>() };
      this.open.set(path, { file, held });
      for (let slot = 0; slot < count; slot++) {
        if (held.has(slot) || file.claim(slot) === false) continue;
        held.add(slot);
        return once(() => {
          held.delete(slot);
          file.release(slot);
          closeIfIdle();
        });
      }
      return undefined;
    } catch (error) {
      throw new ClientRefusal(
        'failed to open lock file',
        `failed to open lock file ${path}: ${reasonOf(error)}; ${OTHER_LOCK_FILE}`,
      );
    } finally {
      closeIfIdle();
    }
  }
}

/** The lock, not the file, says that a daemon is running: a file left by a crash is no obstacle. */
export function claimPidFile(path: ByteString): Unlock {
  try {
    const file = new LockFile(path, 0o644);
    if (file.claim() === false)
      throw new Error('another daemon has it locked; stop that one, whose pid is in the file');
    ftruncateSync(file.fd);
    writeFileSync(file.fd, `${process.pid}\n`);
  } catch (error) {
    throw new SyncError(Exit.fileIo, `failed to create pid file ${path}: ${reasonOf(error)}`);
  }
  // Under `daemon uid` it may no longer be ours to remove.
  return () => probing(() => rmSync(systemPath(path)));
}
