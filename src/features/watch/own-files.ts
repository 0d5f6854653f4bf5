// What the transfer itself writes inside a source must not count as a change, or each batch would cause the next.
import { fstatSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import type { Doubt } from '../../engine/core/doubt.ts';
import { asSyncError } from '../../engine/core/errors.ts';
import { isWithin, joinPath, partsOf } from '../../engine/core/path.ts';
import { IS_WINDOWS } from '../../engine/core/windows.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule, type Rule } from '../../engine/filter/rule.ts';
import { isWorthRetrying } from '../../engine/logins/retry-policy.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { attempt, statOf as plainStat } from '../../engine/storage/backends/portable/calls.ts';
import { windowsStat } from '../../engine/storage/backends/windows/calls.ts';
import { tolerating } from '../../engine/storage/error.ts';
import { isSameFile } from '../../engine/storage/stamp.ts';
import type { Stat } from '../../engine/storage/storage.ts';
import type { SourceArgument } from '../../engine/transfer/sender/scan/argument.ts';
import { findSame } from '../own-source/markers.ts';
import { realPathOf, statOf } from './disk.ts';

/** Rules that leave out a local destination, and the directories that options write to, where a source holds them. */
export function rulesAgainstDestination({ route, end }: Transfer, sources: readonly SourceArgument[]): Rule[] {
  const { backup, tempDir, partialDir } = end.settings;
  if (!route.to.isOnDisk) return [];
  const destination = absolutePath(route.destination || '.');
  const named = [backup?.directory, tempDir, partialDir].filter((path): path is ByteString => path !== undefined);
  const places = [destination, ...named.map((path) => (path.startsWith('/') ? path : joinPath(destination, path)))];
  return sources.flatMap(({ base, parts }) => {
    const top = realPathOf(joinPath(base, parts.join('/')));
    return places
      .map(realPathOf)
      .map((place) => (place === top ? joinPath(top, parts.join('/')) : place))
      .filter((place) => place !== top && isWithin(place, top))
      .map((place) => excludeRule(patternFor([...parts, ...partsOf(place.slice(top.length))]), { builtIn: true }));
  });
}

/** What `findSame` makes for a moment. */
export const isMarker = (name: ByteString): boolean => /^\.kitesync-[\da-f-]{36}-\d+$/.test(name);

/** Finds a destination that lies in a source, though it is reached through a server. */
export class NestedDestination {
  /** Paths of the transfer, each with whether it has been looked into. */
  private readonly suspects = new Map<ByteString, boolean>();
  private readonly tail: ByteString | undefined;

  constructor(
    private readonly transfer: Transfer,
    private readonly sources: readonly SourceArgument[],
  ) {
    const { to, destination = '' } = transfer.route;
    const parts = partsOf(destination).slice(to.server?.daemon || destination.startsWith('~') ? 1 : 0);
    this.tail = parts.length > 0 ? `/${parts.join('/')}` : undefined;
  }

  /** Its path may show it. If not, it shows once it has been copied into itself. */
  notice(file: ByteString, path: ByteString): void {
    const half = path.slice(0, path.length / 2);
    const isNamed = this.tail !== undefined && file.endsWith(this.tail) && !this.isTop(path);
    const suspect = path === `${half}/${half}` ? half : isNamed ? path : undefined;
    if (suspect !== undefined && !this.suspects.has(suspect)) this.suspects.set(suspect, false);
  }

  /** Rules against those of the new suspects that a marker shows to be the destination. */
  async find(warn: (text: ByteString) => void): Promise<Rule[]> {
    const names = [...this.suspects].flatMap(([name, isSettled]) => (isSettled ? [] : name));
    if (names.length === 0) return [];
    const doubts = names.map((name): Doubt => ({ step: 'write', name, place: '' }));
    const same = await findSame(this.transfer, doubts).catch((failure) => {
      const error = asSyncError(failure);
      if (isWorthRetrying(error, false)) throw failure;
      warn(`cannot tell whether "${names[0]}" is the destination itself (${error.message}); if it is, exclude it`);
      return [];
    });
    for (const name of names) this.suspects.set(name, true);
    const copies = same.map(({ name }) => (this.isTop(name) ? joinPath(name, name) : name));
    return copies.map((path) => excludeRule(patternFor(partsOf(path)), { builtIn: true }));
  }

  private isTop(path: ByteString): boolean {
    return this.sources.some(({ parts }) => parts.join('/') === path);
  }
}

/** Tells the log, and the files that standard output and error go to. They are sent only along with other changes. */
export function ownOutput({ end: { settings } }: Transfer): (stat: Stat) => boolean {
  const log = settings.logFile === undefined ? undefined : statOf(absolutePath(settings.logFile));
  const files = [log, ...[1, 2].map(descriptorStat)].flatMap((file) =>
    file ? (IS_WINDOWS ? windowsStat : plainStat)(file) : [],
  );
  return (stat) => files.some((file) => isSameFile(file, stat));
}

/** A program on Windows may have no console. */
const descriptorStat = (fd: number) => tolerating(() => attempt(() => fstatSync(fd, { bigint: true })), 'EBADF');
