import type { ByteString } from '../../engine/core/bytes.ts';
import { type ManifestItem, type ModuleManifest, onePerRule } from '../manifest.ts';
import { targetKey } from './trees.ts';

/** Several modules as one. A rule that any of them overrides is left out, unless rules `overlap`. */
export function mergeManifests(manifests: readonly ModuleManifest[], overlap: boolean): ModuleManifest {
  const [first] = manifests;
  if (first && manifests.length === 1) return first;
  const items = new Map<ByteString, ManifestItem>();
  for (const manifest of manifests) for (const item of manifest.items) items.set(item[0], item);
  for (const manifest of overlap ? [] : manifests) {
    const seen = new Set<ByteString>();
    for (const [source, , dev, name] of manifest.items)
      if (seen.size === seen.add(targetKey(dev, name)).size) items.delete(source);
  }
  return {
    errors: [...new Set(manifests.flatMap(({ errors }) => errors))],
    warnings: [...new Set(manifests.flatMap(({ warnings }) => warnings))],
    items: [...items.values()],
    trees: [...new Map(manifests.flatMap(({ trees = [] }) => trees).map((tree) => [tree.source, tree])).values()],
    commands: onePerRule(manifests.flatMap(({ commands = [] }) => commands)),
    checks: onePerRule(manifests.flatMap(({ checks = [] }) => checks)),
  };
}
