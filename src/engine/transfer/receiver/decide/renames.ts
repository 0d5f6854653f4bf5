import type { ByteString } from '../../../core/bytes.ts';
import { type Entry, holderPath, type Metadata, pathOf, Role } from '../../../core/entry.ts';
import { groupBy } from '../../../core/group-by.ts';
import { isDirectory, isRegular } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { bestEffortSoon } from '../../../storage/error.ts';
import { MAX_LOOKS } from '../../../storage/io.ts';
import { unwantedNames } from '../../../storage/stored-names.ts';
import type { Destination } from '../destination.ts';
import type { Item } from '../item.ts';
import { hasSameTime } from './decide.ts';

type Version = Pick<Entry, 'name' | 'size' | 'mtime'>;

/** A file at the destination that the source no longer has, or has with other content. */
interface OldFile extends Version {
  readonly path: ByteString;
  /** What is to replace it. */
  readonly successor: Entry | undefined;
}

/** From the best evidence to the least. Whatever is found is verified by its content before it is used. */
const SAME_FILE: readonly ((file: Version) => string)[] = [
  ({ size, mtime, name }) => `${size} ${mtime} ${name}`,
  ({ size, mtime, name }) => `${size} ${mtime} ${name.match(/\d+/g)?.map(Number)}`,
  ({ size, mtime }) => `${size} ${mtime}`,
];
/** The count or date that rotation puts into a log's name. */
const SERIAL = /[-._]\d+(?:[-_:T]\d+)*/g;

/** For --detect-renames: pairs the files that are to come with the old files that they may be. */
export class Renames {
  private readonly old = new Map<ByteString, OldFile>();
  private readonly upToDate = new Set<Entry>();
  private readonly pairs = new Map<Entry, OldFile>();
  private readonly taken = new Set<ByteString>();
  private readonly waiting = new Map<ByteString, Item>();

  /** `usesReplaced`: a file whose name gets new content may be another's old self too. */
  constructor(
    private readonly parts: Pick<Destination, 'context' | 'tree' | 'filter'>,
    private readonly usesReplaced: boolean,
  ) {}

  /** `entries` is the whole transfer. */
  async gather(entries: readonly Entry[]): Promise<void> {
    const listed = groupBy(entries, ({ parent }) => parent);
    const files = entries.filter(({ mode, role }) => isRegular(mode) && !(role & Role.dropped));
    for (const entry of entries) if (entry.role & Role.withContents) await this.findExtras(holderPath(entry), listed);
    for (const [parent, some] of groupBy(files, ({ parent }) => parent)) await this.findReplaced(parent, some);

    const wanted = files.filter((entry) => entry.size > 0 && !this.upToDate.has(entry));
    for (const keyOf of SAME_FILE) this.pairBy(keyOf, wanted);
    // A file's own old copy is a better guess than that.
    const fresh = wanted.filter((entry) => !this.old.has(pathOf(entry)));
    this.pairBy(({ size, name }) => `${size} ${name}`, fresh);
    for (const entry of wanted.sort((a, b) => a.mtime - b.mtime)) this.pairRotated(entry);
    this.upToDate.clear();
  }

  formerPathOf(entry: Entry): ByteString | undefined {
    return this.pairs.get(entry)?.path;
  }

  /** True if the item's old content is another's basis, so that it must wait for `release`. */
  holdBack(item: Item): boolean {
    const path = pathOf(item.entry);
    if (this.taken.has(path)) this.waiting.set(path, item);
    return this.taken.has(path);
  }

  /** Those that waited, each after the one that needs its old content. In a circle, one goes without. */
  release(): Item[] {
    const { waiting } = this;
    const needed = new Set([...waiting.values()].map(({ formerPath }) => formerPath));
    const order = new Map<ByteString | undefined, Item>();
    for (const first of [...waiting.keys()].sort((a, b) => Number(needed.has(a)) - Number(needed.has(b)))) {
      for (let path = first, item = waiting.get(path); item; item = waiting.get(path)) {
        waiting.delete(path);
        order.set(path, item);
        if (order.has(item.formerPath)) item.formerPath = undefined;
        path = item.formerPath ?? '';
      }
    }
    return [...order.values()];
  }

