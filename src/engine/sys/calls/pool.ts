import { sizeThreadPool } from '../thread-pool.ts';
import type { CallTable } from './table.ts';

/** The FFI takes only so many calls at once. */
const LARGEST = 128;

/** The threads of libuv's pool, on which calls can wait at next to no cost. A call gets one in its turn. */
export class CallPool {
  readonly size = Math.min(sizeThreadPool(), LARGEST);
  /** Under way, or waiting for a thread. */
  load = 0;
  private readonly queued: (() => void)[] = [];

  constructor(private readonly table: CallTable) {}

  /** Makes the slot's calls, up to `width` at a time. With a width of 1 they are made in order, as those that depend on others must be. */
  run(slot: number, width: number): Promise<void> {
    const count = this.table.count(slot);
    let [started, ended] = [0, 0];
    return new Promise((resolve) => {
      const startNext = () =>
        this.start(slot, started++, (goesOn) => {
          if (++ended === count || !goesOn) resolve();
          else if (started < count) startNext();
        });
      while (started < Math.min(width, count)) startNext();
    });
  }

  /** One thread is left to the rest of the process. */
  private start(slot: number, index: number, done: (goesOn: boolean) => void): void {
    const begin = () =>
      this.table.start(slot, index, (goesOn) => {
        this.load--;
        this.queued.shift()?.();
        done(goesOn);
      });
    if (++this.load < Math.max(this.size, 2)) begin();
    else this.queued.push(begin);
  }
}
