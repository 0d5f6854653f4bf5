import type { ByteString } from '../../engine/core/bytes.ts';
import { bare } from '../../engine/core/config-values.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { cached } from '../../engine/core/once.ts';
import { lineOf, splitPath } from '../../engine/core/path.ts';
import { wordsOf } from '../../engine/core/text.ts';
import type { ManifestItem } from '../manifest.ts';
import type { CitedValue, RuleResult } from './rule.ts';

/** The rules for one target. They stay together and in the order of delivery, so `after` never changes which wins. */
interface Target {
  readonly items: ManifestItem[];
  readonly after: CitedValue[];
  state?: 'open' | 'placed';
}

const makesDirectory = (item: ManifestItem | undefined) =>
  item !== undefined && item[1] !== 'remove' && isDirectory(item[4]);

/** The directories above a target that have rules, and no `after` of their own to say when they come. */
function parentsOf({ items: [item] }: Target, targets: ReadonlyMap<ByteString, Target>): Target[] {
  const [, , dev = '', name = ''] = item ?? [];
  const above = lineOf(splitPath(name)[0].slice(1)).reverse();
  return above
    .flatMap((path) => targets.get(`${dev}\0/${path}`) ?? [])
    .filter(({ after, items }) => after.length === 0 && items.some(makesDirectory));
}

/**
 * Puts each item behind those that its rule names, by an upgrade file or by a target, and behind its directory, which
 * may have to take the place of a file or a symlink first. It moves nothing else.
 */
export function orderItems(results: readonly RuleResult[]): { items: ManifestItem[]; errors: ByteString[] } {
  if (results.every(({ items, after }) => after.length === 0 && !items.some(makesDirectory)))
    return { items: results.flatMap(({ items }) => items), errors: [] };
  const targets = new Map<ByteString, Target>();
  const named = new Map<ByteString, readonly Target[]>();
  const giveNames = (names: readonly ByteString[], found: readonly Target[]) => {
    for (const name of names) if (!named.has(name)) named.set(name, found);
  };
  const isAnyNamed = results.some(({ after }) => after.length > 0);
  for (const { source, items, after } of results) {
    const own = items.map((item) => {
      const target = cached(targets, `${item[2]}\0${item[3]}`, (): Target => ({ items: [], after: [] }));
      target.items.push(item);
      return target;
    });
    // The rest of a tree follows its first item.
    own[0]?.after.push(...after);
    if (!isAnyNamed) continue;
    giveNames([source, splitPath(source)[1]], own);
    for (const [index, [, , , name, , , , , , , extras]] of items.entries()) {
      const isWholeTree = index === 0 && extras?.tree === items[0]?.[0];
      giveNames([name, `${name}/`], isWholeTree ? own : own.slice(index, index + 1));
    }
  }

  const items: ManifestItem[] = [];
  const errors: ByteString[] = [];
  const deliver = (target: Target) => {
    target.state = 'placed';
    items.push(...target.items);
  };
  const needsOf = ({ after }: Target) =>
    after.flatMap(({ value, place }) => {
      // A name in the rule's own directory comes before one in a module that inherits from it.
      const find = (word: ByteString) => named.get(`${splitPath(place)[0]}/${word}`) ?? named.get(word);
      const words = find(value) ? [value] : wordsOf(bare(value));
      return words.flatMap((word) => (find(word) ?? [undefined]).map((target) => ({ word, place, target })));
    });
  for (const first of targets.values()) {
    // A stack of our own, since a chain may be as long as the module.
    const path = first.state ? [] : [{ target: first, needs: needsOf(first).reverse() }];
    for (let top = path.at(-1); top; top = path.at(-1)) {
      top.target.state = 'open';
      const need = top.needs.pop();
      if (!need) {
        for (const holder of parentsOf(top.target, targets)) if (!holder.state) deliver(holder);
        deliver(top.target);
        path.pop();
      } else if (!need.target)
        errors.push(`${need.place}: after names "${need.word}", which is no upgrade file or target of this module`);
      else if (!need.target.state) path.push({ target: need.target, needs: needsOf(need.target).reverse() });
      else if (need.target.state === 'open' && need.target !== top.target)
        errors.push(`${need.place}: "after = ${need.word}" closes a cycle`);
      else if (need.target === top.target && top.target.items.length === 1)
        errors.push(`${need.place}: "after = ${need.word}" is a cycle of one`);
    }
  }
  return { items, errors: [...new Set(errors)] };
}
