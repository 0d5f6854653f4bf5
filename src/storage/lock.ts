import { closeSync, constants, openSync } from 'node:fs';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { lockRange } from '../sys/services.ts';
import { attempt } from './portable/calls.ts';

/** As in rsync, so that both kinds of daemon can share a lock file. */
const SLOT_BYTES = 4;

/** A file whose numbered slots each have at most one holder. The system frees them when a holder dies. */
export class LockFile {
  readonly fd: number;

  constructor(path: ByteString, mode = 0o600) {
    this.fd = attempt(() =>
      openSync(toBuffer(path), constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, mode),
    );
  }

  /** False if another has it; undefined where this system cannot lock. */
  claim(slot = 0): boolean | undefined {
    return lockRange(this.fd, slot * SLOT_BYTES, SLOT_BYTES);
  }

  close(): void {
    closeSync(this.fd);
  }
}
