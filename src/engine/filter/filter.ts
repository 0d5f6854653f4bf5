import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { Side } from '../core/events.ts';
import { childPath, isWithin, joinPath, partsOf, splitPath } from '../core/path.ts';
import { modifiersOf, type RuleEnvironment, RuleParser } from './parse.ts';
import { appliesTo, type Rule } from './rule.ts';
import { type Candidate, RuleSet } from './rule-set.ts';

/** A per-directory file may name further ones, which would otherwise go on without end. */
const MAX_DIR_MERGES = 256;

export interface FilterConfig {
  readonly side: Side;
  /** The absolute path of the transfer's top. */
  readonly basePath: ByteString;
  readonly environment: RuleEnvironment;
}

/** Reads a file of the directory being entered; undefined when there is none. */
type ReadHere = (name: ByteString) => Buffer | undefined;

/** A per-directory merge rule, with what its files have said so far, the deepest first. */
interface DirMerge {
  readonly rule: Rule;
  readonly parts: readonly Part[];
}
type Part = RuleSet | DirMerge;

/** The rules in force in one directory. It never changes: `enter` gives the filter of a directory below. */
export class Filter {
  readonly isEmpty: boolean;
  readonly hasDirMerge: boolean;
  readonly hasXattrRules: boolean;

  private constructor(
    private readonly config: FilterConfig,
    private readonly parts: readonly Part[],
    private readonly xattrRules: RuleSet | undefined,
  ) {
    this.isEmpty = parts.length === 0;
    this.hasDirMerge = parts.some((part) => !(part instanceof RuleSet));
    this.hasXattrRules = xattrRules !== undefined;
  }

  static of(rules: readonly Rule[], config: FilterConfig): Filter {
    const xattrRules = rules.filter((rule) => rule.xattr && !rule.dirMerge && isOwn(rule, config));
    const parts = compile(rules, config, new Set(), undefined);
    return new Filter(config, parts, xattrRules.length > 0 ? new RuleSet(xattrRules) : undefined);
  }

  /** `path` is from the top of the transfer, which is the empty path. */
  enter(path: ByteString, read: ReadHere): Filter {
    if (!this.hasDirMerge) return this;
    const { config } = this;
    const entering = new Entering(config, joinPath(config.basePath, path), read, namesIn(this.parts, new Set()));
    return new Filter(config, entering.advance(this.parts), this.xattrRules);
  }

  match(path: ByteString, isDirectory: boolean, skipsPerishable = false): Rule | undefined {
    if (this.isEmpty) return undefined;
    const name = path.slice(path.lastIndexOf('/') + 1);
    return matchIn(this.parts, { path, basePath: this.config.basePath, name, isDirectory, skipsPerishable });
  }

  excludes(path: ByteString, isDirectory: boolean, skipsPerishable = false): boolean {
    return this.match(path, isDirectory, skipsPerishable)?.include === false;
  }

  excludesXattr(name: ByteString): boolean {
    const candidate = { path: name, basePath: '/', name, isDirectory: false, skipsPerishable: false };
    return this.xattrRules?.match(candidate)?.include === false;
  }
}

/** The step into one directory. `names` are the per-directory files that some rule already reads. */
class Entering {
  constructor(
    private readonly config: FilterConfig,
    private readonly directory: ByteString,
    private readonly read: ReadHere,
    private readonly names: Set<ByteString>,
  ) {}

  advance(parts: readonly Part[]): Part[] {
    return parts.map((part) => (part instanceof RuleSet ? part : this.readInto(this.scanParents(part))));
  }

  private readInto({ rule, parts }: DirMerge): DirMerge {
    const { config, directory } = this;
    const inherited = rule.dirMerge?.inherited ? parts : [];
    const content = this.read(rule.pattern);
    if (!content || !rule.dirMerge) return { rule, parts: this.advance(inherited) };
    const { environment, basePath } = config;
    const readFile = (path: ByteString) =>
      environment.readFile(path.startsWith('/') ? path : joinPath(path.includes('/') ? directory : basePath, path));
    const parser = new RuleParser({ ...environment, readFile });
    parser.addContent(content, joinPath(directory, rule.pattern), rule.dirMerge.syntax, modifiersOf(rule));
    const own = compile(parser.rules, config, this.names, directory);
    return { rule, parts: this.advance(parser.cleared ? own : [...own, ...inherited]) };
  }

  /** A name with a directory above this one, such as `/.rsync-filter`, is also read in each directory on the way. */
  private scanParents(merge: DirMerge): DirMerge {
    if (!merge.rule.pattern.includes('/')) return merge;
    const { config, directory } = this;
    const [route, pattern] = splitPath(merge.rule.pattern);
    let at = partsOf(route).reduce(childPath, route.startsWith('/') ? '/' : directory);
    let scanned: DirMerge = { rule: { ...merge.rule, pattern }, parts: [] };
    for (const step of isWithin(directory, at) ? partsOf(directory.slice(at.length)) : []) {
      const above = at;
      const read = (name: ByteString) => config.environment.readFile(joinPath(above, name));
      scanned = new Entering(config, above, read, this.names).readInto(scanned);
      at = joinPath(at, step);
    }
    return scanned;
  }
}

const isOwn = (rule: Rule, { side, environment }: FilterConfig) => appliesTo(rule, side, environment.deleteExcluded);

function compile(rules: readonly Rule[], config: FilterConfig, names: Set<ByteString>, anchor: ByteString | undefined) {
  const parts: Part[] = [];
  const takesPart = (rule: Rule) => !rule.dirMerge && !rule.xattr && isOwn(rule, config);
  let runStart = 0;
  const endRun = (end: number) => {
    // A long list is seldom sifted, which would cost several copies of it.
    const all = end - runStart === rules.length ? rules : rules.slice(runStart, end);
    const run = all.every(takesPart) ? all : all.filter(takesPart);
    if (run.length > 0) parts.push(new RuleSet(run, anchor));
    runStart = end + 1;
  };
  for (const [position, rule] of rules.entries()) {
    if (!rule.dirMerge || !isOwn(rule, config)) continue;
    const name = splitPath(rule.pattern)[1];
    if (names.has(name)) continue;
    if (names.add(name).size > MAX_DIR_MERGES)
      throw new UsageError(`more than ${MAX_DIR_MERGES} dir-merge rules are in force`);
    endRun(position);
    parts.push({ rule, parts: [] });
  }
  endRun(rules.length);
  return parts;
}

function namesIn(parts: readonly Part[], names: Set<ByteString>): Set<ByteString> {
  for (const part of parts) {
    if (part instanceof RuleSet) continue;
    names.add(splitPath(part.rule.pattern)[1]);
    if (part.rule.dirMerge?.inherited) namesIn(part.parts, names);
  }
  return names;
}

function matchIn(parts: readonly Part[], candidate: Candidate): Rule | undefined {
  for (const part of parts) {
    const rule = part instanceof RuleSet ? part.match(candidate) : matchIn(part.parts, candidate);
    if (rule) return rule;
  }
  return undefined;
}
