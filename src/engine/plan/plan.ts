import type { ByteString } from '../core/bytes.ts';
import type { CitedRule, NoticeKind } from '../core/events.ts';
import type { Amount } from '../core/preview.ts';
import { PathTable, type Row } from './path-table.ts';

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

const ACTION_MASK = 7;
const DIRECTORY_BIT = 8;
const CHANGES_SHIFT = 4;

/** What a transfer would create, update and remove. */
export class Plan implements Iterable<Step> {
  /** The files whose content would be replaced, though the destination's is newer. */
  readonly newer = new Set<ByteString>();
  /** The filter rules that matched something at an end that is here. */
  readonly matchedRules = new Set<CitedRule>();
  private readonly rows = new PathTable();
  private readonly details = new Map<ByteString, Pick<Step, 'linkedTo' | 'reason'>>();

  /** Replaces any step that the path has. */
  add({ path, action, isDirectory, changes, bytes, linkedTo, reason }: Step): void {
    const bits = ACTIONS.indexOf(action) | (isDirectory ? DIRECTORY_BIT : 0) | (changes << CHANGES_SHIFT);
    this.rows.set({ path, bits, size: bytes ?? -1 });
    if (linkedTo || reason) this.details.set(path, { linkedTo, reason });
    else if (this.details.size > 0) this.details.delete(path);
  }

  stepFor(path: ByteString): Step | undefined {
    const row = this.rows.get(path);
    return row && this.stepOf(row);
  }

  /** Whether any step lies below this directory. */
  goesInto(path: ByteString): boolean {
    return this.rows.hasBelow(path === '.' ? '' : path);
  }

  /** In the order in which the transfer would report them. */
  *[Symbol.iterator](): Iterator<Step> {
    for (const row of this.rows) yield this.stepOf(row);
  }

  *stepsTo(...actions: Action[]): Iterable<Step> {
    for (const step of this) if (actions.includes(step.action)) yield step;
  }

  total(action: Action): Amount {
    let [count, bytes] = [0, 0];
    for (const step of this.stepsTo(action)) [count, bytes] = [count + 1, bytes + (step.bytes ?? Number.NaN)];
    return { count, bytes: Number.isNaN(bytes) ? undefined : bytes };
  }

  private stepOf({ path, bits, size }: Row): Step {
    return {
      path,
      action: ACTIONS[bits & ACTION_MASK] as Action,
      isDirectory: (bits & DIRECTORY_BIT) !== 0,
      changes: bits >> CHANGES_SHIFT,
      bytes: size < 0 ? undefined : size,
      ...(this.details.size > 0 && this.details.get(path)),
    };
  }
}
