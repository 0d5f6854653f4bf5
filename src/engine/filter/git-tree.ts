// Follows git's ignore files down a tree, and gives the rules that leave out the same files.
import type { ByteString } from '../core/bytes.ts';
import { joinPath } from '../core/path.ts';
import { type GitReader, type IgnoreFile, openRepository, type Repository } from './git-repository.ts';
import { gitignoreRules, patternFor } from './gitignore.ts';
import { excludeRule, type Rule } from './rule.ts';
import { RuleSet } from './rule-set.ts';

type Names = readonly ByteString[];

/** A directory of a source, as far as git cares. */
export interface Outline {
  readonly gitignore: Buffer | undefined;
  readonly hasGit: boolean;
  readonly directories: ReadonlyMap<ByteString, Outline>;
}

/** One source of a transfer. */
export interface GitSource {
  /** Where its `names` start. Nothing above is looked at. */
  readonly root: ByteString;
  readonly names: Names;
  /** How many of the names lead to the top of the transfer. */
  readonly baseDepth: number;
  /** Undefined unless it is a directory. */
  readonly outline: Outline | undefined;
}

/** An ignore file, whose patterns start `depth` names down. */
interface Level extends IgnoreFile {
  readonly depth: number;
  readonly rules: RuleSet;
}

/** What holds inside one directory. */
interface Scope {
  readonly names: Names;
  /** In order of precedence. */
  readonly levels: readonly Level[];
  readonly repository: (Repository & { readonly depth: number }) | undefined;
  /** The rule that ignores the directory, or one above it. */
  readonly ignoredBy: Rule | undefined;
}

const OUTSIDE: Scope = { names: [], levels: [], repository: undefined, ignoredBy: undefined };

export class GitTree {
  private readonly scopes = new Map<string, Scope>();

  /** With `readsImplied`, a .gitignore between the transfer's top and a source counts outside a repository too. */
  constructor(
    private readonly reader: GitReader,
    private readonly readsImplied: boolean,
  ) {}

  /** The rule by which git ignores the source itself. */
  ruleAgainst(source: GitSource): Rule | undefined {
    const { names, outline } = source;
    const name = names.at(-1);
    if (name === undefined) return undefined;
    const above = this.scopeAt(source, names.length - 1);
    return trackedIn(above)?.has(name) ? undefined : exclusion(above, name, outline !== undefined);
  }

  /** The rules for what is inside the source, where rules know it by the names of `place`. */
  rulesInside(source: GitSource, place: Names): Rule[] {
    const { names, root, baseDepth } = source;
    const visit = (outline: Outline, above: Scope, here: Names): Rule[] => {
      const depth = here.length;
      const isTop = depth === names.length;
      const gitignore = outline.gitignore && {
        path: [...here.slice(baseDepth), '.gitignore'].join('/'),
        content: outline.gitignore,
      };
      const repository = outline.hasGit ? openRepository(this.reader, joinPath(root, here.join('/'))) : undefined;
      const scope = enter(above, here, repository, gitignore);
      const at = [...place, ...here.slice(names.length)];
      const tracked = trackedIn(scope);
      const below = [...outline.directories].flatMap(([name, inner]) =>
        name !== '.git' && (tracked?.has(name) || !exclusion(scope, name, true))
          ? visit(inner, scope, [...here, name])
          : [],
      );
      const kept = [...(tracked ?? [])]
        .filter((name) => exclusion(scope, name, outline.directories.has(name)))
        .map((name) => excludeRule(patternFor([...at, name]), { include: true, place: "git's index" }));
      const inside = patternFor(at, '/**');
      if (scope.ignoredBy) return [...below, ...kept, { ...scope.ignoredBy, pattern: inside }];
      const own = scope.levels
        .filter((level) => isTop || level.depth === depth)
        .flatMap((level) => gitignoreRules(level.content, level.path, { below: at, above: here.slice(level.depth) }));
      // The rules of a repository stop at one that is inside it.
      const rest =
        repository && !isTop ? [excludeRule(inside, { include: true, place: 'a repository of its own' })] : [];
      return [...below, ...kept, ...own, ...rest];
    };
    return source.outline ? visit(source.outline, this.scopeAt(source, names.length - 1), names) : [];
  }

  private scopeAt(source: GitSource, depth: number): Scope {
    if (depth < 0) return OUTSIDE;
    const names = source.names.slice(0, depth);
    const directory = joinPath(source.root, names.join('/'));
    const isImplied = this.readsImplied && depth >= source.baseDepth;
    const key = `${isImplied} ${directory}`;
    const known = this.scopes.get(key);
    if (known) return known;
    const above = this.scopeAt(source, depth - 1);
    const repository = openRepository(this.reader, directory);
    const path = joinPath(directory, '.gitignore');
    const content = repository || above.repository || isImplied ? this.reader.read(path) : undefined;
    const scope = enter(above, names, repository, content && { path, content });
    this.scopes.set(key, scope);
    return scope;
  }
}

function enter(
  above: Scope,
  names: Names,
  repository: Repository | undefined,
  gitignore: IgnoreFile | undefined,
): Scope {
  const depth = names.length;
  const ignoredBy = repository ? undefined : exclusion(above, names.at(-1) ?? '', true);
  const own = [...(gitignore && !ignoredBy ? [gitignore] : []), ...(repository?.ignoreFiles ?? [])].map((file) => ({
    ...file,
    depth,
    rules: new RuleSet(gitignoreRules(file.content, file.path, { below: [], above: [] })),
  }));
  if (repository) return { names, levels: own, repository: { ...repository, depth }, ignoredBy };
  return { names, levels: [...own, ...above.levels], repository: above.repository, ignoredBy };
}

function exclusion({ names, levels, ignoredBy }: Scope, name: ByteString, isDirectory: boolean): Rule | undefined {
  if (ignoredBy) return ignoredBy;
  for (const { depth, rules } of levels) {
    const path = [...names.slice(depth), name].join('/');
    const rule = rules.match({ path, basePath: '/', name, isDirectory, skipsPerishable: false });
    if (rule) return rule.include ? undefined : rule;
  }
  return undefined;
}

function trackedIn({ names, repository }: Scope): ReadonlySet<ByteString> | undefined {
  return repository?.tracked.get(names.slice(repository.depth).join('/'));
}
