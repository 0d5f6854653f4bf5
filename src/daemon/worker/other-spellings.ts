import type { ByteString } from '../../engine/core/bytes.ts';
import { foldedKey, foldLetters, isAscii, otherCase } from '../../engine/core/folding.ts';
import { keepLatest } from '../../engine/core/once.ts';
import { isWithin, joinPath, splitPath } from '../../engine/core/path.ts';
import type { Filter } from '../../engine/filter/filter.ts';
import type { Rule } from '../../engine/filter/rule.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { StoredNames } from '../../engine/storage/stored-names.ts';
import type { Paths } from '../../engine/transfer/paths.ts';
import { type Habits, observeHabits, tryNames } from '../../engine/transfer/receiver/folding/habits.ts';

/** More than the deepest path has. */
const MAX_DIRECTORIES = 4096;
/** A directory is listed once this many names have failed to show that it tells cases apart. */
const FEW = 4;

/** What has been learnt of one directory. */
interface Known {
  readonly storedPath: ByteString;
  asked: number;
  tellsCases?: boolean;
  names?: StoredNames;
  habits?: Habits;
}

/** Where a disk takes several spellings for one name, makes a module's filter hold for all of them. */
export class OtherSpellings {
  private readonly folded: Filter;
  private readonly directories = new Map<ByteString, Known>();

  constructor(
    rules: readonly Rule[],
    filterOf: (rules: readonly Rule[]) => Filter,
    private readonly mayWrite: boolean,
  ) {
    this.folded = filterOf(rules.map((rule) => ({ ...rule, pattern: foldLetters(rule.pattern) })));
  }

  /** Whether an absolute path leads to a file that is hidden, or would make one that a hidden name leads to. */
  hides(paths: Paths, path: ByteString, isDirectory: boolean): boolean {
    if (path === paths.home.path || !isWithin(path, paths.home.path)) return false;
    const excludes = (filter: Filter | undefined, each: ByteString) => filter?.excludes(each.slice(1), isDirectory);
    const stored = this.storedPath(paths, path);
    if (stored !== path && excludes(paths.module?.filter, paths.visible(stored))) return true;
    if (!excludes(this.folded, foldedKey(paths.visible(path)))) return false;
    const habits = this.habitsOf(paths, splitPath(path)[0]);
    return Boolean(habits.case || (habits.form && !isAscii(path)));
  }

  private storedPath(paths: Paths, path: ByteString): ByteString {
    if (path === paths.home.path) return path;
    const [parent, name] = splitPath(path);
    const known = this.know(paths, parent);
    const stat = (each: ByteString) => within(paths, parent, (directory) => directory.stat(each));
    if (isAscii(name)) {
      if (known.tellsCases) return joinPath(known.storedPath, name);
      if (known.asked++ < FEW && !stat(otherCase(name))) {
        known.tellsCases = stat(name) !== undefined;
        return joinPath(known.storedPath, name);
      }
    }
    known.names ??= new StoredNames(() => ({ stat }), within(paths, parent, (directory) => directory.list()) ?? []);
    return joinPath(known.storedPath, known.names.find(name)[0] ?? name);
  }

  private habitsOf(paths: Paths, path: ByteString): Habits {
    const known = this.know(paths, path);
    known.habits ??= observeHabits(paths, path);
    if (known.habits.case === undefined && this.mayWrite) {
      const firsts = within(paths, path, (directory) => tryNames(directory, ['a', 'A']));
      known.habits = { ...known.habits, case: firsts?.get('A') === 0 };
    }
    return known.habits;
  }

  private know(paths: Paths, path: ByteString): Known {
    const known = this.directories.get(path) ?? { storedPath: this.storedPath(paths, path), asked: 0 };
    return keepLatest(this.directories, path, known, MAX_DIRECTORIES);
  }
}

function within<T>({ source, home }: Paths, path: ByteString, use: (directory: Directory) => T): T | undefined {
  return source.ifOpen(home, path, use);
}
