import type { ByteString } from '../core/bytes.ts';
import type { CitedRule, NoticeKind } from '../core/events.ts';
import { joinPath, splitPath } from '../core/path.ts';

/** `keep` is for a name that is up to date, and `skip` for one that an option leaves alone. */
const ACTIONS = ['create', 'update', 'remove', 'keep', 'skip'] as const;
export type Action = (typeof ACTIONS)[number];

/** What a transfer would do with one name. */
export interface Step {
  /** From the top of the transfer, which is `.`. */
  readonly path: ByteString;
  readonly action: Action;
  readonly isDirectory: boolean;
  /** Bits of `Change`. */
  readonly changes: number;
  /** Of a regular file that is written or removed; undefined for a removal that only the other machine has measured. */
  readonly bytes: number | undefined;
  /** The file that a hard link joins. */
  readonly linkedTo?: ByteString | undefined;
  /** Why it is skipped. */
  readonly reason?: NoticeKind | undefined;
}

export interface Total {
  readonly count: number;
  readonly bytes: number | undefined;
}

const ACTION_MASK = 7;
const DIRECTORY_BIT = 8;
const CHANGES_SHIFT = 4;

/** What a transfer would create, update and remove. Steps are kept as columns, since there may be millions. */
export class Plan implements Iterable<Step> {
  /** The files whose content would be replaced, though the destination's is newer. */
  readonly newer = new Set<ByteString>();
  /** The filter rules that matched something at an end that is here. */
  readonly matchedRules = new Set<CitedRule>();
  private readonly places = new Map<ByteString, Map<ByteString, number>>();
  private readonly parents: ByteString[] = [];
  private readonly names: ByteString[] = [];
  private readonly bits: number[] = [];
  private readonly sizes: number[] = [];
  private readonly details = new Map<number, Pick<Step, 'linkedTo' | 'reason'>>();

  /** Replaces any step that the path has. */
  add({ path, action, isDirectory, changes, bytes, linkedTo, reason }: Step): void {
    const [parent, name] = splitPath(path);
    const siblings = this.placesIn(parent);
    const at = siblings.get(name) ?? this.names.length;
    // A slice would keep the whole path in memory.
    this.names[at] ??= Buffer.from(name, 'latin1').toString('latin1');
    this.parents[at] ??= this.parents[at - 1] === parent ? (this.parents[at - 1] as ByteString) : parent;
    siblings.set(this.names[at], at);
    this.bits[at] = ACTIONS.indexOf(action) | (isDirectory ? DIRECTORY_BIT : 0) | (changes << CHANGES_SHIFT);
    this.sizes[at] = bytes ?? -1;
    if (linkedTo || reason) this.details.set(at, { linkedTo, reason });
    else this.details.delete(at);
  }

  stepFor(path: ByteString): Step | undefined {
    const [parent, name] = splitPath(path);
    const at = this.places.get(parent)?.get(name);
    return at === undefined ? undefined : this.stepAt(at);
  }

  /** Whether any step lies below this directory. */
  goesInto(path: ByteString): boolean {
    return this.places.has(path === '.' ? '' : path);
  }

  /** In the order in which the transfer would report them. */
  *[Symbol.iterator](): Iterator<Step> {
    for (let at = 0; at < this.names.length; at++) yield this.stepAt(at);
  }

  *stepsTo(...actions: Action[]): Iterable<Step> {
    for (const step of this) if (actions.includes(step.action)) yield step;
  }

  total(action: Action): Total {
    let [count, bytes] = [0, 0];
    for (const step of this.stepsTo(action)) [count, bytes] = [count + 1, bytes + (step.bytes ?? Number.NaN)];
    return { count, bytes: Number.isNaN(bytes) ? undefined : bytes };
  }

  private stepAt(at: number): Step {
    const [bits = 0, size = -1] = [this.bits[at], this.sizes[at]];
    return {
      path: joinPath(this.parents[at] ?? '', this.names[at] ?? ''),
      action: ACTIONS[bits & ACTION_MASK] as Action,
      isDirectory: (bits & DIRECTORY_BIT) !== 0,
      changes: bits >> CHANGES_SHIFT,
      bytes: size < 0 ? undefined : size,
      ...this.details.get(at),
    };
  }

  private placesIn(directory: ByteString): Map<ByteString, number> {
    const known = this.places.get(directory);
    if (known) return known;
    const places = new Map<ByteString, number>();
    this.places.set(directory, places);
    this.placesIn(splitPath(directory)[0]);
    return places;
  }
}
