import { createHash } from 'node:crypto';
import type { ByteString } from '../../engine/core/bytes.ts';
import { type Entry, Role } from '../../engine/core/entry.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { settlingTime } from '../../engine/storage/stamp.ts';
import { statOf } from './disk.ts';
import { Extent, Scope } from './scope.ts';
import { placeOf, type SourceWalk, type WalkedList } from './walk.ts';
import type { ChangeListener } from './watches.ts';

/** A directory at one scan. */
interface Seen {
  readonly base: ByteString;
  readonly path: ByteString;
  readonly digest: string;
  /** What follows `path` in the path of each entry, joined by NULs. */
  readonly names: string;
}

const namesOf = (seen: Seen | undefined) => (seen?.names ? seen.names.split('\0') : []);

/** Finds changes without events: it keeps a digest of each directory, and compares them from scan to scan. */
export class Poller {
  private digests = new Map<string, Seen>();
  private polledAt: number | undefined;
  private gainsInARow = 0;

  constructor(
    private readonly walk: SourceWalk,
    private readonly listener: ChangeListener,
  ) {}

  /** The first poll only takes note, so a full pass must follow it. */
  async poll(): Promise<void> {
    const { digests: before, polledAt } = this;
    const now = Date.now();
    const digests: typeof before = new Map();
    for await (const list of this.walk.lists(Scope.whole())) {
      const path = placeOf(list.directory);
      const { base, entries } = list;
      const names = entries.map((entry) => placeOf(entry).slice(path.length)).join('\0');
      digests.set(`${base}\0${path}`, { base, path, digest: this.digestOf(list, now), names });
    }
    [this.digests, this.polledAt] = [digests, now];
    if (polledAt === undefined) return;
    const { listener } = this;
    const changed = [...digests].flatMap(([key, seen]) => {
      if (before.get(key)?.digest === seen.digest) return [];
      const [had, has] = [new Set(namesOf(before.get(key))), namesOf(seen)];
      return { ...seen, hasLost: has.length < had.size, hasGained: has.some((name) => !had.has(name)) };
    });
    this.gainsInARow = changed.some(({ hasGained }) => hasGained) ? this.gainsInARow + 1 : 0;
    listener.pending().happenedSince(polledAt);
    // Which came first is not known, so the losses count as the later.
    for (const { path, hasGained } of changed) {
      if (hasGained) listener.gain(path);
      listener.pending().doubt(path, Extent.listing, polledAt);
    }
    for (const { base, path, hasLost } of changed) if (hasLost) listener.lose(base, path).touch(path, Extent.listing);
    for (const [key, { base, path }] of before) if (!digests.has(key)) listener.lose(base, path).remove(path);
  }

  /** For a directory that a pass has listed: tells of a loss since the last poll, which the pass would delete at once. */
  lookForLosses(path: ByteString): void {
    // A source that keeps gaining names would never have a pass without one.
    if (this.gainsInARow > 1) return;
    for (const base of new Set(this.walk.sources.map((source) => source.base))) {
      const isLost = (name: ByteString) => statOf(joinPath(base, path + name), false) === undefined;
      const lost = namesOf(this.digests.get(`${base}\0${path}`)).find(isLost);
      if (lost !== undefined) this.listener.lose(base, path + lost).remove(path + lost);
    }
  }

  private digestOf({ directory, entries, stat }: WalkedList, now: number): string {
    const stampOf = (entry: Entry) => {
      const found = entry.role & Role.implied ? undefined : stat(entry);
      if (!found || this.listener.isOwnOutput(found)) return '';
      const { mode, size, mtime, mtimeNanos, ctime, ctimeNanos, uid, gid } = found;
      // A further change within the same tick of the clock would not show, so the next digest must differ anyway.
      return [mode, size, mtime, mtimeNanos, ctime, ctimeNanos, uid, gid, settlingTime(found, true) > now].join();
    };
    const hash = createHash('sha256').update(directory ? stampOf(directory) : '');
    for (const entry of entries) {
      const hasOwnList = isDirectory(entry.mode) && entry.role & Role.withContents && entry.name !== '.';
      hash.update(`/${entry.name}/${hasOwnList ? '' : stampOf(entry)}`, 'latin1');
    }
    return hash.digest('base64');
  }
}
