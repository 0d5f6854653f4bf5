import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { joinPath, MAX_PATH } from '../../engine/core/path.ts';
import { failedWith } from '../../engine/storage/error.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import { MAX_DETAIL_BYTES, type ManifestItem } from '../manifest.ts';
import { withAccess } from './access.ts';
import { isStore } from './foreign.ts';
import type { RuleResult, UpgradeRule } from './rule.ts';
import { isCurrent, itemOf, readUpgradeFile, type UpgradeFile } from './upgrade-files.ts';

type Walk = { found: Map<ByteString, UpgradeFile>; errors: ByteString[] };

/** The directory of a rule with `tree = yes`. It remembers each file for as long as that is unchanged. */
export class DeliveredTree {
  private known = new Map<ByteString, UpgradeFile>();
  private last: { readonly rule: UpgradeRule; readonly result: RuleResult } | undefined;

  constructor(
    private readonly source: ByteString,
    private readonly pace: Pace,
  ) {}

  /** The same object as last time unless something has changed. A file that cannot be read must not seem to have left. */
  async result(rule: UpgradeRule, parent: Directory, name: ByteString): Promise<RuleResult> {
    const { source, known, last } = this;
    const walk: Walk = { found: new Map(), errors: [] };
    if (rule.act !== 'remove') await this.visit(parent, name, '', walk);
    const { found, errors } = walk;
    this.known = found;
    const isSame = found.size === known.size && [...found].every(([path, file]) => known.get(path) === file);
    if (isSame && last?.rule === rule && errors.length + last.result.errors.length === 0) return last.result;

    const { act, dev, after, check, run } = rule;
    const items: ManifestItem[] = [];
    for (const [path, file] of found) {
      const target = path === '' ? rule.name : `${rule.name}/${path}`;
      const from = joinPath(source, path);
      if (Math.max(target.length, from.length) > MAX_PATH)
        errors.push(`a name is too long: ${from}`.slice(0, MAX_DETAIL_BYTES));
      else if (target !== '') items.push(withAccess(itemOf([from, act, dev, target], file, source), rule));
    }
    const warning = found.size === 1 ? `the tree ${source} is empty` : undefined;
    const hasNoFiles = act !== 'remove' && items.every((item) => isDirectory(item[4]));
    const tree = { source, dev, name: rule.name, ...(hasNoFiles && { hasNoFiles }) };
    this.last = { rule, result: { source, items, errors, warning, after, check, run, tree } };
    return this.last.result;
  }

  private async visit(parent: Directory, name: ByteString, path: ByteString, walk: Walk): Promise<void> {
    if (this.pace.due) await this.pace.rest();
    let directory: Directory | undefined;
    try {
      const stat = parent.stat(name);
      if (!stat) return;
      const file = this.known.get(path);
      walk.found.set(path, file && isCurrent(file, stat) ? file : await readUpgradeFile(parent, name, stat, this.pace));
      if (!isDirectory(stat.mode) || path.length > MAX_PATH) return;
      directory = parent.openDirectory(name);
      for (const child of directory.list().sort())
        if (!isStore(child)) await this.visit(directory, child, joinPath(path, child), walk);
    } catch (error) {
      if (!failedWith(error)) throw error;
      walk.errors.push(`cannot read ${joinPath(this.source, path)}: ${error.description}`);
    } finally {
      directory?.close();
    }
  }
}
