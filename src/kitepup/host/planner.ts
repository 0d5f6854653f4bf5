import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { isWithin } from '../../engine/core/path.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import { resolveAttributes } from '../../installer/attributes.ts';
import type { FileSpec } from '../../installer/file-spec.ts';
import type { FoundFile } from '../../installer/plan.ts';
import type { Place } from '../../installer/volumes.ts';
import { labelOf } from '../formats/catalog.ts';
import { PackageError, pointerTo } from '../formats/document.ts';
import type { PackageFile, PackageManifest } from '../formats/manifest.ts';
import { DriftChecker } from './drift.ts';
import { at, HostFiles, newVersionOf } from './host-files.ts';
import { isEditedIn, mergeFragments } from './snippets.ts';

type Manifests = readonly PackageManifest[];

/** Plans the way from one set of packages to another. */
export class PackagePlanner extends DriftChecker {
  readonly made = this.madePaths();
  readonly warnings: ByteString[] = [];
  readonly hostFiles = new HostFiles(this, this.warnings);
  /** The files that are left as the host has them, by their paths in the manifests. */
  readonly spared = new Set<ByteString>();
  /** What the packages have installed so far, by where it really is. */
  private readonly owned = new Map<ByteString, PackageFile>();
  private readonly claims = new Map<ByteString, PackageManifest>();

  /** Only the files of the `touched` are looked at. */
  async planFiles(before: Manifests, after: Manifests, touched: Manifests): Promise<void> {
    for (const item of before.flatMap((each) => this.itemsOf(each))) this.owned.set(this.locate(item.path).path, item);
    // The new paths must not be found through a symlink that is to go.
    for (const symlinks of [true, false]) await this.dropUnlisted(after, symlinks);
    for (const manifest of after.filter((each) => !touched.includes(each))) {
      for (const { mode, path } of this.itemsOf(manifest))
        if (!isDirectory(mode)) this.claim(this.locate(path), manifest);
    }
    for (const manifest of touched) {
      for (const item of this.itemsOf(manifest)) {
        await (isDirectory(item.mode) ? this.addDirectory(item, manifest) : this.addFile(item, manifest));
        const { skipped } = resolveAttributes(item, this.host.invocation.runtime.storage);
        for (const name of skipped)
          this.warnings.push(`/${item.path} lacks its attribute ${name}, which only root can set`);
      }
    }
    for (const item of this.governingItems(after, this.made)) {
      const place = this.locate(item.path);
      if (isDirectory(this.plan.look(place)?.mode ?? 0)) this.plan.setAccess(place, this.specOf(item));
    }
  }

  /** Only the shared files of the `touched`, old and new, are rewritten. */
  async planSnippets(before: Manifests, after: Manifests, touched: Manifests): Promise<void> {
    const [written, wanted] = [this.fragmentsOf(before), this.fragmentsOf(after)];
    for (const [path, [fragment]] of wanted) {
      const owner = this.claims.get(path);
      const refusal = `so ${fragment?.owner} cannot add a snippet to it`;
      if (owner) throw new PackageError(`/${path} is a file of ${labelOf(owner)}, ${refusal}`);
    }
    for (const [path, [fragment]] of this.fragmentsOf(touched)) {
      // A package now brings the whole file.
      if (this.claims.has(path)) continue;
      const place = this.outsideRecords(at(path));
      const current = this.plan.look(place);
      const content = this.readShared(path);
      const merged = mergeFragments(content, wanted.get(path) ?? [], `/${path}`);
      if (current?.stat && merged !== content && written.get(path)?.some((each) => isEditedIn(content, each)))
        await this.hostFiles.setAside(place, current, 'rewritten, and a snippet in it had been edited');
      if (!current && merged !== '') this.made.add(path);
      if (merged === '' && this.made.delete(path)) this.plan.remove(place);
      else if (merged !== content) {
        const fresh = { mode: fragment?.mode ?? 0, uid: -1, gid: -1 };
        this.putBytes(place, toBuffer(merged), current ? this.plan.describe(place, current) : fresh);
      }
    }
  }

  putBytes(place: Place, bytes: Buffer, { mode, uid, gid, xattrs }: FileSpec): void {
    const pointer = pointerTo(bytes);
    writeWhole(this.host.scratch, pointer.sha256, bytes);
    this.plan.put(place, { mode, uid, gid, xattrs, ...pointer });
  }

  /** Deepest first. Where a path only changes its type, what the host had there waits for the new one to go. */
  private async dropUnlisted(after: Manifests, symlinks: boolean): Promise<void> {
    const keyOf = (path: ByteString, isFolder: boolean) => `${isFolder} ${path}`;
    const items = after.flatMap((manifest) => manifest.items);
    const listed = new Set(items.map(({ path, mode }) => keyOf(this.locate(path).path, isDirectory(mode))));
    for (const [path, item] of [...this.owned].sort(([a], [b]) => (a < b ? 1 : -1))) {
      if (isSymlink(item.mode) !== symlinks || listed.has(keyOf(path, isDirectory(item.mode)))) continue;
      const place = at(path);
      if (!(await this.mayDrop(place, item))) await this.hostFiles.abandon(place, item);
      else if (listed.has(keyOf(path, !isDirectory(item.mode)))) this.plan.remove(place);
      else await this.hostFiles.restore(place);
    }
  }

