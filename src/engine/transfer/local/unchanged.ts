import type { ByteString } from '../../core/bytes.ts';
import { isAscii, otherCase } from '../../core/folding.ts';
import { joinPath, MAX_PATH } from '../../core/path.ts';
import type { Filter } from '../../filter/filter.ts';
import type { Settings } from '../../options/settings.ts';
import { bestEffort, failedWith } from '../../storage/error.ts';
import { type Likeness, Match, type Matches } from '../../storage/likeness.ts';
import type { Directory } from '../../storage/storage.ts';
import type { Context } from '../context.ts';
import { DirectoryCache } from '../directory-cache.ts';
import { skipsUpToDate } from '../receiver/up-to-date.ts';
import type { CompareNames, Comparison } from '../sender/scan/lister.ts';

/**
 * A name that is compared in vain is looked at twice. So each costs a point, and each match earns a few. Out of points,
 * directories are passed over, which slowly earns another try.
 */
const POINTS = { most: 2000, perMatch: 2, perNamePassed: 1 / 16 } as const;

/**
 * Lets a local copy's scan leave out the files that the destination has already, before they cost an entry. It only
 * ever says that two files are alike: the receiver decides about all the others.
 */
export class UnchangedFinder {
  private readonly directories: DirectoryCache;
  private points: number = POINTS.most;

  private constructor(
    private readonly receiver: Context,
    private readonly root: Directory,
    private readonly likeness: Likeness,
  ) {
    this.directories = new DirectoryCache(() => root.openDirectory('.'), receiver.io);
  }

  /** Undefined if the destination is no directory yet, or if files that are alike might still need something. */
  static open(sender: Context, receiver: Context, destination: ByteString): UnchangedFinder | undefined {
    const { paths, io } = receiver;
    const likeness = likenessFor(sender.settings, receiver);
    if (!likeness || !io.canMatch(sender.paths.home) || !io.canMatch(paths.home)) return undefined;
    const root = bestEffort(() => paths.operator.openDirectory(paths.home, destination || '.'));
    return root && new UnchangedFinder(receiver, root, likeness);
  }

  readonly compare: CompareNames = async (tree, { origin, filter }, path, names) => {
    const { io, pace, settings } = this.receiver;
    if (this.points < 0) return this.addPoints((names.length + 1) * POINTS.perNamePassed);
    const sorter = new NameSorter(path, names, filter);
    try {
      if (io.isWaiting) await this.directories.prepare(path);
      let present = settings.delete ? await io.list(this.directories.get(path)) : undefined;
      sorter.mayHaveExtras = settings.delete !== undefined && present?.length !== names.length;
      while (sorter.sorted < names.length) {
        // Network file systems give the attributes of all names with the listing. The first look-ups may show one.
        if (io.isWaiting) present ??= await io.list(this.directories.get(path));
        if (pace.due) await pace.rest();
        const source = tree.directory(origin, path);
        const matches = await io.match(source, this.directories.get(path), names, sorter.sorted, this.likeness);
        if (!matches) return undefined;
        sorter.add(matches);
      }
      if (!(await this.isSpelledExactly(path, sorter, present))) return this.addPoints(-names.length);
    } catch (error) {
      if (failedWith(error)) return this.addPoints(-names.length);
      throw error;
    }
    const matched = sorter.names.length + sorter.directories.size;
    this.addPoints(matched * POINTS.perMatch - (names.length - matched));
    return sorter;
  };

  close(): void {
    this.directories.close();
    this.root.close();
  }

  /** On a disk that folds names, a match may be another name's file, or have to be renamed. */
  private async isSpelledExactly(path: ByteString, sorter: NameSorter, present: ByteString[] | undefined) {
    const { io } = this.receiver;
    if (present && sorter.areAllIn(present)) return true;
    const matched = sorter.names.concat([...sorter.directories.keys()]);
    // Disks disagree about other letters, so only a listing can tell.
    if (!matched.every(isAscii)) return !present && sorter.areAllIn(await io.list(this.directories.get(path)));
    const lettered = matched.find((name) => otherCase(name) !== name);
    return lettered === undefined || !(await io.look(this.directories.get(path), otherCase(lettered)));
  }

  private addPoints(points: number): undefined {
    this.points = Math.min(this.points + points, POINTS.most);
  }
}

/** Sorts one directory's names by how they have matched. Its loops are no part of an async function, which V8 is slow to compile. */
class NameSorter implements Comparison {
  readonly names: ByteString[] = [];
  readonly rest: ByteString[] = [];
  readonly directories = new Map<ByteString, boolean>();
  symlinks = 0;
  bytes = 0;
  mayHaveExtras = true;
  sorted = 0;

  constructor(
    private readonly path: ByteString,
    private readonly all: readonly ByteString[],
    private readonly filter: Filter,
  ) {}

  add({ kinds, sizes }: Matches): void {
    const { path, filter } = this;
    for (let at = 0; at < kinds.length; at++) {
      const kind = kinds[at];
      const name = this.all[this.sorted++] as ByteString;
      const isFile = (kind === Match.file || kind === Match.symlink) && path.length + name.length < MAX_PATH;
      if (isFile && (filter.isEmpty || !filter.excludes(joinPath(path, name), false))) {
        this.names.push(name);
        this.bytes += sizes[at] as number;
        if (kind === Match.symlink) this.symlinks++;
      } else this.rest.push(name);
      if (kind === Match.directory || kind === Match.differingDirectory)
        this.directories.set(name, kind === Match.directory);
    }
  }

  areAllIn(listing: readonly ByteString[]): boolean {
    const listed = new Set(listing);
    return this.all.every((name) => listed.has(name));
  }
}

/** What makes a file sure to need nothing and to go unmentioned; undefined where that takes more than two `stat`s. */
function likenessFor(sending: Settings, receiver: Context): Likeness | undefined {
  const { settings, isSuper } = receiver;
  const ends = [sending, settings];
  if (!skipsUpToDate(receiver) || !ends.every(({ fast }) => fast.matchInScan)) return undefined;
  const followsLinks = sending.copyLinks || sending.copyDirlinks || sending.copyUnsafeLinks;
  return {
    permissions: settings.perms || settings.executability,
    owner: settings.owner && isSuper,
    group: settings.group,
    nanoseconds: settings.modifyWindow < 0,
    bare: ends.some(({ acls, xattrs }) => acls || xattrs > 0),
    acls: ends.some(({ acls }) => acls),
    singleLink: sending.hardLinks,
    symlinks: !followsLinks && ends.every(({ links, safeLinks, mungeLinks }) => links && !safeLinks && !mungeLinks),
  };
}
