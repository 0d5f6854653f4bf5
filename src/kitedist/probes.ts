import type { ByteString } from '../engine/core/bytes.ts';
import { isDirectory } from '../engine/core/mode.ts';
import { splitPath } from '../engine/core/path.ts';
import type { Actions } from './actions.ts';
import { quotePath } from './transports/shell-text.ts';

const DF_LINE = /^(.*?) +(\d+|-) +(?:\d+|-) +(-?\d+|-) +(?:\d+%|-) +(\/.*)$/s;

/** The directory whose file system decides for a path. */
export const holderOf = (path: ByteString, mode: number): ByteString =>
  isDirectory(mode) ? path : splitPath(path)[0] || '.';

/** What `df` and `mount` say of where each directory is, or would be. Those on one file system share one answer. */
export async function probeFileSystems(actions: Actions, directories: readonly ByteString[]) {
  const nearest = (path: ByteString) =>
    `d=${quotePath(path)}; until test -d "$d"; do d=$(dirname "$d"); done; df -Pk "$d"`;
  const lines = (await actions.ask(directories.map(nearest))).map((line) => DF_LINE.exec(line));
  const points = [...new Set(lines.flatMap((line) => line?.[4] ?? []))];
  const details = await actions.ask(
    points.flatMap((point) => [`mount | grep -F " on "${quotePath(point)}" "`, `df -Pi ${quotePath(point)}`]),
  );
  const systems = new Map(
    points.map((mountPoint, index) => {
      const [, source = '', , available] = lines.find((line) => line?.[4] === mountPoint) ?? [];
      const mount = details[2 * index] ?? '';
      const [, , total, free] = DF_LINE.exec(details[2 * index + 1] ?? '') ?? [];
      const isNfs = /( type |\()nfs/.test(mount) || /^[^/]+:\//.test(source);
      const inodes = Number(total) > 0 ? Number(free) : Number.POSITIVE_INFINITY;
      const isReadOnly = /[(, ](ro|read-only)[,)]/.test(mount);
      return [mountPoint, { mountPoint, isNfs, isReadOnly, kibibytes: Number(available), inodes }];
    }),
  );
  return new Map(directories.map((directory, index) => [directory, systems.get(lines[index]?.[4] ?? '')]));
}
