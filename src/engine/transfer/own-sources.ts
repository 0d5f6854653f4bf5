import type { ByteString } from '../core/bytes.ts';
import { type Entry, pathOf } from '../core/entry.ts';
import { foldedKey, isAscii, otherCase } from '../core/folding.ts';
import { groupBy } from '../core/group-by.ts';
import { isDirectory } from '../core/mode.ts';
import { once } from '../core/once.ts';
import { childPath, isWithin, joinPath, lineOf, partsOf, splitPath } from '../core/path.ts';
import { patternFor } from '../filter/gitignore.ts';
import { excludeRule, type Rule } from '../filter/rule.ts';
import { mayDelete } from '../options/deletion.ts';
import { bestEffort } from '../storage/error.ts';
import { orFailure } from '../storage/io.ts';
import { ifItLeadsAnywhere } from '../storage/resolver.ts';
import type { Stat } from '../storage/storage.ts';
import type { Context } from './context.ts';
import { pathForRules, type Rules } from './rules.ts';
import type { SourceArgument } from './sender/scan/argument.ts';

/** Stands for the files that the transfer may yet make. */
const ANY_NAME = 'any name';

/** Something that the transfer reads, in a tree that it writes. */
interface Meeting {
  /** Its path in the transfer, and from the top of that tree. */
  readonly name: ByteString;
  readonly place: ByteString;
}

/** For a transfer with both ends on this machine: finds the sources that lie where it writes, by whatever route. */
export class OwnSources {
  /** Whether the transfer may change what it has yet to read. */
  areWritten = false;
  /** Their paths in the destination. */
  private readonly places = new Set<ByteString>();
  /** Those that are copied upwards, so that a part of each may land on the rest of it. */
  private readonly rising: Meeting[] = [];
  private readonly destination: ByteString;
  private readonly optionDirectories: ByteString[];
  private readonly sources: Map<ByteString, SourceArgument[]>;
  /** The paths that the sources land at, and those with the directories above them. */
  private readonly landings = once(() => {
    const own = new Set(this.selection.sources.map(({ parts }) => parts.join('/')));
    return { own, orAbove: new Set(['', ...[...own].flatMap(lineOf)]) };
  });

  /** `receiving` are the settings of the receiver. */
  constructor(
    private readonly context: Context,
    private readonly selection: { readonly sources: readonly SourceArgument[]; readonly rules: Rules },
    destination: ByteString,
    private readonly receiving = context.settings,
  ) {
    const { paths } = context;
    this.destination = paths.real(destination);
    this.optionDirectories = [receiving.backup?.directory, receiving.partialDir, receiving.tempDir].flatMap((path) =>
      path === undefined ? [] : paths.real(path.startsWith('/') ? path : joinPath(this.destination, path)),
    );
    this.sources = groupBy(selection.sources, ({ base }) => base);
    for (const base of this.sources.keys()) {
      const [parent, name] = splitPath(base);
      // A symlink that is named as a source must stay too.
      for (const top of new Set([paths.real(base), childPath(paths.real(parent), name)])) this.add(base, '', top);
    }
  }

  /** Tells that `name`, a path of the transfer below `base`, is read from `real`. */
  add(base: ByteString, name: ByteString, real: ByteString): void {
    for (const tree of this.optionDirectories) this.areWritten ||= this.meetings(base, name, real, tree).length > 0;
    for (const meeting of this.meetings(base, name, real, this.destination)) {
      if (!this.isAtRisk(meeting)) continue;
      this.areWritten = true;
      if (meeting.name !== meeting.place && holds(meeting.name, meeting.place)) this.rising.push(meeting);
      if (this.isThere(joinPath(base, meeting.name), meeting.place)) this.places.add(meeting.place);
    }
  }

  /** Of one directory's entries, puts last the subdirectory that would land on a source that has yet to be read. */
  inSafeOrder(entries: readonly Entry[]): Entry[] {
    const comesLast = (entry: Entry) =>
      isDirectory(entry.mode) && this.rising.some((source) => leadsOnto(pathOf(entry), source));
    return [...entries.filter((entry) => !comesLast(entry)), ...entries.filter(comesLast)];
  }

  /** The rules that keep any receiver from deleting them. They go before the user's. */
  protect(context: Context): Rule[] {
    const [first] = this.places;
    if (first === undefined || !mayDelete(this.receiving)) return [];
    const shown = context.paths.quote(joinPath(this.destination, first));
    const others = this.places.size > 1 ? ` and ${this.places.size - 1} more` : '';
    if (this.receiving.delete && !this.areProtectedByUser())
      context.warn(`rsync: deleting nothing in ${shown}${others}, which this transfer also reads as a source`);
    return [...this.places].flatMap((place) => {
      const names = this.storedSpelling(place);
      const patterns = [patternFor(names), patternFor(names, '/**')].filter(Boolean);
      return patterns.map((pattern) => excludeRule(pattern, { receiver: true, builtIn: true }));
    });
  }

