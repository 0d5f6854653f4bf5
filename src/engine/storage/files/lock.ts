import { closeSync, constants, openSync } from 'node:fs';
import type { ByteString } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { IS_WINDOWS, systemPath } from '../../core/windows.ts';
import { lockRange } from '../../sys/services.ts';
import { lockWindowsRange } from '../../sys/windows/locks.ts';
import { attempt } from '../backends/portable/calls.ts';
import { StorageError } from '../error.ts';

const { O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_WRONLY } = constants;
/** As in rsync, so that both kinds of daemon can share a lock file. */
const SLOT_BYTES = 4;

const lock = IS_WINDOWS ? lockWindowsRange : lockRange;

/** A file whose numbered slots each have at most one holder. The system frees them when a holder dies. */
export class LockFile {
  readonly fd: number;

  constructor(
    private readonly path: ByteString,
    mode = 0o600,
  ) {
    this.fd = attempt(() => openSync(systemPath(path), O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK, mode));
  }

  /** False if another has it; undefined where this system has no locks. Throws if the file system refuses. */
  claim(slot = 0): boolean | undefined {
    const errno = lock(this.fd, slot * SLOT_BYTES, SLOT_BYTES, true);
    if (!errno) return errno === 0 || undefined;
    const failure = StorageError.fromErrno(errno);
    if (failure.code === 'EAGAIN' || failure.code === 'EACCES') return false;
    throw new SyncError(Exit.fileIo, `cannot lock ${this.path}: ${failure.description} (${errno})`);
  }

  release(slot: number): void {
    lock(this.fd, slot * SLOT_BYTES, SLOT_BYTES, false);
  }

  close(): void {
    closeSync(this.fd);
  }
}
