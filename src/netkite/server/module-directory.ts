import type { ByteString } from '../../engine/core/bytes.ts';
import { FileType, isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { TextLimits, UnfitText } from '../../engine/core/text-limits.ts';
import { failedWith } from '../../engine/storage/error.ts';
import { readText } from '../../engine/storage/read-whole.ts';
import { hasSameStamp, isSettled } from '../../engine/storage/stamp.ts';
import type { Directory, Stat } from '../../engine/storage/storage.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import type { ContentReader } from '../../installer/contents.ts';
import type { ManifestItem } from '../manifest.ts';
import { type CitedValue, parseRule, RULE_SUFFIX, type UpgradeRule } from './rule.ts';

const BATCH = 256;

/** What one rule and its upgrade file come to: an item, or errors. */
export interface RuleResult {
  readonly item?: ManifestItem;
  readonly after: readonly CitedValue[];
  readonly errors: readonly ByteString[];
}

interface CachedRule {
  readonly ruleStat: Stat;
  readonly stat: Stat | undefined;
  readonly result: RuleResult;
  readonly sums: readonly string[] | undefined;
  /** Neither had changed so recently that a further change could go unseen. */
  readonly isRuleSettled: boolean;
  readonly isFileSettled: boolean;
}

const NONE: readonly never[] = [];

/** One directory under the root. It remembers what it has read and summed for as long as that is unchanged. */
export class ModuleDirectory {
  modules: readonly ByteString[] = [];
  warnings: readonly ByteString[] = [];
  /** The names of its rules, and of their upgrade files. */
  private pairs: readonly (readonly [rule: ByteString, file: ByteString])[] = [];
  private listed: Stat | undefined;
  private cache = new Map<ByteString, CachedRule>();

  constructor(
    readonly path: ByteString,
    private readonly reader: ContentReader,
    private readonly pace: Pace,
  ) {}

  /** Brings its list of names up to date. */
  async refresh(directory: Directory): Promise<void> {
    const stat = directory.stat('.');
    if (this.listed && hasSameStamp(this.listed, stat)) return;
    this.listed = stat && isSettled(stat) ? stat : undefined;
    const modules: ByteString[] = [];
    const files = new Set<ByteString>();
    for (const name of directory.list().sort()) {
      if (this.pace.due) await this.pace.rest();
      if (isDirectory(directory.stat(name)?.mode ?? 0)) modules.push(name);
      else files.add(name);
    }
    // `x.rule` is itself an upgrade file when there is an `x.rule.rule`.
    const hasRule = (name: ByteString) => files.has(name + RULE_SUFFIX);
    const isRule = (name: ByteString) => name.endsWith(RULE_SUFFIX) && !hasRule(name);
    this.modules = modules;
    this.pairs = [...files].filter(isRule).map((name) => [name, name.slice(0, -RULE_SUFFIX.length)]);
    this.warnings = [...files]
      .filter((name) => !isRule(name) && !hasRule(name))
      .map((name) => `${joinPath(this.path, name)} has no rule, and is skipped`);
    this.cache = new Map([...this.cache].filter(([name]) => files.has(name)));
  }

  /** Each is the same object as last time unless something has changed. */
  async results(directory: Directory): Promise<RuleResult[]> {
    const results: RuleResult[] = [];
    for (const [ruleName, name] of this.pairs) {
      if (results.length % BATCH === 0 && this.pace.due) await this.pace.rest();
      const ruleStat = directory.stat(ruleName);
      const stat = directory.stat(name);
      if (!ruleStat) continue;
      const cached = this.cache.get(ruleName);
      const isSameFile = cached?.isFileSettled && (stat ? hasSameStamp(stat, cached.stat) : !cached.stat);
      if (isSameFile && cached.isRuleSettled && hasSameStamp(ruleStat, cached.ruleStat)) results.push(cached.result);
      else
        results.push(
          await this.read(directory, [ruleName, ruleStat], [name, stat], isSameFile ? cached.sums : undefined),
        );
    }
    return results;
  }

  private async read(
    directory: Directory,
    [ruleName, ruleStat]: [ByteString, Stat],
    [name, found]: [ByteString, Stat | undefined],
    known?: readonly string[],
  ): Promise<RuleResult> {
    const [rulePath, source] = [joinPath(this.path, ruleName), joinPath(this.path, name)];
    const stat = found && !isDirectory(found.mode) ? found : undefined;
    const settled = { isRuleSettled: isSettled(ruleStat), isFileSettled: !found || isSettled(found) };
    let sums = known;
    let result: RuleResult;
    try {
      const rule = isRegular(ruleStat.mode)
        ? parseRule(readText(directory.openFile(ruleName), rulePath, TextLimits.short), rulePath)
        : [`${rulePath}:1: a rule must be a regular file`];
      if (Array.isArray(rule)) result = { after: NONE, errors: rule };
      else {
        const hasContent = stat && isRegular(stat.mode) && rule.act !== 'remove' && !rule.isDirectory;
        if (hasContent) sums ??= (await this.reader.digest(directory.openFile(name), ['md5', 'sha256'])).sums;
        const target = stat && isSymlink(stat.mode) ? directory.readLink(name) : undefined;
        result = resultOf(rule, source, stat, ruleStat, hasContent ? sums : undefined, target);
      }
    } catch (error) {
      if (error instanceof UnfitText) return { after: NONE, errors: [error.message] };
      if (!failedWith(error)) throw error;
      return { after: NONE, errors: [`${rulePath}:1: cannot read it or ${source}: ${error.description}`] };
    }
    this.cache.set(ruleName, { ruleStat, stat: found, result, sums, ...settled });
    return result;
  }
}

/** A removal and a directory need no upgrade file. */
function resultOf(
  rule: UpgradeRule,
  source: ByteString,
  stat: Stat | undefined,
  ruleStat: Stat,
  sums: readonly string[] | undefined,
  target: ByteString | undefined,
): RuleResult {
  const { act, dev, name, md5, after } = rule;
  const [sum = '', sha256 = ''] = sums ?? [];
  const failing = (error: ByteString) => ({ after, errors: [error] });
  if (!stat && act !== 'remove' && !rule.isDirectory)
    return failing(`${source}${RULE_SUFFIX}:1: there is no upgrade file ${source}`);
  if (md5 && sums && md5.value.toLowerCase() !== sum)
    return failing(`${md5.place}: wrong md5; that of ${source} is ${sum}`);
  const { mode, uid, gid, size, major, minor } = stat ?? ruleStat;
  const head = [source, act, dev, name] as const;
  // Whoever may read the file that stands for a directory may enter the directory.
  const asDirectory = FileType.directory | (isSymlink(mode) ? 0o755 : (mode & 0o7777) | ((mode & 0o444) >> 2));
  if (rule.isDirectory) return { item: [...head, asDirectory, uid, gid, 0, 0, ''], after, errors: NONE };
  const details = sums ? ([size, sum, sha256] as const) : ([major, target ?? minor, ''] as const);
  return { item: [...head, mode, uid, gid, ...details], after, errors: NONE };
}
