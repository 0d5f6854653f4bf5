import type { ByteString } from '../../engine/core/bytes.ts';
import type { Doubt } from '../../engine/core/doubt.ts';
import { asSyncError } from '../../engine/core/errors.ts';
import { joinPath, partsOf } from '../../engine/core/path.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule, type Rule } from '../../engine/filter/rule.ts';
import { isWorthRetrying } from '../../engine/logins/retry-policy.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { hiddenOverlapsOf } from '../own-source/hidden-overlaps.ts';
import { findSame } from '../own-source/markers.ts';
import { basesOf } from '../own-source/places.ts';
import { statOf } from './disk.ts';
import { Extent, Scope } from './scope.ts';
import { placeOf, type SourceWalk } from './walk.ts';

/** Of the names at the sources' tops, how many a copy of them must have. Some files may have failed. */
const SHARE_OF_COPY = 0.75;

/** What `findSame` makes for a moment. */
export const isMarker = (name: ByteString): boolean => /^\.kitesync-[\da-f-]{36}-\d+$/.test(name);

/** Finds a destination that lies in a source, though it is reached through a server. */
export class NestedDestination {
  /** Paths of the transfer, each with whether it has the destination's path. Otherwise it holds its own name. */
  private readonly suspects = new Map<ByteString, boolean>();
  private readonly settled = new Set<ByteString>();
  private readonly tops: ByteString[];
  private readonly tail: ByteString | undefined;
  /** Where the destination's path leads on this machine. */
  private readonly linked: ByteString[];

  constructor(
    private readonly transfer: Transfer,
    private readonly walk: SourceWalk,
  ) {
    const { to, destination = '' } = transfer.route;
    const parts = partsOf(destination).slice(to.server?.daemon || destination.startsWith('~') ? 1 : 0);
    this.tail = parts.length > 0 ? `/${parts.join('/')}` : undefined;
    this.linked = hiddenOverlapsOf(transfer, basesOf(transfer)).flatMap(([name, place]) => (place ? [] : name));
    this.tops = walk.sources.map((source) => source.parts.join('/'));
  }

  /** For a directory that is new, or is scanned anew. A destination that is copied into itself gives `copy/copy`. */
  notice(file: ByteString, path: ByteString): void {
    const hasItsPath = (this.tail !== undefined && file.endsWith(this.tail)) || this.linked.includes(path);
    const isNamed = hasItsPath && !this.tops.includes(path);
    const suspect = /^(.+?)(?:\/\1)+$/s.exec(path)?.[1] ?? (isNamed ? path : undefined);
    if (suspect !== undefined && !this.settled.has(suspect) && !this.suspects.has(suspect))
      this.suspects.set(suspect, suspect === path);
  }

  /** Rules against those of the suspects that a marker shows to be the destination. */
  async find(warn: (text: ByteString) => void): Promise<Rule[]> {
    const doubts: Doubt[] = [];
    for (const [name, isNamed] of this.suspects)
      if (isNamed || (await this.looksLikeCopy(name))) doubts.push({ step: 'write', name, place: '' });
    const same = await (doubts.length > 0 ? findSame(this.transfer, doubts) : Promise.resolve([])).catch((failure) => {
      const error = asSyncError(failure);
      if (isWorthRetrying(error, false)) throw failure;
      warn(`cannot tell whether "${doubts[0]?.name}" is the destination itself (${error.message}); if so, exclude it`);
      return [];
    });
    this.suspects.clear();
    for (const { name } of doubts) this.settled.add(name);
    const copies = same.map(({ name }) => (this.tops.includes(name) ? joinPath(name, name) : name));
    return copies.map((path) => excludeRule(patternFor(partsOf(path)), { builtIn: true }));
  }

  /** Many a project has a directory of its own name, and no marker is to be put there. */
  private async looksLikeCopy(directory: ByteString): Promise<boolean> {
    const paths: ByteString[] = [];
    for await (const { entries } of this.walk.lists(Scope.of(this.tops, Extent.listing)))
      for (const path of entries.map(placeOf)) if (!this.tops.includes(path)) paths.push(path);
    const { file } = this.walk.locate(directory);
    const copied = paths.filter((path) => statOf(joinPath(file, path), false));
    return copied.length >= paths.length * SHARE_OF_COPY;
  }
}
