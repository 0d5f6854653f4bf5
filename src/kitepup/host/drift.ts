import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular, TYPE_BITS } from '../../engine/core/mode.ts';
import { splitPath } from '../../engine/core/path.ts';
import { readWhole } from '../../engine/storage/read-whole.ts';
import type { File } from '../../engine/storage/storage.ts';
import { KnownSums } from '../../installer/known-sums.ts';
import { type FileSpec, type FoundFile, InstallError, type Plan } from '../../installer/plan.ts';
import type { Place } from '../../installer/volumes.ts';
import type { PackageEvent } from '../events.ts';
import { MAX_DOCUMENT_BYTES } from '../formats/document.ts';
import type { Item, Manifest } from '../formats/manifest.ts';
import type { Site } from './managed-host.ts';
import { type Fragment, mergeFragments } from './snippets.ts';

export type Drift = Extract<PackageEvent, { type: 'drift' }>;

/** Compares what a plan would leave on the host with what manifests say. */
export class Inspector {
  readonly plan: Plan;
  private readonly sums: KnownSums;

  constructor(protected readonly site: Site) {
    this.plan = site.createPlan();
    this.sums = new KnownSums(undefined, site.volumes, 'sha256', site.pace);
  }

  /** Reads every file of the `chosen` among the `installed`. */
  async findDrift(
    installed: readonly Manifest[],
    chosen: readonly Manifest[],
    made: readonly ByteString[],
  ): Promise<Drift[]> {
    const { plan } = this;
    const found: Drift[] = [];
    const governing = governingItems(installed, new Set(made));
    for (const { name, items } of chosen) {
      for (const item of items) {
        const place = isDirectory(item.mode) ? this.follow(item.path) : this.locate(item.path);
        const current = plan.look(place);
        const note = (kind: Drift['kind']) => found.push({ type: 'drift', kind, path: `/${item.path}`, name });
        if (!current) note('missing');
        else if (!(await this.holds(place, current, item))) note(item.config ? 'edited' : 'changed');
        else if (
          (!isDirectory(item.mode) || governing.has(item)) &&
          this.site.createPlan().setAccess(place, this.shapeOf(item))
        )
          note('access');
      }
    }
    for (const [path, fragments] of this.fragmentsOf(installed)) {
      const content = this.readShared(path);
      for (const fragment of fragments.filter(({ owner }) => chosen.some(({ name }) => name === owner))) {
        if (!content.includes(mergeFragments('', [fragment], '')))
          found.push({ type: 'drift', kind: 'snippet', path: `/${path}`, name: fragment.owner });
      }
    }
    return found;
  }

  /** Symlinks on the way are followed, and never lead out of the root. */
  locate(path: ByteString): Place {
    return this.plan.locate('', `/${path}`);
  }

  /** The same, and the last name too. */
  follow(path: ByteString): Place {
    return this.plan.locate('', `/${path}/`);
  }

  protected async holds(place: Place, current: FoundFile, item: Item): Promise<boolean> {
    if ((current.mode & TYPE_BITS) !== (item.mode & TYPE_BITS) || current.target !== item.target) return false;
    if (!isRegular(item.mode)) return true;
    return (
      current.stat !== undefined &&
      current.size === item.size &&
      this.sums.matches(place, current.stat, item.sha256 ?? '')
    );
  }

  /** Only root can give files away. */
  protected shapeOf({ mode, owner, group, size, sha256, target }: Item): FileSpec {
    const { accounts, identity } = this.site.task.runtime.storage;
    if (identity().uid !== 0) return { mode, size, sha256, target, uid: -1, gid: -1 };
    const uid = owner ? (accounts.userId(owner.name) ?? owner.id) : 0;
    return { mode, size, sha256, target, uid, gid: group ? (accounts.groupId(group.name) ?? group.id) : 0 };
  }

  protected open({ path }: Place): File {
    const [parent, name] = splitPath(path);
    return this.site.volumes.directory('', parent).openFile(name);
  }

  /** By where their shared files really are. */
  protected fragmentsOf(manifests: readonly Manifest[]): Map<ByteString, Fragment[]> {
    const byPath = new Map<ByteString, Fragment[]>();
    for (const { name: owner, snippets } of manifests) {
      for (const snippet of snippets) {
        const { path } = this.follow(snippet.path);
        byPath.set(path, [...(byPath.get(path) ?? []), { ...snippet, owner }]);
      }
    }
    return byPath;
  }

  protected readShared(path: ByteString): ByteString {
    const place = { volume: '', path };
    const current = this.plan.look(place);
    if (current && !isRegular(current.mode)) throw new InstallError(place, 'a snippet can only go in a regular file');
    return current ? readWhole(this.open(place), MAX_DOCUMENT_BYTES).toString('latin1') : '';
  }
}

/** A directory that was there before keeps its mode. One that was `made` has that of the first package, by name, to list it. */
export function governingItems(manifests: readonly Manifest[], made: ReadonlySet<ByteString>): Set<Item> {
  const lastFirst = manifests.toSorted((a, b) => (a.name < b.name ? 1 : -1));
  const directories = lastFirst.flatMap(({ items }) =>
    items.filter(({ mode, path }) => isDirectory(mode) && made.has(path)),
  );
  return new Set(new Map(directories.map((item) => [item.path, item])).values());
}