  private meetings(base: ByteString, name: ByteString, real: ByteString, tree: ByteString): Meeting[] {
    return this.context.paths.overlaps.between(real, tree).flatMap(([below, place]) => {
      const shared = joinPath(name, below);
      return (this.sources.get(base) ?? []).flatMap((source) => {
        const named = source.parts.join('/');
        if (holds(shared, named))
          return { name: named, place: joinPath(place, partsOf(named.slice(shared.length)).join('/')) };
        return holds(named, shared) && this.isScanned(source, shared) ? { name: shared, place } : [];
      });
    });
  }

  /** Not where nothing lands, nor where it lands on itself and so has nothing extra. */
  private isAtRisk({ name, place }: Meeting): boolean {
    const { own, orAbove } = this.landings();
    if (name === place && !this.receiving.deleteExcluded) return false;
    return orAbove.has(place) || own.has('') || lineOf(place).some((path) => own.has(path));
  }

  /** Whether the scan of a source goes down to `path`, and takes anything from there. */
  private isScanned({ base, parts }: SourceArgument, path: ByteString): boolean {
    const { paths, settings } = this.context;
    let filter = this.selection.rules.filterFor('sender', pathForRules(paths, base, paths.real(base)));
    const enter = (directory: ByteString) => {
      filter = filter.enter(directory, (name) => paths.readRuleFile(joinPath(joinPath(base, directory), name)));
    };
    if (parts.length === 0) enter('');
    for (const [depth, step] of lineOf(path).reverse().entries()) {
      const isMount = () => this.isMountPoint(joinPath(base, splitPath(step)[0]), joinPath(base, step));
      const stops = () => !settings.recursive || filter.excludes(step, true) || (settings.oneFileSystem && isMount());
      if (depth >= parts.length && stops()) return false;
      enter(step);
    }
    const isTaken = (name: ByteString) => [true, false].some((isDir) => !filter.excludes(joinPath(path, name), isDir));
    return isTaken(ANY_NAME) || (this.list(joinPath(base, path))?.some(isTaken) ?? false);
  }

  private isMountPoint(parent: ByteString, path: ByteString): boolean {
    const [above, own] = [this.statOf(parent), this.statOf(path)];
    return Boolean(above && own && above.device !== own.device);
  }

  /** Undefined where the scan could not list it either. */
  private list(path: ByteString): ByteString[] | undefined {
    const { source, home } = this.context.paths;
    return bestEffort(() => source.at(home, joinPath(path, '.'), (directory) => directory.list()));
  }

  /** Paths may only have looked alike. A FUSE file system may give each spelling of a name its own inode number. */
  private isThere(source: ByteString, place: ByteString): boolean {
    const [one, other] = [this.statOf(source), this.statOf(joinPath(this.destination, place))];
    if (one === undefined || other === undefined) return false;
    if (one === null || other === null) return true;
    const hasSameTimes = one.ctime === other.ctime && one.ctimeNanos === other.ctimeNanos && one.mtime === other.mtime;
    return one.device === other.device && (one.inode === other.inode || hasSameTimes);
  }

  /** Null if it cannot be told. */
  private statOf(path: ByteString): Stat | undefined | null {
    const { source, home } = this.context.paths;
    const found = orFailure(() => ifItLeadsAnywhere(() => source.at(home, path || '.', (at, name) => at.stat(name))));
    return found instanceof Error ? null : found;
  }

  private areProtectedByUser(): boolean {
    const filter = this.selection.rules.filterFor('receiver', this.destination);
    return [...this.places].every((place) => lineOf(place).some((path) => filter.excludes(path, true)));
  }

  /** As the directories list it, which is what rules are matched against. */
  private storedSpelling(place: ByteString): ByteString[] {
    const names: ByteString[] = [];
    for (const name of partsOf(place)) {
      const holder = joinPath(this.destination, names.join('/'));
      const folds = this.statOf(joinPath(holder, otherCase(name))) || !isAscii(name);
      const listed = folds ? this.list(holder)?.filter((each) => foldedKey(each) === foldedKey(name)) : undefined;
      names.push(listed?.length === 1 ? (listed[0] as ByteString) : name);
    }
    return names;
  }
}

/** From `d/n/` to `d`, the directory `n` lands on the source, `n/n` on the source of that, and so on. */
function leadsOnto(path: ByteString, { name, place }: Meeting): boolean {
  const step = partsOf(place.slice(name.length)).join('/');
  let chain = place;
  while (chain.length < path.length) chain = joinPath(chain, step);
  return isWithin(chain, path);
}

/** For paths from one top, which is the empty path. */
const holds = (outer: ByteString, inner: ByteString) => outer === '' || isWithin(inner, outer);
