import { posix } from 'node:path';
import type { ByteString } from '../../engine/core/bytes.ts';
import { addTo } from '../../engine/core/group-by.ts';
import { isDirectory, isRegular, TYPE_BITS } from '../../engine/core/mode.ts';
import { readWhole } from '../../engine/storage/files/read-whole.ts';
import { resolveAttributes } from '../../installer/attributes.ts';
import type { FileSpec } from '../../installer/file-spec.ts';
import { KnownSums } from '../../installer/known-sums.ts';
import { type FoundFile, InstallError } from '../../installer/plan.ts';
import type { Place } from '../../installer/volumes.ts';
import type { PackageEvent } from '../events.ts';
import { MAX_DOCUMENT_BYTES } from '../formats/document.ts';
import type { PackageFile, PackageManifest } from '../formats/manifest.ts';
import type { ManagedHost } from './managed-host.ts';
import { FILES } from './records.ts';
import { type Fragment, mergeFragments } from './snippets.ts';

export type Drift = Extract<PackageEvent, { type: 'drift' }>;

export type Content = Pick<FileSpec, 'mode' | 'size' | 'sha256' | 'target'>;

/** Compares what a plan would leave on the host with what manifests say. */
export class DriftChecker {
  readonly plan = this.host.createPlan();
  private readonly sums = new KnownSums(undefined, this.host.volumes, 'sha256', this.host.pace);

  constructor(readonly host: ManagedHost) {}

  /** Reads every file of the `chosen` among the `installed`. */
  async findDrift(installed: readonly PackageManifest[], chosen: readonly PackageManifest[]): Promise<Drift[]> {
    const found: Drift[] = [];
    const governing = this.governingItems(installed, this.madePaths());
    for (const manifest of chosen) {
      for (const item of this.itemsOf(manifest)) {
        const kind = await this.driftOf(item, !isDirectory(item.mode) || governing.has(item));
        if (kind) found.push({ type: 'drift', kind, path: `/${item.path}`, name: manifest.name });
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

  /** Whether it has that type and content. */
  async holds(place: Place, current: FoundFile, item: Content): Promise<boolean> {
    if ((current.mode & TYPE_BITS) !== (item.mode & TYPE_BITS) || current.target !== item.target) return false;
    if (!isRegular(item.mode)) return true;
    const { stat, size } = current;
    return stat !== undefined && size === item.size && this.sums.matches(place, stat, item.sha256 ?? '');
  }

  /** The directories and shared files that were made for packages, by where they really are. */
  protected madePaths(): Set<ByteString> {
    return new Set(this.host.inventory.made.map((path) => this.locate(path).path));
  }

  /** A directory that was there before keeps its mode. One that was `made` has that of the first package, by name, to list it. */
  protected governingItems(manifests: readonly PackageManifest[], made: ReadonlySet<ByteString>): Set<PackageFile> {
    const lastFirst = manifests.toSorted((a, b) => (a.name < b.name ? 1 : -1));
    const directories = lastFirst.flatMap(({ items }) => items.filter(({ mode }) => isDirectory(mode)));
    const byPath = new Map(directories.map((item) => [this.locate(item.path).path, item]));
    return new Set([...byPath].flatMap(([path, item]) => (made.has(path) ? [item] : [])));
  }

  /** Under a merged /usr, /bin/x and /usr/bin/x are one name. One that is only a copy of the other, or leads to it, is left out. */
  protected itemsOf({ items }: PackageManifest): PackageFile[] {
    const byPath = new Map<ByteString, PackageFile>();
    const redundant = new Set<PackageFile>();
    for (const item of items.filter(({ mode }) => !isDirectory(mode))) {
      const { path } = this.locate(item.path);
      const first = byPath.get(path);
      const leadsHere = ({ path: own, target }: PackageFile) =>
        target !== undefined && this.locate(posix.resolve('/', own, '..', target).slice(1)).path === path;
      if (first && leadsHere(first)) redundant.add(first);
      else if (first && (leadsHere(item) || (first.sha256 === item.sha256 && first.target === item.target)))
        redundant.add(item);
      if (!redundant.has(item)) byPath.set(path, item);
    }
    return items.filter((item) => !redundant.has(item));
  }

  /** Only root can give files away. A manifest without times says nothing of attributes either. */
  protected specOf(item: PackageFile): FileSpec {
    const { mode, owner, group, size, sha256, storedAs, target } = item;
    const { storage } = this.host.invocation.runtime;
    const { mtime, xattrs } = resolveAttributes(item, storage);
    const link = item.link === undefined ? undefined : this.locate(item.link).path;
    const spec = {
      mode,
      size,
      sha256,
      storedAs,
      target,
      mtime,
      link,
      xattrs: mtime || item.xattrs ? xattrs : undefined,
    };
    if (storage.identity().uid !== 0) return { ...spec, uid: -1, gid: -1 };
    const uid = owner ? (storage.accounts.userId(owner.name) ?? owner.id) : 0;
    return { ...spec, uid, gid: group ? (storage.accounts.groupId(group.name) ?? group.id) : 0 };
  }

  /** By where their shared files really are. */
  protected fragmentsOf(manifests: readonly PackageManifest[]): Map<ByteString, Fragment[]> {
    const byPath = new Map<ByteString, Fragment[]>();
    for (const { name: owner, snippets } of manifests)
      for (const snippet of snippets) addTo(byPath, this.follow(snippet.path).path, { ...snippet, owner });
    return byPath;
  }

  protected readShared(path: ByteString): ByteString {
    const place = { volume: '', path };
    const current = this.plan.look(place);
    if (current && !isRegular(current.mode)) throw new InstallError(place, 'a snippet can only go in a regular file');
    // What the host had there may be on its way back.
    const restored = current?.sha256 === undefined ? undefined : this.host.readRecord(current.sha256, FILES.kept);
    return current
      ? (restored ?? readWhole(this.host.volumes.openFile(place), MAX_DOCUMENT_BYTES)).toString('latin1')
      : '';
  }

  private async driftOf(item: PackageFile, checksAccess: boolean): Promise<Drift['kind'] | undefined> {
    const { plan } = this;
    const place = isDirectory(item.mode) ? this.follow(item.path) : this.locate(item.path);
    const current = plan.look(place);
    if (!current) return 'missing';
    if (!(await this.holds(place, current, item))) return item.config ? 'edited' : 'changed';
    const spec = this.specOf(item);
    if (spec.xattrs && !plan.hasLinks(place, current, spec.link)) return 'link';
    return checksAccess ? plan.differenceIn(place, current, spec) : undefined;
  }
}
