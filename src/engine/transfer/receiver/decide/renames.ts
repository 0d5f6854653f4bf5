import type { ByteString } from '../../../core/bytes.ts';
import { type Entry, type Metadata, pathOf, Role } from '../../../core/entry.ts';
import { addTo, groupBy } from '../../../core/group-by.ts';
import { isDirectory, isRegular } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { bestEffort } from '../../../storage/error.ts';
import { unwantedNames } from '../../../storage/stored-names.ts';
import type { Destination } from '../destination.ts';

/** From the best evidence to the least. Whatever is found is verified by its content before it is used. */
const keysOf = ({ size, mtime }: Metadata, name: ByteString) => [
  `${size} ${mtime} ${name}`,
  `${size} ${mtime}/${name.match(/\d+/g)?.map(Number)}`,
  `${size} ${mtime}`,
  `${size}/${name}`,
];

/** For --detect-renames: the destination's files that the source no longer has, which a new file may be one of. */
export class Renames {
  /** The first in the order of a file list is last, so that look-alikes which moved together pair up in turn. */
  private readonly candidates = new Map<string, ByteString[]>();
  private readonly taken = new Set<ByteString>();

  constructor(private readonly parts: Pick<Destination, 'context' | 'tree' | 'filter'>) {}

  /** `entries` is the whole transfer. */
  async gather(entries: readonly Entry[]): Promise<void> {
    const listed = groupBy(entries, ({ parent }) => parent);
    for (const entry of entries)
      if (entry.role & Role.withContents) await this.search(entry.name === '.' ? '' : pathOf(entry), listed);
    for (const paths of this.candidates.values()) paths.reverse();
  }

  /** With `isThere`, the entry has an old copy, which gives way only to a file of its own size and time. */
  has(entry: Entry, isThere: boolean): boolean {
    return keysOf(entry, entry.name)
      .slice(0, isThere ? -1 : undefined)
      .some((key) => this.candidates.get(key)?.length);
  }

  /** Each file is given once. */
  take(entry: Entry): ByteString | undefined {
    for (const key of keysOf(entry, entry.name)) {
      const paths = this.candidates.get(key) ?? [];
      for (let path = paths.pop(); path !== undefined; path = paths.pop()) {
        if (this.taken.size < this.taken.add(path).size) return path;
      }
    }
    return undefined;
  }

  private async search(parent: ByteString, listed: ReadonlyMap<ByteString, Entry[]>): Promise<void> {
    const { tree, filter, context } = this.parts;
    const below: ByteString[] = [];
    await tree.load(parent);
    const reach = () => tree.directory(parent);
    const wanted = new Set(listed.get(parent)?.map(({ name }) => name));
    for (const name of bestEffort(() => unwantedNames(reach, reach().list(), wanted).sort()) ?? []) {
      if (context.pace.due) await context.pace.rest();
      const path = joinPath(parent, name);
      const stat = bestEffort(() => reach().stat(name));
      if (
        !stat ||
        filter.excludes(path, isDirectory(stat.mode)) ||
        context.paths.hides(tree.absolute(path), isDirectory(stat.mode))
      )
        continue;
      if (isDirectory(stat.mode)) below.push(path);
      for (const key of isRegular(stat.mode) && stat.size > 0 ? keysOf(stat, name) : []) {
        addTo(this.candidates, key, path);
      }
    }
    for (const path of below) await this.search(path, listed);
  }
}
