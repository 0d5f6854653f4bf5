import { setImmediate } from 'node:timers/promises';
import { clock } from '../core/clock.ts';

/** The longest that synchronous work holds the event loop before it lets signals and other transfers in. */
const SLICE_MILLISECONDS = 10;

/** Inner loops run `if (pace.due) await pace.rest()`, which is also where they learn of an abort. */
export class Pace {
  /** Told each time that work pauses: a connection uses it to show its peer that we are alive. */
  onRest: (() => void) | undefined;
  private deadline = clock() + SLICE_MILLISECONDS;
  private failure: unknown;

  constructor(readonly signal: AbortSignal) {}

  get due(): boolean {
    return clock() >= this.deadline;
  }

  /** Stops the transfer's other tasks at their next rest. */
  fail(error: unknown): void {
    this.failure ??= error;
    this.deadline = 0;
  }

  /** For work that is still to be done when the tasks that were stopped have ended. */
  resume(): void {
    this.failure = undefined;
  }

  async rest(): Promise<void> {
    this.onRest?.();
    await setImmediate();
    this.signal.throwIfAborted();
    if (this.failure) throw this.failure;
    this.deadline = clock() + SLICE_MILLISECONDS;
  }
}
