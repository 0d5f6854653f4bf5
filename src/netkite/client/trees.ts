import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular, isSymlink, TYPE_BITS } from '../../engine/core/mode.ts';
import type { ManifestItem, ModuleManifest, TreeRule } from '../manifest.ts';
import type { InstalledTree } from './history.ts';

/** Only directories that netkite made have one; those that the host had stay the host's. */
export const DIRECTORY = 'd';
export const CONTENT = 'f';

export const targetKey = (dev: ByteString, name: ByteString): ByteString => `${dev}\0${name}`;

/** `detail` is the MD5 of a regular file, or a symlink's target. */
export function fingerprintOf(mode: number, detail: ByteString | number | undefined): ByteString {
  if (isDirectory(mode)) return DIRECTORY;
  return isRegular(mode) ? CONTENT + detail : isSymlink(mode) ? `l${detail}` : `n${mode & TYPE_BITS}`;
}

export type Departure = ReturnType<TreeInventory['departures']>[number];

/** What a module's trees had put on this host before a round, and what they will have after it. */
export class TreeInventory {
  private readonly before = new Map<ByteString, ByteString>();
  private readonly after = new Map<ByteString, [ByteString, ByteString][]>();
  private readonly rules: readonly TreeRule[];
  private readonly wanted = new Set<ByteString>();

  constructor(
    private readonly installed: readonly InstalledTree[],
    { trees = [], items }: ModuleManifest,
  ) {
    this.rules = trees;
    for (const { source } of trees) this.after.set(source, []);
    for (const { dev, files } of installed)
      for (const [name, fingerprint] of files) this.before.set(targetKey(dev, name), fingerprint);
    if (installed.length > 0) for (const item of items) this.wanted.add(targetKey(item[2], item[3]));
  }

  fingerprintBefore([, , dev, name]: ManifestItem): ByteString | undefined {
    return this.before.size > 0 ? this.before.get(targetKey(dev, name)) : undefined;
  }

  note(item: ManifestItem, fingerprint: ByteString | undefined): void {
    const tree = item[10]?.tree;
    if (tree !== undefined && fingerprint !== undefined) this.after.get(tree)?.push([item[3], fingerprint]);
  }

  /**
   * What has left a tree and is not delivered in another way, with that tree as it is now called. A directory comes
   * after what was in it.
   */
  departures() {
    const departures = this.installed.flatMap((old) => {
      const tree = this.successorOf(old);
      return tree ? this.unwanted(old).map(([name, fingerprint]) => ({ tree, dev: old.dev, name, fingerprint })) : [];
    });
    return departures.sort((a, b) => (a.name < b.name ? 1 : -1));
  }

  /** A tree whose rule is gone keeps its files, as any rule does. They are remembered in case it comes back. */
  result(): InstalledTree[] {
    const withdrawn = this.installed.filter((old) => !this.successorOf(old));
    return [
      ...this.rules.map(({ source, dev, name }) => ({ source, dev, name, files: this.after.get(source) ?? [] })),
      ...withdrawn.map((old) => ({ ...old, files: this.unwanted(old) })),
    ].filter(({ files }) => files.length > 0);
  }

  private unwanted({ dev, files }: InstalledTree): InstalledTree['files'] {
    return files.filter(([name]) => !this.wanted.has(targetKey(dev, name)));
  }

  /** Either the directory on the server or the `name` may have changed, but not both. */
  private successorOf({ source, dev, name }: TreeRule): TreeRule | undefined {
    const { rules } = this;
    return rules.find((rule) => rule.source === source) ?? rules.find((rule) => rule.dev === dev && rule.name === name);
  }
}
