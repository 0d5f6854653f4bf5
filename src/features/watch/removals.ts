// A source that only loses names may be on its way out as a whole. So its removals wait until it gains a name, or until
// they pause. No pause proves that they are over, so what a pause may delete is bounded, and the rest is held.
import type { ByteString } from '../../engine/core/bytes.ts';
import { clock } from '../../engine/core/clock.ts';
import { joinPath, lineOf, splitPath } from '../../engine/core/path.ts';
import { shownPath } from '../../engine/core/windows.ts';
import { Changes } from './changes.ts';
import { Extent, Scope } from './scope.ts';
import { placeOf, type SourceWalk } from './walk.ts';

const PAUSE_MILLISECONDS = 5000;
/** For a source that gains names too, and whose removals never pause. */
const LONGEST_MILLISECONDS = 60_000;
const NEVER = Number.POSITIVE_INFINITY;
/** Numbers of names. See `mustStay`. */
const FEW = { atFirst: 100, inAll: 3 } as const;

interface Waiting {
  readonly changes: Changes;
  readonly firstAt: number;
  readonly lastAt: number;
  /** Of the source that lost the latest name. Several may be merged. */
  readonly base: ByteString;
  readonly gainedAt: number;
  /** `paused` ones are in a batch, and have yet to be weighed. Only in `gained` was the latest change no loss. */
  state: 'shrinking' | 'paused' | 'held' | 'gained';
}

export class Removals {
  /** By the source's path in the transfer. */
  private readonly waiting = new Map<ByteString, Waiting>();
  /** How many names each source's copy has lost since the source last gained one. */
  private readonly deleted = new Map<ByteString, number>();
  private readonly tops: ReadonlySet<ByteString>;
  private readonly pause: number;

  constructor(
    private readonly walk: SourceWalk,
    private readonly warn: (text: ByteString) => void,
    pollSeconds = 0,
  ) {
    this.tops = new Set(walk.sources.map(({ parts }) => parts.join('/')));
    this.pause = PAUSE_MILLISECONDS + pollSeconds * 1000;
  }

  /** By `clock`. */
  get dueAt(): number {
    return Math.min(...[...this.waiting.values()].map((waiting) => this.dueAtOf(waiting)));
  }

  /** Where to note that this path has lost a name, or is lost. */
  lose(base: ByteString, path: ByteString): Changes {
    const [top, now] = [this.topOf(path), clock()];
    const known = this.waiting.get(top);
    const { changes = new Changes(), firstAt = now, gainedAt = -NEVER } = known ?? {};
    const state = known?.state === 'held' ? 'held' : 'shrinking';
    this.waiting.set(top, { changes, firstAt, lastAt: now, base, gainedAt, state });
    return changes;
  }

  gain(path: ByteString): void {
    const top = this.topOf(path);
    const waiting = this.waiting.get(top);
    if (waiting) this.waiting.set(top, { ...waiting, gainedAt: clock(), state: 'gained' });
    this.deleted.delete(top);
  }

  /** Adds what has waited for long enough to a batch. */
  release(changes: Changes): void {
    for (const [top, waiting] of this.waiting) {
      if (waiting.state !== 'gained' && clock() < this.dueAtOf(waiting)) continue;
      changes.addAll(waiting.changes);
      if (waiting.state === 'gained' || clock() < waiting.lastAt + this.pause) this.waiting.delete(top);
      else waiting.state = 'paused';
    }
  }

  /** Lets the removals that have paused go, or holds them. `dryRun` gives what the batch would delete, if it can tell. */
  async weigh(dryRun: () => Promise<ByteString[] | undefined>): Promise<void> {
    const paused = [...this.waiting].filter(([, { state }]) => state === 'paused');
    const all = paused.length > 0 ? await dryRun() : [];
    for (const [top, waiting] of paused) {
      const doomed = all?.filter((path) => this.topOf(path) === top);
      const before = this.deleted.get(top) ?? 0;
      const mayGo = doomed && (await this.stillHas(waiting.base, top, mustStay(doomed, before)));
      if (this.waiting.get(top) !== waiting) continue;
      if (mayGo) {
        this.deleted.set(top, before + doomed.length);
        this.waiting.delete(top);
        continue;
      }
      waiting.state = 'held';
      this.warn(
        `"${shownPath(joinPath(waiting.base, top))}" may be being removed as a whole, so ` +
          `${doomed?.length ?? 'some'} file${doomed?.length === 1 ? '' : 's'} in its copy will be kept, and whatever it ` +
          'loses next; to delete them, make any new file in it',
      );
    }
  }

  /** The sources in which a pass over `scope` must delete nothing. They will be gone over again. */
  postpone(scope: Scope): ByteString[] {
    const shrinking = [...this.waiting].filter(([, { state }]) => state !== 'gained');
    for (const [, { changes }] of shrinking) changes.scope.addAll(scope);
    return shrinking.map(([top]) => top);
  }

  /** Whether this directory is being emptied just now, in a source that is not among `postponed`. */
  isEmptying(path: ByteString, postponed: readonly ByteString[]): boolean {
    const top = this.topOf(path);
    const waiting = this.waiting.get(top);
    if (!waiting || this.isLively(waiting) || postponed.includes(top)) return false;
    return waiting.changes.shrunk.has(path) || waiting.changes.scope.hasTree(path);
  }

  private async stillHas(base: ByteString, top: ByteString, names: number): Promise<boolean> {
    let lacking = names;
    if (lacking === 0) return true;
    for await (const list of this.walk.lists(Scope.of([top], Extent.tree))) {
      if (list.base === base) lacking -= list.entries.filter((entry) => placeOf(entry).length > top.length).length;
      if (lacking <= 0) return true;
    }
    return false;
  }

  private isLively({ gainedAt, lastAt }: Waiting): boolean {
    return lastAt - gainedAt < this.pause;
  }

  private dueAtOf(waiting: Waiting): number {
    const latest = this.isLively(waiting) ? waiting.firstAt + LONGEST_MILLISECONDS : NEVER;
    return waiting.state === 'held' ? NEVER : Math.min(waiting.lastAt + this.pause, latest);
  }

  private topOf(path: ByteString): ByteString {
    return lineOf(path).find((each) => this.tops.has(each)) ?? '';
  }
}

/**
 * How many names a source must still have, for its copy to lose `doomed` after `before` others. The first removals look
 * like any ordinary ones, and may take one tree, a hundred names, or half. Later ones end at a tenth in all.
 */
function mustStay(doomed: readonly ByteString[], before: number): number {
  const [all, total] = [new Set(doomed), before + doomed.length];
  if (before > 0 && doomed.length > 0) return total <= FEW.inAll ? total : 9 * total;
  return doomed.length <= FEW.atFirst || doomed.filter((path) => !all.has(splitPath(path)[0])).length === 1 ? 0 : total;
}
