import { Exit } from '../core/errors.ts';

/** The bits by which the two ends tell each other what went wrong. */
export const IoError = { general: 1, vanished: 2, deleteLimit: 4 } as const;

/** What has gone wrong so far in a transfer that carries on. */
export class Outcome {
  /** Bits of `IoError`. `general` means that the source could not be read whole, so nothing more may be deleted. */
  ioErrors = 0;
  failed = false;

  addPeerErrors(bits: number): void {
    this.ioErrors |= bits & (IoError.general | IoError.vanished | IoError.deleteLimit);
  }

  addPeerExit(code: number): void {
    if (code === Exit.vanished) this.ioErrors |= IoError.vanished;
    else if (code === Exit.deleteLimit) this.ioErrors |= IoError.deleteLimit;
    else this.failed = true;
  }

  get exitCode(): number {
    if (this.failed || this.ioErrors & IoError.general) return Exit.partial;
    if (this.ioErrors & IoError.vanished) return Exit.vanished;
    return this.ioErrors & IoError.deleteLimit ? Exit.deleteLimit : Exit.ok;
  }
}
