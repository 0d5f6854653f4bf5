import type { ByteString } from '../engine/core/bytes.ts';
import { isDirectory } from '../engine/core/mode.ts';
import { splitPath } from '../engine/core/path.ts';
import type { Actions } from './actions.ts';
import { quotePath } from './transports/transport.ts';

/** What `df` and `mount` say of the file system that a path is on, or would be on. */
export interface FileSystem {
  readonly mountPoint: ByteString;
  readonly isNfs: boolean;
  readonly isReadOnly: boolean;
  /** Infinite where the system does not say. */
  kibibytes: number;
  inodes: number;
}

const DF_LINE = /^(.*?) +(\d+|-) +(?:\d+|-) +(-?\d+|-) +(?:\d+%|-) +(\/.*)$/s;

/** The directory whose file system decides for a path. */
export const holderOf = (path: ByteString, mode: number): ByteString =>
  isDirectory(mode) ? path : splitPath(path)[0] || '.';

/** Directories on one file system share one answer. */
export async function probeFileSystems(
  actions: Actions,
  directories: readonly ByteString[],
): Promise<Map<ByteString, FileSystem | undefined>> {
  const nearest = (path: ByteString) =>
    `d=${quotePath(path)}; until test -d "$d"; do d=$(dirname "$d"); done; df -Pk "$d"`;
  const lines = (await actions.ask(directories.map(nearest))).map((line) => DF_LINE.exec(line));
  const points = [...new Set(lines.flatMap((line) => line?.[4] ?? []))];
  const details = await actions.ask(
    points.flatMap((point) => [`mount | grep -F " on "${quotePath(point)}" "`, `df -Pi ${quotePath(point)}`]),
  );
  const systems = new Map(
    points.map((mountPoint, index): [ByteString, FileSystem] => {
      const [, source = '', , available] = lines.find((line) => line?.[4] === mountPoint) ?? [];
      const mount = details[2 * index] ?? '';
      const [, , total, free] = DF_LINE.exec(details[2 * index + 1] ?? '') ?? [];
      const isNfs = /( type |\()nfs/.test(mount) || /^[^/]+:\//.test(source);
      const inodes = Number(total) > 0 ? Number(free) : Number.POSITIVE_INFINITY;
      return [
        mountPoint,
        { mountPoint, isNfs, isReadOnly: /[(, ](ro|read-only)[,)]/.test(mount), kibibytes: Number(available), inodes },
      ];
    }),
  );
  return new Map(directories.map((directory, index) => [directory, systems.get(lines[index]?.[4] ?? '')]));
}

export async function findSymlinks(actions: Actions, paths: readonly ByteString[]): Promise<boolean[]> {
  const tests = paths.map((path) => `test -h ${quotePath(path)} && echo link`);
  return (await actions.ask(tests)).map((answer) => answer === 'link');
}
