import { constants } from 'node:os';
import { CALL_NAMES, type CallName, type Libc, type RawCall } from '../libc.ts';

export const SLOTS = 256;
export const MAX_CALLS = 128;
/** In place of a descriptor: the one that the slot's first call has opened. */
export const OPENED = -(2 ** 40);

// A slot is the count of its calls and the time that they took, and then each call: its name, arguments and result.
const HEAD_WORDS = 2;
const CALL_WORDS = 8;
const RESULT = 7;
const SLOT_WORDS = HEAD_WORDS + MAX_CALLS * CALL_WORDS;
const { ENOSYS, ENOMEM } = constants.errno;
const NUMBER_OF = new Map(CALL_NAMES.map((name, number) => [name, number]));

/** Calls of the C library, written down as numbers in memory that threads share, so that any thread can make them. */
export class CallTable {
  private readonly words: Float64Array;
  private readonly functions: (RawCall | null | undefined)[] = CALL_NAMES.map(() => undefined);

  constructor(
    private readonly libc: Libc,
    readonly memory = new SharedArrayBuffer(SLOTS * SLOT_WORDS * Float64Array.BYTES_PER_ELEMENT),
  ) {
    this.words = new Float64Array(memory);
  }

  count(slot: number): number {
    return this.word(slot * SLOT_WORDS);
  }

  clear(slot: number): void {
    this.words[slot * SLOT_WORDS] = 0;
  }

  add(slot: number, name: CallName, a = 0, b = 0, c = 0, d = 0, e = 0, f = 0): void {
    const { words } = this;
    const count = this.count(slot);
    const at = startOf(slot, count);
    words[slot * SLOT_WORDS] = count + 1;
    words[at] = NUMBER_OF.get(name) as number;
    words[at + 1] = a;
    words[at + 2] = b;
    words[at + 3] = c;
    words[at + 4] = d;
    words[at + 5] = e;
    words[at + 6] = f;
  }

  /** A failure is its errno, negated. */
  result(slot: number, call: number): number {
    return this.word(startOf(slot, call) + RESULT);
  }

  /** How long `run` took. */
  milliseconds(slot: number): number {
    return this.word(slot * SLOT_WORDS + 1);
  }

  /** Makes the slot's calls on this thread, in order. */
  run(slot: number): void {
    const { words } = this;
    const started = process.uptime();
    const end = startOf(slot, this.count(slot));
    for (let at = startOf(slot, 0); at < end; at += CALL_WORDS) {
      const call = this.functionAt(at);
      const a = this.firstArgument(slot, at);
      const result =
        call?.(a, this.word(at + 2), this.word(at + 3), this.word(at + 4), this.word(at + 5), this.word(at + 6)) ?? -1;
      words[at + RESULT] = result >= 0 ? result : -(call ? this.libc.errno() : ENOSYS);
    }
    words[slot * SLOT_WORDS + 1] = (process.uptime() - started) * 1000;
  }

  /** Makes one of them on a thread of libuv's pool. */
  start(slot: number, index: number, done: () => void): void {
    const at = startOf(slot, index);
    const call = this.functionAt(at);
    const finish = (result: number) => {
      this.words[at + RESULT] = result;
      done();
    };
    try {
      const rest = this.words.subarray(at + 2, at + RESULT);
      call?.async(this.firstArgument(slot, at), ...rest, (_, result) =>
        finish(result >= 0 ? result : -this.libc.errno()),
      );
      if (!call) queueMicrotask(() => finish(-ENOSYS));
    } catch {
      // The FFI has no room for another call.
      queueMicrotask(() => finish(-ENOMEM));
    }
  }

  /** If the open has failed, its errno makes a descriptor that fails too. */
  private firstArgument(slot: number, at: number): number {
    const given = this.word(at + 1);
    return given === OPENED ? Math.max(this.result(slot, 0), -1) : given;
  }

  private functionAt(at: number): RawCall | null {
    const number = this.word(at);
    const known = this.functions[number];
    if (known !== undefined) return known;
    const call = this.libc.raw(CALL_NAMES[number] as CallName) ?? null;
    this.functions[number] = call;
    return call;
  }

  private word(at: number): number {
    return this.words[at] as number;
  }
}

const startOf = (slot: number, call: number) => slot * SLOT_WORDS + HEAD_WORDS + call * CALL_WORDS;
