// Follows git's ignore files down a tree, and gives the rules that leave out the same files.
import type { ByteString } from '../core/bytes.ts';
import { gitignoreRules, type IgnoreFile, patternFor } from './gitignore.ts';
import { excludeRule, type Rule } from './rule.ts';
import { RuleSet } from './rule-set.ts';

type Names = readonly ByteString[];

export interface Repository {
  /** Besides the .gitignore files, in order of precedence. */
  readonly ignoreFiles: readonly IgnoreFile[];
  readonly ignoresCase: boolean;
  /** The names that are tracked, or hold something tracked, in each directory. */
  readonly tracked: ReadonlyMap<ByteString, ReadonlySet<ByteString>>;
  /** A directory's .gitignore, if a sparse checkout has left it in the index alone. */
  readSparseIgnoreFile(directory: ByteString): Promise<Buffer> | undefined;
}

/** An ignore file, whose patterns start `depth` names down. */
interface Level extends IgnoreFile {
  readonly depth: number;
  readonly rules: RuleSet;
}

/** What holds inside one directory. */
export class Scope {
  private constructor(
    /** From the top of the work tree, or of a source that is in none. */
    readonly names: Names,
    readonly repository: Repository | undefined,
    /** In order of precedence. */
    private readonly levels: readonly Level[],
    /** The rule that ignores the directory, or one above it. */
    readonly ignoredBy: Rule | undefined,
  ) {}

  static top(repository?: Repository): Scope {
    return new Scope([], repository, repository?.ignoreFiles.map((file) => levelOf(file, 0)) ?? [], undefined);
  }

  below(name: ByteString): Scope {
    return new Scope([...this.names, name], this.repository, this.levels, this.exclusion(name, true));
  }

  /** Adds the directory's own .gitignore. */
  with(path: ByteString, content: Buffer): Scope {
    const { names, repository, levels, ignoredBy } = this;
    const own = levelOf({ path, content, ignoresCase: repository?.ignoresCase === true }, names.length);
    return new Scope(names, repository, [own, ...levels], ignoredBy);
  }

  /** The rule by which git ignores this name in the directory. */
  ruleAgainst(name: ByteString, isDirectory: boolean): Rule | undefined {
    return this.tracked?.has(name) ? undefined : this.exclusion(name, isDirectory);
  }

  /** The directory's rules, where rules know it as `place`. Those of the files above it come only `withInherited`. */
  rulesAt(place: Names, withInherited: boolean): Rule[] {
    const { names, levels, ignoredBy } = this;
    const kept = [...(this.tracked ?? [])]
      .filter((name) => this.exclusion(name, false) ?? this.exclusion(name, true))
      .map((name) => excludeRule(patternFor([...place, name]), { include: true, place: "git's index" }));
    if (ignoredBy) return [...kept, { ...ignoredBy, pattern: patternFor(place, '/**') }];
    const own = levels
      .filter(({ depth }) => withInherited || depth === names.length)
      .flatMap((level) => gitignoreRules(level, { below: place, above: names.slice(level.depth) }));
    return [...kept, ...own];
  }

  get tracked(): ReadonlySet<ByteString> | undefined {
    return this.repository?.tracked.get(this.names.join('/'));
  }

  private exclusion(name: ByteString, isDirectory: boolean): Rule | undefined {
    if (this.ignoredBy) return this.ignoredBy;
    for (const { depth, rules } of this.levels) {
      const path = [...this.names.slice(depth), name].join('/');
      const rule = rules.match({ path, basePath: '/', name, isDirectory, skipsPerishable: false });
      if (rule) return rule.include ? undefined : rule;
    }
    return undefined;
  }
}

function levelOf(file: IgnoreFile, depth: number): Level {
  return { ...file, depth, rules: new RuleSet(gitignoreRules(file, { below: [], above: [] })) };
}

/** A directory that is sent, and those that are sent from within it. */
export interface Outline {
  readonly scope: Scope;
  /** The rules of the directory that holds it stop here: it is a work tree's top, or a symlink leads into one. */
  readonly standsAlone: boolean;
  readonly directories: ReadonlyMap<ByteString, Outline>;
}

/** The rules for all that is inside a directory, where rules know it as `place`. */
export function rulesInside({ scope, standsAlone, directories }: Outline, place: Names, isTop = true): Rule[] {
  const below = [...directories].flatMap(([name, inner]) => rulesInside(inner, [...place, name], false));
  const rest = standsAlone && !isTop ? [patternFor(place, '/**')] : [];
  return [
    ...below,
    ...scope.rulesAt(place, isTop || standsAlone),
    ...rest.map((pattern) => excludeRule(pattern, { include: true, place: 'a repository of its own' })),
  ];
}
