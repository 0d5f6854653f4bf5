import { type CallTable, SLOTS } from './table.ts';

/** Counters that different threads write lie in different cache lines. */
const Counter = { added: 0, taken: 16, finished: 32, threads: 48, sleepers: 49, isAwaited: 50 } as const;
const QUEUE_AT = 64;
const DONE_AT = QUEUE_AT + SLOTS;
/** Waking a thread costs more than this many looks at the queue. */
const SPINS = 5000;
const IDLE_MILLISECONDS = 2000;

/** The queue of a `CallTable`'s slots that wait for a thread. The main thread adds to it, and any thread takes. */
export class CallRing {
  private readonly words: Int32Array;

  constructor(
    private readonly table: CallTable,
    readonly memory = new SharedArrayBuffer((DONE_AT + SLOTS) * Int32Array.BYTES_PER_ELEMENT),
  ) {
    this.words = new Int32Array(memory);
  }

  /** How many are serving. */
  get threads(): number {
    return Atomics.load(this.words, Counter.threads);
  }

  /** How many slots no thread has taken yet. */
  get backlog(): number {
    return (Atomics.load(this.words, Counter.added) - Atomics.load(this.words, Counter.taken)) | 0;
  }

  /** Changes whenever a slot is done. */
  get finished(): number {
    return Atomics.load(this.words, Counter.finished);
  }

  add(slot: number): void {
    const { words } = this;
    words[DONE_AT + slot] = 0;
    words[QUEUE_AT + ((words[Counter.added] as number) & (SLOTS - 1))] = slot;
    Atomics.add(words, Counter.added, 1);
    if (Atomics.load(words, Counter.sleepers) > 0) Atomics.notify(words, Counter.added, 1);
  }

  isDone(slot: number): boolean {
    return Atomics.load(this.words, DONE_AT + slot) === 1;
  }

  /** Makes the calls of the oldest slot; false if there is none. */
  runNext(): boolean {
    const { words } = this;
    for (let taken = Atomics.load(words, Counter.taken); taken !== Atomics.load(words, Counter.added); ) {
      const slot = words[QUEUE_AT + (taken & (SLOTS - 1))] as number;
      const found = Atomics.compareExchange(words, Counter.taken, taken, taken + 1);
      if (found === taken) {
        this.table.run(slot);
        Atomics.store(words, DONE_AT + slot, 1);
        Atomics.add(words, Counter.finished, 1);
        if (Atomics.exchange(words, Counter.isAwaited, 0) === 1) Atomics.notify(words, Counter.finished);
        return true;
      }
      taken = found;
    }
    return false;
  }

  /** Undefined if `finished` changes from `seen` at once. Otherwise resolves when it does, or after a while. */
  nextFinish(seen: number, milliseconds: number): Promise<unknown> | undefined {
    if (this.changesSoon(Counter.finished, seen)) return undefined;
    Atomics.store(this.words, Counter.isAwaited, 1);
    const { async, value } = Atomics.waitAsync(this.words, Counter.finished, seen, milliseconds);
    return async ? value : undefined;
  }

  /** The life of a thread, which ends once it has been idle for a while. */
  serve(): void {
    const { words } = this;
    Atomics.add(words, Counter.threads, 1);
    for (let isIdle = false; !isIdle; ) {
      const added = Atomics.load(words, Counter.added);
      if (this.runNext() || this.changesSoon(Counter.added, added)) continue;
      Atomics.add(words, Counter.sleepers, 1);
      isIdle = Atomics.wait(words, Counter.added, added, IDLE_MILLISECONDS) === 'timed-out';
      Atomics.sub(words, Counter.sleepers, 1);
    }
    Atomics.sub(words, Counter.threads, 1);
  }

  private changesSoon(counter: number, seen: number): boolean {
    for (let spin = 0; spin < SPINS; spin++) if (Atomics.load(this.words, counter) !== seen) return true;
    return false;
  }
}
