import type { ByteString } from '../../engine/core/bytes.ts';
import type { Stat } from '../../engine/storage/storage.ts';
import type { Changes } from './changes.ts';
import { scannedStat } from './disk.ts';
import type { SourceWalk } from './walk.ts';

export interface LinkedFile {
  /** The same for all the names of one file. */
  readonly id: string;
  readonly links: number;
}

/** By their paths. */
export type LinkedFiles = Map<ByteString, LinkedFile>;

export const linkedFile = ({ device, inode, links }: Stat): LinkedFile => ({ id: `${device}:${inode}`, links });

/** The files that have several names. An event gives one name, but all have changed, and -H must see them together. */
export class LinkIndex {
  private known: LinkedFiles = new Map();
  /** How many of a file's names were outside the transfer when all of it was last scanned. */
  private outside = new Map<string, number>();
  /** The names that rules leave out and events have told of, with their files' ids. */
  private readonly excluded = new Map<ByteString, string>();

  constructor(private readonly walk: SourceWalk) {}

  /**
   * Gives the names of the files that a batch touches, each with whether its content is new. `found` is what a scan of
   * the batch's scope has met. `findAll` scans everything, which is needed only to find the older name of a new link.
   */
  async namesFor(
    { scope, written }: Changes,
    found: LinkedFiles,
    findAll: () => Promise<LinkedFiles>,
  ): Promise<[path: ByteString, isWritten: boolean][]> {
    const touched = new Map<string, boolean>();
    const touch = (path: ByteString, id: string) => touched.set(id, touched.get(id) || written.hasTree(path));
    for (const [path, { id }] of this.known) {
      if (!scope.reaches(path)) continue;
      touch(path, id);
      this.known.delete(path);
    }
    for (const [path, file] of found) {
      touch(path, file.id);
      this.known.set(path, file);
    }
    const sought = [...found.values()];
    const named = new Set([...scope.entries(), ...written.entries()].map(([path]) => path));
    for (const path of [...named, ...[...this.excluded.keys()].filter((each) => scope.reaches(each))]) {
      const before = this.excluded.get(path);
      const stat = found.has(path) ? undefined : this.walk.locate(path).stat;
      const file = stat?.isFile() && stat.nlink > 1 ? linkedFile(scannedStat(stat)) : undefined;
      if (named.has(path) || written.hasTree(path)) for (const id of [before, file?.id]) if (id) touch(path, id);
      if (file && file.id !== before) sought.push(file);
      if (file) this.excluded.set(path, file.id);
      else this.excluded.delete(path);
    }
    if (touched.size === 0) return [];

    const counts = this.countNames();
    for (const id of touched.keys()) if (!counts.has(id)) this.outside.delete(id);
    const lacksName = ({ id, links }: LinkedFile) => links - (counts.get(id) ?? 0) > (this.outside.get(id) ?? 0);
    if (scope.isWhole) this.noteOutside(counts);
    else if (sought.some(lacksName)) {
      this.known = await findAll();
      this.noteOutside(this.countNames());
    }
    return [...this.known].filter(([, { id }]) => touched.has(id)).map(([path, { id }]) => [path, !!touched.get(id)]);
  }

  private countNames(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const { id } of this.known.values()) counts.set(id, (counts.get(id) ?? 0) + 1);
    return counts;
  }

  private noteOutside(counts: ReadonlyMap<string, number>): void {
    this.outside = new Map([...this.known.values()].map(({ id, links }) => [id, links - (counts.get(id) ?? 0)]));
  }
}
