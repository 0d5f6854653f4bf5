import { createHash } from 'node:crypto';
import type { ByteString } from '../../engine/core/bytes.ts';
import { type Entry, Role } from '../../engine/core/entry.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { settlingTime } from '../../engine/storage/stamp.ts';
import { Extent, Scope } from './scope.ts';
import { placeOf, type SourceWalk, type WalkedList } from './walk.ts';
import type { ChangeListener } from './watches.ts';

/** Finds changes without events: it keeps a digest of each directory, and compares them from scan to scan. */
export class Poller {
  private digests = new Map<string, { readonly path: ByteString; readonly digest: string; readonly names: number }>();
  private polledAt: number | undefined;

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
      digests.set(`${list.base}\0${path}`, { path, digest: this.digestOf(list, now), names: list.entries.length });
    }
    [this.digests, this.polledAt] = [digests, now];
    if (polledAt === undefined) return;
    const { listener } = this;
    const changed = [...digests].flatMap(([key, { path, digest, names }]) =>
      before.get(key)?.digest === digest ? [] : { path, growth: names - (before.get(key)?.names ?? 0) },
    );
    listener.pending().happenedSince(polledAt);
    // Which came first is not known, so the losses count as the later.
    for (const { path, growth } of changed) {
      if (growth > 0) listener.gain(path);
      listener.pending().doubt(path, Extent.listing, polledAt);
    }
    for (const { path, growth } of changed) if (growth < 0) listener.lose(path).touch(path, Extent.listing);
    for (const [key, { path }] of before) if (!digests.has(key)) listener.lose(path).remove(path);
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
