import type { ByteString } from '../core/bytes.ts';

/** Long enough to tell a million patterns apart. */
const LONGEST_KEY = 8;
const NONE = -1;

/** Letters count alike in either case, so that a class such as `[aA]` can be part of a key. */
const extend = (hash: number, byte: number) => Math.imul(hash ^ (byte | 0x20), 0x01000193) ^ 0x5bd1e995;

/**
 * Finds, among many patterns, the few that a text could match. Each is filed under the rarest piece of the text that it
 * demands, so a search costs the length of the text, however many patterns there are.
 */
export class TextIndex {
  private readonly shift: number;
  /** The first pattern of each bucket and the next of each pattern, in ascending order. */
  private readonly first: Int32Array;
  private readonly next: Int32Array;
  private readonly keys: Int32Array;
  /** Those that demand no text. */
  private unfiled = NONE;
  /** A bit for each length that a key has. */
  private lengths = 0;

  /** `demandsOf` gives texts that are all in whatever the pattern of that number matches. */
  constructor(count: number, demandsOf: (pattern: number) => readonly ByteString[]) {
    this.shift = Math.clz32(count * 2 + 1);
    this.first = new Int32Array(2 ** (32 - this.shift));
    this.next = new Int32Array(count);
    this.keys = new Int32Array(count);
    const uses = this.first.slice();
    for (let pattern = 0; pattern < count; pattern++)
      eachKey(demandsOf(pattern), (key) => {
        const bucket = this.bucketOf(key);
        uses[bucket] = (uses[bucket] as number) + 1;
      });
    this.first.fill(NONE);
    for (let pattern = count - 1; pattern >= 0; pattern--) this.file(pattern, demandsOf(pattern), uses);
  }

  /** The lowest number for which `matches` holds. */
  find(text: ByteString, matches: (pattern: number) => boolean): number | undefined {
    const { first, next, keys, lengths } = this;
    let best = Number.POSITIVE_INFINITY;
    const search = (start: number, key: number) => {
      for (let at = start; at !== NONE && at < best; at = next[at] as number)
        if (keys[at] === key && matches(at)) best = at;
    };
    for (let start = 0; start < text.length; start++) {
      for (let length = 1, key = 0; lengths >> length && start + length <= text.length; length++) {
        key = extend(key, text.charCodeAt(start + length - 1));
        if ((lengths >> length) & 1) search(first[this.bucketOf(key)] as number, key);
      }
    }
    search(this.unfiled, 0);
    return Number.isFinite(best) ? best : undefined;
  }

  private file(pattern: number, demands: readonly ByteString[], uses: Int32Array): void {
    let [fewest, chosenLength] = [Number.POSITIVE_INFINITY, 0];
    eachKey(demands, (key, length) => {
      // Of equally rare ones, the longer is in fewer texts.
      const score = (uses[this.bucketOf(key)] as number) - length / (LONGEST_KEY + 1);
      if (score < fewest) [fewest, chosenLength, this.keys[pattern]] = [score, length, key];
    });
    const bucket = this.bucketOf(this.keys[pattern] as number);
    this.next[pattern] = chosenLength > 0 ? (this.first[bucket] as number) : this.unfiled;
    if (chosenLength > 0) this.first[bucket] = pattern;
    else this.unfiled = pattern;
    this.lengths |= 1 << chosenLength;
  }

  private bucketOf(key: number): number {
    return Math.imul(key, 0x9e3779b1) >>> this.shift;
  }
}

function eachKey(texts: readonly ByteString[], use: (key: number, length: number) => void): void {
  for (const text of texts) {
    const length = Math.min(text.length, LONGEST_KEY);
    for (let start = 0; length > 0 && start + length <= text.length; start++) {
      let key = 0;
      for (let at = start; at < start + length; at++) key = extend(key, text.charCodeAt(at));
      use(key, length);
    }
  }
}