  /** An edited configuration file stays, as does a directory that holds anything else. Any other edit is set aside. */
  private async mayDrop(place: Place, item: PackageFile): Promise<boolean> {
    const { plan, hostFiles } = this;
    const current = plan.look(place);
    if (isDirectory(item.mode))
      return this.made.delete(place.path) && (!current || (isDirectory(current.mode) && plan.isEmpty(place)));
    if (item.config) await this.dropNewVersion(place, [item]);
    if (!current || (await this.holds(place, current, item))) return true;
    if (isDirectory(current.mode)) return false;
    if (await hostFiles.isOriginal(place, current)) return !item.config;
    if (item.config) this.warnings.push(`/${place.path} has been edited, and is left in place`);
    else await hostFiles.setAside(place, current, 'removed');
    return !item.config;
  }

  /** Removes NAME.kitepup-new, if it is as one of these had it. */
  private async dropNewVersion(original: Place, items: readonly PackageFile[]): Promise<void> {
    const place = newVersionOf(original);
    const current = this.plan.look(place);
    for (const item of items) if (current && (await this.holds(place, current, item))) this.plan.remove(place);
  }

  private async addDirectory(item: PackageFile, manifest: PackageManifest): Promise<void> {
    const { plan, hostFiles } = this;
    const real = this.follow(item.path);
    if (isDirectory(plan.look(real)?.mode ?? 0)) return;
    // A merged /usr may have its symlink before it has the directory.
    const place = real.path === `usr/${item.path}` ? real : this.locate(item.path);
    this.claim(place, manifest);
    const current = plan.look(place);
    if (current) await hostFiles.displace(place, current, true);
    plan.put(place, this.specOf(item));
    if (place !== real) this.made.add(place.path);
  }

  /** In a repair an edited configuration file gives way too. */
  private async addFile(item: PackageFile, manifest: PackageManifest): Promise<void> {
    const { plan, hostFiles } = this;
    const { command, repair } = this.host.invocation.options;
    const place = this.locate(item.path);
    this.claim(place, manifest);
    const current = plan.look(place);
    const old = this.owned.get(place.path);
    const spec = { ...this.specOf(item) };
    if (old?.xattrs) spec.xattrs ??= {};
    if (item.link !== undefined && this.spared.has(item.link)) {
      spec.link = undefined;
      this.spared.add(item.path);
    }
    if (current && (await this.holds(place, current, item))) {
      if (!old) await hostFiles.noteOriginal(place, current, { sha256: item.sha256 });
      if (item.config) await this.dropNewVersion(place, old ? [old, item] : []);
      return void (plan.hasLinks(place, current, spec.link)
        ? plan.setAccess(place, spec, current)
        : plan.put(place, spec));
    }
    const isUnchanged = old && old.sha256 === item.sha256 && old.target === item.target;
    const isHosts = current && !isDirectory(current.mode) && !(old && (await this.holds(place, current, old)));
    if (isHosts && item.config && !repair) {
      this.spared.add(item.path);
      if (old) this.carryAccess(place, current, this.specOf(old), spec);
      else await hostFiles.noteOriginal(place, current);
      if (!isUnchanged) await this.addNewVersion(place, { ...spec, link: undefined }, old ? [old, item] : [item]);
    } else if (isUnchanged && item.sha256 && command === 'rollback') {
      // Its content was never kept, and a rollback must need no network.
      this.spared.add(item.path);
      this.warnings.push(`/${place.path} has drifted, and is the same in both versions; verify --repair puts it right`);
    } else {
      if (isHosts) await hostFiles.displace(place, current, !old);
      else if (current && !old) await hostFiles.noteOriginal(place, current);
      if (item.config && old) await this.dropNewVersion(place, [old, item]);
      plan.put(place, spec);
    }
  }

  /** An edited file keeps its content, but gets each change of mode, owner or attribute that the host has not overruled. */
  private carryAccess(place: Place, found: FoundFile, old: FileSpec, fresh: FileSpec): void {
    if (![found, old, fresh].every(({ mode }) => isRegular(mode))) return;
    const current = this.plan.describe(place, found);
    const merge = <T>(own: T, before: T, after: T) => (own === before ? after : own);
    const names = Object.keys({ ...current.xattrs, ...fresh.xattrs });
    const values = names.map((name) => [name, merge(current.xattrs?.[name], old.xattrs?.[name], fresh.xattrs?.[name])]);
    const access = {
      mode: merge(current.mode, old.mode, fresh.mode),
      uid: merge(current.uid, old.uid, fresh.uid),
      gid: merge(current.gid, old.gid, fresh.gid),
      xattrs: current.xattrs && Object.fromEntries(values.filter(([, value]) => value !== undefined)),
    };
    this.plan.setAccess(place, access, found);
  }

  private async addNewVersion(original: Place, spec: FileSpec, earlier: readonly PackageFile[]): Promise<void> {
    const place = newVersionOf(original);
    await this.dropNewVersion(original, earlier);
    const edited = this.plan.look(place);
    if (edited && !isDirectory(edited.mode)) await this.hostFiles.setAside(place, edited);
    this.plan.put(place, spec);
    this.warnings.push(`/${original.path} has been edited, and is kept; the new version is /${place.path}`);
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