  /** Look-alikes that moved together pair up in the order of the list. */
  private pairBy(keyOf: (file: Version) => string, wanted: readonly Entry[]): void {
    const free = groupBy([...this.old.values()].filter((file) => this.isFree(file)).reverse(), keyOf);
    for (const entry of wanted) if (!this.pairs.has(entry)) this.pair(entry, free.get(keyOf(entry))?.pop());
  }

  /** A log that grew and was then rotated begins with what its old copy has. The oldest that can be is asked first. */
  private pairRotated(entry: Entry): void {
    const { name, parent } = entry;
    const own = this.old.get(pathOf(entry));
    for (const { 0: serial, index } of name.matchAll(SERIAL)) {
      const log = this.old.get(joinPath(parent, name.slice(0, index) + name.slice(index + serial.length)));
      if (!log || !this.isFree(log) || this.pairs.has(entry)) continue;
      // The first segment of a database has such a name too, and keeps its size.
      const isRestarted = log.successor?.size !== log.size && (own?.mtime ?? log.mtime) <= log.mtime;
      if (isRestarted && entry.size >= log.size && entry.mtime >= log.mtime) this.pair(entry, log);
    }
  }

  private isFree({ path, size, successor }: OldFile): boolean {
    return size > 0 && !this.taken.has(path) && (this.usesReplaced || !successor);
  }

  private pair(entry: Entry, file: OldFile | undefined): void {
    if (!file || file.successor === entry) return;
    this.pairs.set(entry, file);
    this.taken.add(file.path);
  }

  private async findExtras(parent: ByteString, listed: ReadonlyMap<ByteString, Entry[]>): Promise<void> {
    const { tree, filter } = this.parts;
    await tree.load(parent);
    const reach = () => tree.directory(parent);
    const wanted = new Set(listed.get(parent)?.map(({ name }) => name));
    const names = await bestEffortSoon(() => unwantedNames(reach, reach().list(), wanted).sort());
    const below: ByteString[] = [];
    await this.lookAt(parent, names ?? [], (name, stat) => {
      const path = joinPath(parent, name);
      if (filter.excludes(path, isDirectory(stat.mode))) return;
      if (isDirectory(stat.mode)) below.push(path);
      else this.note(path, name, stat);
    });
    for (const path of below) await this.findExtras(path, listed);
  }

  private async findReplaced(parent: ByteString, files: readonly Entry[]): Promise<void> {
    const { tree, context } = this.parts;
    const byName = new Map(files.map((entry) => [entry.name, entry]));
    await tree.load(parent);
    await this.lookAt(parent, [...byName.keys()], (name, stat) => {
      const entry = byName.get(name) as Entry;
      if (stat.size === entry.size && hasSameTime(entry, stat, context.settings.modifyWindow)) this.upToDate.add(entry);
      else this.note(pathOf(entry), name, stat, entry);
    });
  }

  private note(path: ByteString, name: ByteString, { mode, size, mtime }: Metadata, successor?: Entry): void {
    if (isRegular(mode)) this.old.set(path, { path, name, size, mtime, successor });
  }

  /** A file that cannot be seen is only not used. */
  private async lookAt(parent: ByteString, names: ByteString[], use: (name: ByteString, stat: Metadata) => void) {
    const { tree, context } = this.parts;
    for (let done = 0; done < names.length; done += MAX_LOOKS) {
      if (context.pace.due) await context.pace.rest();
      const some = names.slice(done, done + MAX_LOOKS);
      const looks = await bestEffortSoon(() => context.io.lookAll(tree.directory(parent), some));
      for (const [at, name] of some.entries()) {
        const stat = looks?.[at];
        if (!stat || stat instanceof Error) continue;
        if (!context.paths.hides(tree.absolute(joinPath(parent, name)), isDirectory(stat.mode))) use(name, stat);
      }
    }
  }
}
