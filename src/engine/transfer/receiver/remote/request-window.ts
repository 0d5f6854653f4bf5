import { clock } from '../../../core/clock.ts';

/** Less than the time for which an interrupted end stays, so that the sender gets through what was asked. */
const SPAN_MILLISECONDS = 1000;
const LEAST_BYTES = 256 * 1024;
/** What a file weighs beside its content. */
const FILE_BYTES = 1024;

/**
 * Keeps the files that have been asked for to about as much as has arrived in the last second. rsync hears that a file
 * has arrived, and removes its source, only after it has answered every request that was made before.
 */
export class RequestWindow {
  private owed = 0;
  /** Bytes that have arrived, fading with their age. */
  private recent = 0;
  private updated = clock();

  hasRoomFor(size: number): boolean {
    return this.owed === 0 || this.owed + size <= LEAST_BYTES + this.recent;
  }

  enter(size: number): void {
    this.owed += size + FILE_BYTES;
  }

  leave(size: number): void {
    const now = clock();
    this.recent = this.recent * Math.exp((this.updated - now) / SPAN_MILLISECONDS) + size + FILE_BYTES;
    this.updated = now;
    this.owed -= size + FILE_BYTES;
  }
}
