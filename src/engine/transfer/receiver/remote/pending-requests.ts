import { Waker } from '../../../core/waker.ts';
import type { SignatureHead } from '../../../delta/signature.ts';
import type { FileList } from '../../file-list.ts';
import type { Item, Settle } from '../item.ts';

/** An item that the sender has been told of and has yet to answer. */
export interface Pending {
  readonly item: Item;
  readonly settle: Settle | undefined;
  /** The signature that went with a request for data. */
  head?: SignatureHead;
  /** The content that it was made from, where reading that again would mean waiting. */
  basis?: Buffer;
}

/** What a receiver's two tasks share: the one that writes requests, and the one that reads the sender's stream. */
export class PendingRequests {
  /** Read, but not yet planned. */
  readonly lists: FileList[] = [];
  listsEnded = false;
  readonly pending = new Map<number, Pending>();
  /** Of all their bases. */
  basisBytes = 0;
  /** The indexes that were named only to draw more lists from the sender, which will echo them in turn. */
  readonly prompts: number[] = [];
  /** How many phases we have ended, and how many the sender has. Releasing the last list ends the first. */
  phasesAsked = 0;
  phasesEnded = 0;
  /** The planner has done all it can, and waits for the sender. */
  plannerIdle = false;
  private failure: unknown;
  private soon: NodeJS.Immediate | undefined;
  private readonly changed = new Waker();

  /** Call after any change. */
  notify(): void {
    this.plannerIdle = false;
    this.changed.wake();
  }

  /** For a change that can wait for the next turn of the event loop, so that many cost one waking. */
  notifySoon(): void {
    this.soon ??= setImmediate(() => {
      this.soon = undefined;
      this.notify();
    });
  }

  markPlannerIdle(): void {
    this.plannerIdle = true;
    this.changed.wake();
  }

  /** Makes the other task's waits throw too. */
  fail(error: unknown): void {
    this.failure ??= error;
    this.changed.wake();
  }

  async until(condition: () => boolean): Promise<void> {
    while (!this.failure && !condition()) await this.changed.wait();
    if (this.failure) throw this.failure;
  }
}
