import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { isWithin } from '../../engine/core/path.ts';
import { writeWhole } from '../../engine/storage/write-whole.ts';
import { ContentReader } from '../../installer/contents.ts';
import type { FoundFile } from '../../installer/plan.ts';
import type { Place } from '../../installer/volumes.ts';
import { labelOf } from '../formats/catalog.ts';
import { PackageError, pointerTo } from '../formats/document.ts';
import type { PackageFile, PackageManifest } from '../formats/manifest.ts';
import { DriftChecker, governingItems } from './drift.ts';
import { mergeFragments } from './snippets.ts';

const at = (path: ByteString): Place => ({ volume: '', path });

/** Plans the way from one set of packages to another. */
export class PackagePlanner extends DriftChecker {
  readonly made = new Set(this.host.inventory.made);
  readonly warnings: ByteString[] = [];
  /** Configuration files that keep the host's edits, by their paths in the manifests. */
  readonly spared = new Set<ByteString>();
  /** What the packages have installed so far, by where it really is. */
  private readonly owned = new Map<ByteString, PackageFile>();
  private readonly claims = new Map<ByteString, PackageManifest>();

  /** Only the files of the `touched` are looked at. With `repairs`, an edit gives way too, and is kept beside its file. */
  async planFiles(
    before: readonly PackageManifest[],
    after: readonly PackageManifest[],
    touched: readonly PackageManifest[],
    repairs: boolean,
  ): Promise<void> {
    for (const item of before.flatMap(({ items }) => items)) this.owned.set(this.locate(item.path).path, item);
    // The new paths must not be found through a symlink that is to go.
    for (const symlinks of [true, false]) await this.dropUnlisted(after, symlinks);
    for (const manifest of after.filter((each) => !touched.includes(each))) {
      for (const { mode, path } of manifest.items) if (!isDirectory(mode)) this.claim(this.locate(path), manifest);
    }
    for (const manifest of touched) {
      for (const item of manifest.items)
        await (isDirectory(item.mode) ? this.addDirectory(item, manifest) : this.addFile(item, manifest, repairs));
    }
    for (const item of governingItems(after, this.made)) {
      const place = this.locate(item.path);
      if (isDirectory(this.plan.look(place)?.mode ?? 0)) this.plan.setAccess(place, this.specOf(item));
    }
  }

  /** Only the shared files of the `touched`, old and new, are rewritten. */
  planSnippets(after: readonly PackageManifest[], touched: readonly PackageManifest[]): void {
    const wanted = this.fragmentsOf(after);
    for (const [path, [fragment]] of wanted) {
      const owner = this.claims.get(path);
      if (owner)
        throw new PackageError(
          `/${path} is a file of ${labelOf(owner)}, so ${fragment?.owner} cannot add a snippet to it`,
        );
    }
    for (const [path, [fragment]] of this.fragmentsOf(touched)) {
      // A package now brings the whole file.
      if (this.claims.has(path)) continue;
      const place = this.outsideRecords(at(path));
      const current = this.plan.look(place);
      const content = this.readShared(path);
      const merged = mergeFragments(content, wanted.get(path) ?? [], `/${path}`);
      if (!current && merged !== '') this.made.add(path);
      if (merged === '' && this.made.delete(path)) this.plan.remove(place);
      else if (merged !== content)
        this.putBytes(place, toBuffer(merged), current ?? { mode: fragment?.mode ?? 0, uid: -1, gid: -1 });
    }
  }

  putBytes(place: Place, bytes: Buffer, { mode, uid, gid }: FoundFile): void {
    const pointer = pointerTo(bytes);
    writeWhole(this.host.scratch, pointer.sha256, bytes);
    this.plan.put(place, { mode, uid, gid, ...pointer });
  }

