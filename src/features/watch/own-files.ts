// What the transfer itself writes inside a source must not count as a change, or each batch would cause the next.
import { fstatSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { isWithin, joinPath, partsOf } from '../../engine/core/path.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule, type Rule } from '../../engine/filter/rule.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { attempt } from '../../engine/storage/backends/portable/calls.ts';
import { tolerating } from '../../engine/storage/error.ts';
import { isSameFile } from '../../engine/storage/stamp.ts';
import type { Stat } from '../../engine/storage/storage.ts';
import type { SourceArgument } from '../../engine/transfer/sender/scan/argument.ts';
import { realPathOf, scannedStat, statOf } from './disk.ts';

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

/** Tells the log, and the files that standard output and error go to. They are sent only along with other changes. */
export function ownOutput({ end: { settings } }: Transfer): (stat: Stat) => boolean {
  const log = settings.logFile === undefined ? undefined : statOf(absolutePath(settings.logFile));
  const files = [log, ...[1, 2].map(descriptorStat)].flatMap((file) => (file ? scannedStat(file) : []));
  return (stat) => files.some((file) => isSameFile(file, stat));
}

/** A program on Windows may have no console. */
const descriptorStat = (fd: number) => tolerating(() => attempt(() => fstatSync(fd, { bigint: true })), 'EBADF');
