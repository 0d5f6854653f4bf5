import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { excepting } from '../../engine/core/failures.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { TextLimits, UnfitText } from '../../engine/core/text-limits.ts';
import { bestEffort, failedWith } from '../../engine/storage/error.ts';
import { readText } from '../../engine/storage/files/read-whole.ts';
import { hasSameStamp, isSettled } from '../../engine/storage/stamp.ts';
import type { Directory, Stat } from '../../engine/storage/storage.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import { MAX_DETAIL_BYTES, type ManifestItem } from '../manifest.ts';
import { withAccess, withExecute } from './access.ts';
import { DeliveredTree } from './delivered-tree.ts';
import { isForeign } from './foreign.ts';
import { declaresTree, parseRule, RULE_SUFFIX, type RuleResult, type UpgradeRule } from './rule.ts';
import { isCurrent, itemOf, readUpgradeFile, type UpgradeFile } from './upgrade-files.ts';

const BATCH = 256;
const NONE: readonly never[] = [];

interface CachedRule {
  readonly ruleStat: Stat;
  /** The upgrade file's, whether or not it had to be read. */
  readonly stat: Stat | undefined;
  readonly areSettled: boolean;
  readonly file: UpgradeFile | undefined;
  readonly result: RuleResult;
  /** A tree has to be walked each time, so its rule is kept. */
  readonly tree: readonly [UpgradeRule, DeliveredTree] | undefined;
}

/** One directory under the root. It remembers what it has read and summed for as long as that is unchanged. */
export class ModuleDirectory {
  warnings: readonly ByteString[] = [];
  /** The names that have a rule. */
  private ruled: readonly ByteString[] = [];
  /** Whether each has a rule. */
  private subdirectories = new Map<ByteString, boolean>();
  private listed: Stat | undefined;
  /** What the latest `refresh` saw, if it had to list the names. It saves asking again in the same look. */
  private justSeen = new Map<ByteString, Stat | undefined>();
  private failure: RuleResult | undefined;
  private cache = new Map<ByteString, CachedRule>();

  constructor(
    readonly path: ByteString,
    private readonly pace: Pace,
  ) {}

  /** Brings its list of names up to date. If it cannot be read, only the modules that need it fail. */
  async refresh(open: () => Directory): Promise<void> {
    this.justSeen.clear();
    try {
      const directory = open();
      const stat = directory.stat('.');
      if (!this.listed || !hasSameStamp(this.listed, stat)) await this.list(directory, stat);
      this.failure = undefined;
    } catch (error) {
      if (!failedWith(error)) throw error;
      this.listed = undefined;
      this.warnings = [];
      this.subdirectories.clear();
      this.failure = failing(this.path, `the server cannot read /${this.path}: ${error.description}`);
    }
  }

  modules(open: () => Directory): ByteString[] {
    return [...this.subdirectories.keys()].filter((name) => this.hasModule(open, name));
  }

  hasModule(open: () => Directory, name: ByteString): boolean {
    const hasRule = this.subdirectories.get(name);
    return hasRule !== undefined && !(hasRule && isTreeIn(open, name));
  }

  /** Each is the same object as last time unless something has changed. */
  async results(open: () => Directory): Promise<RuleResult[]> {
    if (this.failure) return [this.failure];
    const directory = open();
    const results: RuleResult[] = [];
    for (const name of this.ruled) {
      if (results.length % BATCH === 0 && this.pace.due) await this.pace.rest();
      const ruleStat = this.justSeen.get(name + RULE_SUFFIX) ?? directory.stat(name + RULE_SUFFIX);
      const stat = this.justSeen.get(name) ?? directory.stat(name);
      if (!ruleStat) continue;
      const cached = this.cache.get(name);
      const isSameFile = cached?.areSettled && (stat ? hasSameStamp(stat, cached.stat) : !cached.stat);
      if (!isSameFile || !hasSameStamp(ruleStat, cached.ruleStat))
        results.push(await this.read(directory, name, ruleStat, stat));
      else results.push(cached.tree ? await cached.tree[1].result(cached.tree[0], directory, name) : cached.result);
    }
    this.justSeen.clear();
    return results;
  }

  private async list(directory: Directory, stat: Stat | undefined): Promise<void> {
    this.listed = stat && isSettled(stat) ? stat : undefined;
    const directories: ByteString[] = [];
    const files = new Set<ByteString>();
    for (const name of directory.list().sort()) {
      if (this.pace.due) await this.pace.rest();
      const found = directory.stat(name);
      this.justSeen.set(name, found);
      if (isDirectory(found?.mode ?? 0)) directories.push(name);
      else files.add(name);
    }
    // `x.rule` is itself an upgrade file when there is an `x.rule.rule`.
    const hasRule = (name: ByteString) => files.has(name + RULE_SUFFIX);
    const isRule = (name: ByteString) => name.endsWith(RULE_SUFFIX) && !hasRule(name);
    this.subdirectories = new Map(directories.filter((name) => !isForeign(name)).map((name) => [name, hasRule(name)]));
    this.ruled = [...files].filter(isRule).map((name) => name.slice(0, -RULE_SUFFIX.length));
    this.warnings = [...files]
      .filter((name) => !isRule(name) && !hasRule(name) && !isForeign(name))
      .map(
        (name) => `${joinPath(this.path, name)} has no rule, and is skipped; give it a name in ${name}${RULE_SUFFIX}`,
      );
    this.cache = new Map([...this.cache].filter(([name]) => hasRule(name)));
  }