  /** Deepest first. An edited configuration file stays, as does a directory that holds anything else. */
  private async dropUnlisted(after: readonly PackageManifest[], symlinks: boolean): Promise<void> {
    const { plan } = this;
    const keyOf = (path: ByteString, { mode }: PackageFile) => `${isDirectory(mode)} ${path}`;
    const listed = new Set(after.flatMap(({ items }) => items.map((item) => keyOf(this.locate(item.path).path, item))));
    for (const [path, item] of [...this.owned].sort(([a], [b]) => (a < b ? 1 : -1))) {
      if (isSymlink(item.mode) !== symlinks || listed.has(keyOf(path, item))) continue;
      const place = at(path);
      const current = plan.look(place);
      const isOurs = !isDirectory(item.mode) || this.made.delete(item.path);
      if (!current || !isOurs || isDirectory(current.mode) !== isDirectory(item.mode)) continue;
      if (item.config && !(await this.holds(place, current, item)))
        this.warnings.push(`/${path} has been edited, and is left in place`);
      else if (!isDirectory(current.mode) || plan.isEmpty(place)) plan.remove(place);
    }
  }

  private async addDirectory(item: PackageFile, manifest: PackageManifest): Promise<void> {
    if (isDirectory(this.plan.look(this.follow(item.path))?.mode ?? 0)) return;
    const place = this.locate(item.path);
    this.claim(place, manifest);
    const current = this.plan.look(place);
    if (current) await this.setAside(place, current);
    this.plan.put(place, this.specOf(item));
    this.made.add(item.path);
  }

  private async addFile(item: PackageFile, manifest: PackageManifest, repairs: boolean): Promise<void> {
    const { plan } = this;
    const place = this.locate(item.path);
    this.claim(place, manifest);
    const spec = this.specOf(item);
    const current = plan.look(place);
    if (current && (await this.holds(place, current, item))) return void plan.setAccess(place, spec);
    const old = this.owned.get(place.path);
    const isConfig = item.config || old?.config;
    const isHosts =
      current && !isDirectory(current.mode) && (!old || (isConfig && !(await this.holds(place, current, old))));
    if (isHosts && item.config && !repairs) {
      this.spared.add(item.path);
      if (old && old.sha256 === item.sha256 && old.target === item.target) return;
      plan.put(at(`${place.path}.kitepup-new`), spec);
      this.warnings.push(`/${place.path} has been edited, and is kept; the new version is /${place.path}.kitepup-new`);
      return;
    }
    if (isHosts) await this.setAside(place, current);
    plan.put(place, spec);
  }

  /** Keeps what is about to be replaced under a name that is free. */
  private async setAside(place: Place, { stat: _, ...current }: FoundFile): Promise<void> {
    const { scratch, pace, volumes } = this.host;
    let aside = `${place.path}.kitepup-old`;
    for (let number = 2; this.plan.look(at(aside)); number++) aside = `${place.path}.kitepup-old.${number}`;
    const copy = isRegular(current.mode) ? scratch.createFile('aside', 0o600) : undefined;
    const read =
      copy &&
      (await new ContentReader(pace).digest(volumes.openFile(place), ['sha256'], copy).finally(() => copy.close()));
    const sha256 = read?.sums[0];
    if (sha256) scratch.rename('aside', scratch, sha256);
    // An old program must not stay privileged.
    this.plan.put(at(aside), { ...current, mode: current.mode & ~0o6000, sha256 });
    this.warnings.push(`/${place.path} is replaced; what was there is kept as /${aside}`);
  }

  private claim(place: Place, manifest: PackageManifest): void {
    const other = this.claims.get(this.outsideRecords(place).path);
    if (other) throw new PackageError(`/${place.path} is claimed by both ${labelOf(other)} and ${labelOf(manifest)}`);
    this.claims.set(place.path, manifest);
  }

  private outsideRecords(place: Place): Place {
    if (isWithin(place.path, this.host.statePath))
      throw new PackageError(`/${place.path} is among kitepup's own records`);
    return place;
  }
}
