import type { ByteString } from '../../core/bytes.ts';
import { secondsNow } from '../../core/clock.ts';
import type { Doubt, Doubts } from '../../core/doubt.ts';
import { type Entry, holderPath, type Metadata, Role } from '../../core/entry.ts';
import { addTo } from '../../core/group-by.ts';
import { isDirectory, isRegular } from '../../core/mode.ts';
import { once } from '../../core/once.ts';
import { isWithin, joinPath, lineOf, partsOf, splitPath } from '../../core/path.ts';
import type { Filter } from '../../filter/filter.ts';
import { bestEffortSoon, eventuallyTolerating } from '../../storage/error.ts';
import type { Found } from '../../storage/io.ts';
import { patiently } from '../../storage/pending.ts';
import type { Shared } from '../context.ts';
import type { FileList } from '../file-list.ts';
import type { Inspector } from './decide/inspector.ts';
import type { DestinationTree } from './destination-tree.ts';
import type { Item } from './item.ts';

/** Finds the destination's directories that look like the source itself, by what the sender has listed at its top. */
export class LookAlikes {
  /** The directories that the user named, by their paths. Several may make up the top. */
  private readonly tops = new Map<ByteString, Entry[]>();
  /** What the transfer's top holds, and each of those. A file that the scan found unchanged has only its name. */
  private readonly top = new Map<ByteString, Entry | 'unchanged'>();
  private readonly contents = new Map([['', this.top]]);
  /** The directories that may be the source, until a list has shown otherwise. */
  private readonly suspects = new Set<Doubt>();
  private readonly started = secondsNow();

  constructor(
    private readonly doubts: Doubts,
    private readonly parts: { context: Shared; tree: DestinationTree; filter: Filter; inspector: Inspector },
  ) {}

  learn({ entries, directory, unchanged }: FileList): void {
    for (const entry of entries) {
      if (entry.name !== '.') this.contents.get(entry.parent)?.set(entry.name, entry);
      if (!(entry.role & Role.top)) continue;
      const path = holderPath(entry);
      addTo(this.tops, path, entry);
      if (!this.contents.has(path)) this.contents.set(path, new Map());
    }
    const own = this.contents.get(directory ? holderPath(directory) : '');
    if (own) for (const name of unchanged?.names ?? []) own.set(name, 'unchanged');
  }

  /** The named directories that one of this place and time may be. */
  candidatesFor(place: ByteString, directory: Metadata): ByteString[] {
    const last = splitPath(place)[1];
    const isCandidate = (top: Entry) => [last, '.'].includes(top.name) && hasSameTime(directory, top);
    return place === '' ? [] : [...lineOf(place).slice(1), ''].filter((name) => this.tops.get(name)?.some(isCandidate));
  }

  /** Whether the `extras` of a directory, which has the names in `listing`, must stay. */
  async spares(place: ByteString, listing: () => ReadonlySet<ByteString>, extras: readonly Entry[]): Promise<boolean> {
    if (extras.length === 0) return false;
    const name = await this.destinationInSource();
    if (name !== undefined && this.doubts.holds({ step: 'delete', place: '', name })) return true;
    // Backups look like the source by their nature.
    const backups = partsOf(this.parts.context.settings.backup?.directory ?? '').join('/');
    if (backups !== '' && isWithin(place, backups)) return false;
    if (place === '' || !extras.some((extra) => this.isLike(extra, this.top.get(extra.name)))) return false;
    return this.hasAll(listing()) && this.doubts.holds({ step: 'delete', place, name: '' });
  }