  private async read(directory: Directory, name: ByteString, ruleStat: Stat, stat?: Stat): Promise<RuleResult> {
    const source = joinPath(this.path, name);
    const rulePath = source + RULE_SUFFIX;
    const areSettled = isSettled(ruleStat) && (!stat || isSettled(stat));
    const earlier = this.cache.get(name);
    let file = isCurrent(earlier?.file, stat) ? earlier?.file : undefined;
    let tree: CachedRule['tree'];
    let result: RuleResult;
    try {
      const rule = isRegular(ruleStat.mode)
        ? parseRule(readText(directory.openFile(name + RULE_SUFFIX), rulePath, TextLimits.short), rulePath)
        : [`${rulePath}:1: a rule must be a regular file`];
      const isBeside = isDirectory(stat?.mode ?? 0);
      if (Array.isArray(rule)) result = failing(source, ...rule);
      else if (rule.isTree && (isBeside || rule.act === 'remove')) {
        tree = [rule, earlier?.tree?.[1] ?? new DeliveredTree(source, this.pace)];
        result = await tree[1].result(rule, directory, name);
      } else if (rule.isTree) result = failing(source, `${rulePath}:1: there is no directory ${source}`);
      else if (rule.act === 'remove' || rule.isDirectory)
        result = {
          ...resultOf(rule, source, itemWithoutFile(rule, source, stat && !isBeside ? stat : ruleStat)),
          warning: rule.act === 'remove' ? undefined : warningOfContent(rule, source, directory, stat),
        };
      else if (stat && !isBeside) {
        file ??= await readUpgradeFile(directory, name, stat, this.pace);
        result = resultOfFile(rule, source, file);
      } else {
        const hint = isBeside ? '; a directory needs "tree = yes"' : '';
        result = failing(source, `${rulePath}:1: there is no upgrade file ${source}${hint}`);
      }
    } catch (error) {
      if (error instanceof UnfitText) return failing(source, error.message);
      if (!failedWith(error)) throw error;
      return failing(source, `${rulePath}:1: cannot read it or ${source}: ${error.description}`);
    }
    this.cache.set(name, { ruleStat, stat, areSettled, file, result, tree });
    return result;
  }
}

function isTreeIn(open: () => Directory, name: ByteString): boolean {
  // A failure is reported when the rule is used.
  const read = () => declaresTree(readText(open().openFile(name + RULE_SUFFIX), name, TextLimits.short));
  return excepting(UnfitText, () => bestEffort(read)) ?? false;
}

function failing(source: ByteString, ...errors: ByteString[]): RuleResult {
  return { source, items: NONE, errors, after: NONE };
}

function resultOf(rule: UpgradeRule, source: ByteString, item: ManifestItem): RuleResult {
  const { after, check, run } = rule;
  return { source, items: [withAccess(item, rule)], errors: NONE, after: after.length > 0 ? after : NONE, check, run };
}

function resultOfFile(rule: UpgradeRule, source: ByteString, file: UpgradeFile): RuleResult {
  const { act, dev, name, md5 } = rule;
  if (rule.mode !== undefined && isSymlink(file.stat.mode))
    return failing(source, `${source}${RULE_SUFFIX}:1: ${source} is a symlink, which has no mode`);
  if (md5 && isRegular(file.stat.mode) && md5.value !== file.md5OrTarget)
    return failing(source, `${md5.place}: wrong md5; that of ${source} is ${file.md5OrTarget}`);
  return resultOf(rule, source, itemOf([source, act, dev, name], file));
}

/** Whoever gives a directory's rule something with content expects that to arrive. */
function warningOfContent(rule: UpgradeRule, source: ByteString, parent: Directory, stat?: Stat) {
  const [, name] = splitPath(source);
  const reason = `${source} is not installed, since a name that ends in / only makes a directory`;
  const warning = (advice: ByteString) => `${reason}: ${advice}`.slice(0, MAX_DETAIL_BYTES);
  if (stat && isRegular(stat.mode) && stat.size > 0)
    return warning(`write "name = ${joinPath(rule.name, name)}", or empty the file`);
  if (!stat || !isDirectory(stat.mode)) return undefined;
  return closing(parent.openDirectory(name), (directory) => {
    const names = directory.list().filter((each) => !isForeign(each));
    const isModule = names.some((each) => each.endsWith(RULE_SUFFIX));
    return !isModule && names.length > 0 ? warning('add "tree = yes"') : undefined;
  });
}

/** A removal and a directory need no upgrade file. */
function itemWithoutFile(rule: UpgradeRule, source: ByteString, { mode, uid, gid }: Stat): ManifestItem {
  const { act, dev, name } = rule;
  const asDirectory = FileType.directory | (isSymlink(mode) ? 0o755 : withExecute(mode & 0o7777));
  const rest = [dev, name, rule.isDirectory ? asDirectory : mode, uid, gid, 0, 0, ''] as const;
  return rule.followsLink && act !== 'remove' ? [source, 'unique', ...rest, { follows: act }] : [source, act, ...rest];
}
