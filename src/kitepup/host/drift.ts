import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular, TYPE_BITS } from '../../engine/core/mode.ts';
import { readWhole } from '../../engine/storage/read-whole.ts';
import type { FileSpec } from '../../installer/file-spec.ts';
import { KnownSums } from '../../installer/known-sums.ts';
import { type FoundFile, InstallError, type Plan } from '../../installer/plan.ts';
import type { Place } from '../../installer/volumes.ts';
import type { PackageEvent } from '../events.ts';
import { MAX_DOCUMENT_BYTES } from '../formats/document.ts';
import type { PackageFile, PackageManifest } from '../formats/manifest.ts';
import type { ManagedHost } from './managed-host.ts';
import { type Fragment, mergeFragments } from './snippets.ts';

export type Drift = Extract<PackageEvent, { type: 'drift' }>;

/** Compares what a plan would leave on the host with what manifests say. */
export class DriftChecker {
  readonly plan: Plan;
  private readonly sums: KnownSums;

  constructor(protected readonly host: ManagedHost) {
    this.plan = host.createPlan();
    this.sums = new KnownSums(undefined, host.volumes, 'sha256', host.pace);
  }

  /** Reads every file of the `chosen` among the `installed`. */
  async findDrift(
    installed: readonly PackageManifest[],
    chosen: readonly PackageManifest[],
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
        const isGoverned = !isDirectory(item.mode) || governing.has(item);
        if (!current) note('missing');
        else if (!(await this.holds(place, current, item))) note(item.config ? 'edited' : 'changed');
        else if (isGoverned && plan.differenceIn(place, current, this.specOf(item))) note('access');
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

  protected async holds(place: Place, current: FoundFile, item: PackageFile): Promise<boolean> {
    if ((current.mode & TYPE_BITS) !== (item.mode & TYPE_BITS) || current.target !== item.target) return false;
    if (!isRegular(item.mode)) return true;
    const { stat, size } = current;
    return stat !== undefined && size === item.size && this.sums.matches(place, stat, item.sha256 ?? '');
  }

  /** Only root can give files away. */
  protected specOf({ mode, owner, group, size, sha256, target }: PackageFile): FileSpec {
    const { accounts, identity } = this.host.invocation.runtime.storage;
    if (identity().uid !== 0) return { mode, size, sha256, target, uid: -1, gid: -1 };
    const uid = owner ? (accounts.userId(owner.name) ?? owner.id) : 0;
    return { mode, size, sha256, target, uid, gid: group ? (accounts.groupId(group.name) ?? group.id) : 0 };
  }

  /** By where their shared files really are. */
  protected fragmentsOf(manifests: readonly PackageManifest[]): Map<ByteString, Fragment[]> {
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
    return current ? readWhole(this.host.volumes.openFile(place), MAX_DOCUMENT_BYTES).toString('latin1') : '';
  }
}

/** A directory that was there before keeps its mode. One that was `made` has that of the first package, by name, to list it. */
export function governingItems(manifests: readonly PackageManifest[], made: ReadonlySet<ByteString>): Set<PackageFile> {
  const lastFirst = manifests.toSorted((a, b) => (a.name < b.name ? 1 : -1));
  const directories = lastFirst.flatMap(({ items }) =>
    items.filter(({ mode, path }) => isDirectory(mode) && made.has(path)),
  );
  return new Set(new Map(directories.map((item) => [item.path, item])).values());
}
