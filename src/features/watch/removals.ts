import type { ByteString } from '../../engine/core/bytes.ts';
import { clock } from '../../engine/core/clock.ts';
import { lineOf } from '../../engine/core/path.ts';
import { Changes } from './changes.ts';
import type { Scope } from './scope.ts';

const PAUSE_MILLISECONDS = 5000;
/** For a source that gains names too, and whose removals never pause. */
const LONGEST_MILLISECONDS = 60_000;

interface Waiting {
  readonly changes: Changes;
  readonly firstAt: number;
  lastAt: number;
  hasGained: boolean;
  /** The latest change of its names was a loss. */
  isShrinking: boolean;
}

/** A source that only loses names may be on its way out as a whole. Its removals wait until it gains one, or they pause. */
export class Removals {
  /** By the source's path in the transfer. */
  private readonly waiting = new Map<ByteString, Waiting>();
  private readonly pause: number;

  constructor(
    private readonly tops: ReadonlySet<ByteString>,
    pollSeconds = 0,
  ) {
    this.pause = PAUSE_MILLISECONDS + pollSeconds * 1000;
  }

  /** By `clock`. */
  get dueAt(): number {
    return Math.min(...[...this.waiting.values()].map((waiting) => this.dueAtOf(waiting)));
  }

  /** Where to note that this path has lost a name, or is lost. */
  lose(path: ByteString): Changes {
    const [top, now] = [this.topOf(path), clock()];
    const known = this.waiting.get(top) ?? { changes: new Changes(), firstAt: now, hasGained: false };
    this.waiting.set(top, { ...known, lastAt: now, isShrinking: true });
    return known.changes;
  }

  gain(path: ByteString): void {
    const waiting = this.waiting.get(this.topOf(path));
    if (waiting) Object.assign(waiting, { hasGained: true, isShrinking: false });
  }

  /** Adds what has waited for long enough to a batch. */
  release(changes: Changes): void {
    for (const [top, waiting] of this.waiting) {
      if (waiting.isShrinking && clock() < this.dueAtOf(waiting)) continue;
      changes.addAll(waiting.changes);
      this.waiting.delete(top);
    }
  }

  /** The sources in which a pass over `scope` must delete nothing. They will be gone over again. */
  postpone(scope: Scope): ByteString[] {
    const shrinking = [...this.waiting].filter(([, { isShrinking }]) => isShrinking);
    for (const [, { changes }] of shrinking) changes.scope.addAll(scope);
    return shrinking.map(([top]) => top);
  }

  /** Whether this directory is being emptied just now, in a source that is not among `postponed`. */
  isEmptying(path: ByteString, postponed: readonly ByteString[]): boolean {
    const top = this.topOf(path);
    const waiting = this.waiting.get(top);
    if (!waiting || waiting.hasGained || postponed.includes(top) || clock() >= this.dueAtOf(waiting)) return false;
    return waiting.changes.shrunk.has(path) || waiting.changes.scope.hasTree(path);
  }

  private dueAtOf({ firstAt, lastAt, hasGained }: Waiting): number {
    return Math.min(lastAt + this.pause, hasGained ? firstAt + LONGEST_MILLISECONDS : Number.POSITIVE_INFINITY);
  }

  private topOf(path: ByteString): ByteString {
    return lineOf(path).find((each) => this.tops.has(each)) ?? '';
  }
}