  /**
   * Whether nothing may land in a directory: from `d/n/` to `d`, what is in `d/n/n` would land on the source. A tree whose
   * levels repeat their names looks like that too, so directories that need nothing are entered, until one tells.
   */
  async bars(item: Item, place: ByteString, existing: Found): Promise<boolean> {
    const { doubts, suspects } = this;
    for (const name of this.candidatesFor(place, existing))
      if (await this.hasTopOf(name, place)) suspects.add({ step: 'write', place, name });
    for (const suspect of suspects) {
      if (!isWithin(place, suspect.place)) continue;
      const own = item.list.entries.filter(({ parent }) => parent === place);
      const asSource = await this.namesIn(joinPath(suspect.place, below(suspect.name, place)));
      if (!doubts.areMerged && asSource && own.some(({ name }) => !asSource.has(name))) suspects.delete(suspect);
      else if (!(await this.needsNothing(item, place, existing, own)) && doubts.holds(suspect)) return true;
    }
    return false;
  }

  private async hasTopOf(name: ByteString, place: ByteString): Promise<boolean> {
    const { context, tree } = this.parts;
    const own = this.contents.get(name);
    const [step = ''] = partsOf(below(name, place));
    for (const each of [step, ...(this.doubts.areMerged ? [] : (own?.keys() ?? []))])
      if (!this.isLike(await context.io.look(tree.directory(place), each), own?.get(each))) return false;
    return true;
  }

  /** It has its attributes, and only the subdirectories that are listed, of which each is asked about in its turn. */
  private async needsNothing({ entry }: Item, place: ByteString, existing: Found, own: readonly Entry[]) {
    const { context, tree, inspector } = this.parts;
    if (!inspector.isUpToDate(entry, existing) || (await this.namesIn(place))?.size !== own.length) return false;
    for (const { name, mode } of own) {
      const found = isDirectory(mode) ? await context.io.look(tree.directory(place), name) : undefined;
      if (!found || !isDirectory(found.mode)) return false;
    }
    return true;
  }

  /** None if it is missing, and undefined if it cannot be listed. */
  private namesIn(path: ByteString): Promise<ReadonlySet<ByteString> | undefined> {
    const { context, tree } = this.parts;
    const list = async () => context.io.list(await patiently(() => tree.directory(path)));
    return bestEffortSoon(async () => new Set(await eventuallyTolerating(list, 'ENOENT')));
  }

  /** The destination's own path in the transfer, if a directory above it looks like the source. */
  private readonly destinationInSource = once(async () => {
    const { context, tree, filter } = this.parts;
    const { source, home } = context.paths;
    const parts = partsOf(tree.rootPath);
    for (const [at, step] of parts.entries()) {
      const name = parts.slice(at).join('/');
      if (!this.top.has(step) || lineOf(name).some((path) => filter.excludes(path, true))) continue;
      const isAlike = () =>
        source.at(home, joinPath(`/${parts.slice(0, at).join('/')}`, '.'), (above) => {
          return this.isLike(above.stat(step), this.top.get(step)) && this.hasAll(new Set(above.list()));
        });
      if (await eventuallyTolerating(() => patiently(isAlike), 'EACCES')) return name;
    }
    return undefined;
  });

  private hasAll(listing: ReadonlySet<ByteString>): boolean {
    return this.doubts.areMerged || [...this.top.keys()].every((name) => listing.has(name));
  }

  /** A file that has been written since the run began may have been as it was listed. */
  private isLike(file: Metadata | undefined, entry: Entry | 'unchanged' | undefined): boolean {
    if (entry === 'unchanged') return file !== undefined;
    if (!file || !entry || isDirectory(file.mode) !== isDirectory(entry.mode)) return false;
    return (
      file.mtime >= this.started || (hasSameTime(file, entry) && (!isRegular(file.mode) || file.size === entry.size))
    );
  }
}

/** Not every end tells nanoseconds. */
const hasSameTime = (a: Metadata, b: Metadata) =>
  a.mtime === b.mtime && (a.mtimeNanos === b.mtimeNanos || a.mtimeNanos === 0 || b.mtimeNanos === 0);

const below = (top: ByteString, path: ByteString) => path.slice(top.length).replace(/^\//, '');
