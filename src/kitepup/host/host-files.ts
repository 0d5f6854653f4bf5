import type { ByteString } from '../../engine/core/bytes.ts';
import { isRegular } from '../../engine/core/mode.ts';
import { explaining, type StorageError } from '../../engine/storage/error.ts';
import { maySet } from '../../installer/attributes.ts';
import { sumFile } from '../../installer/contents.ts';
import type { FileSpec } from '../../installer/file-spec.ts';
import { type FoundFile, InstallError } from '../../installer/plan.ts';
import type { Place } from '../../installer/volumes.ts';
import type { Content, DriftChecker } from './drift.ts';
import { FILES, type Original } from './records.ts';

const SET_ID_BITS = 0o6000;

export const at = (path: ByteString): Place => ({ volume: '', path });
export const newVersionOf = ({ path }: Place): Place => at(`${path}.kitepup-new`);

/** Plans what becomes of the host's own files: those that a package finds at its paths, and edits to a package's. */
export class HostFiles {
  private readonly host = this.checker.host;
  private readonly byPath = new Map(this.host.inventory.originals?.map((original) => [original.path, original]));

  constructor(
    private readonly checker: DriftChecker,
    private readonly warnings: ByteString[],
  ) {}

  get originals(): Original[] {
    return [...this.byPath.values()];
  }

  /** Notes what a package finds at its path, to put it back when the package goes. Its sum may be known. */
  async noteOriginal(place: Place, found: FoundFile, { sha256, copy }: { sha256?: string; copy?: ByteString } = {}) {
    if (this.byPath.has(place.path)) return;
    const spec = sha256 === undefined ? await this.capture(place, found) : { ...this.describe(place, found), sha256 };
    this.byPath.set(place.path, { path: place.path, spec, copy });
  }

  /** Keeps a copy of what is about to be replaced or removed. */
  async setAside(place: Place, found: FoundFile, fate = 'replaced'): Promise<{ sha256?: string; copy: ByteString }> {
    const spec = await this.capture(place, found);
    const copy = this.putCopy(place, spec);
    this.warnings.push(`/${place.path} is ${fate}; what was there is kept as /${copy}`);
    return { sha256: spec.sha256, copy };
  }

  /** Sets aside what a package's file is to replace. `isFirst` is true if no package has had the path. */
  async displace(place: Place, found: FoundFile, isFirst: boolean): Promise<void> {
    const aside = await this.setAside(place, found);
    const original = this.byPath.get(place.path);
    if (!original && isFirst) await this.noteOriginal(place, found, aside);
    else if (original && !original.copy && (await this.isOriginal(place, found)))
      this.byPath.set(place.path, { ...original, copy: aside.copy });
  }

  async isOriginal(place: Place, current: FoundFile): Promise<boolean> {
    const original = this.byPath.get(place.path);
    return original !== undefined && this.checker.holds(place, current, original.spec);
  }

  /** What the host had at this path takes the place of what is there, or else that is just removed. */
  async restore(place: Place): Promise<void> {
    const { checker } = this;
    const { plan } = checker;
    const { spec, copy } = this.byPath.get(place.path) ?? {};
    const current = plan.look(place);
    const isThere = current && (await this.isOriginal(place, current));
    this.byPath.delete(place.path);
    if (spec && isThere) plan.setAccess(place, spec);
    else if (spec && this.hasContent(spec)) plan.put(place, spec);
    else {
      if (spec) this.warnings.push(`what was at /${place.path} cannot be put back: kitepup's copy has gone`);
      return plan.remove(place);
    }
    const aside = copy === undefined ? undefined : plan.look(at(copy));
    if (copy && aside && (await checker.holds(at(copy), aside, spec))) plan.remove(at(copy));
  }

  /** For a path that is left to the host as it now is. An original that would be lost by that is put beside it. */
  async abandon(place: Place, installed: Content): Promise<void> {
    const { spec, copy } = this.byPath.get(place.path) ?? {};
    const current = this.checker.plan.look(place);
    const isThere = current && (await this.isOriginal(place, current));
    this.byPath.delete(place.path);
    if (!spec?.sha256 || copy || isThere || spec.sha256 === installed.sha256 || !this.hasContent(spec)) return;
    this.warnings.push(`what was at /${place.path} before the package is kept as /${this.putCopy(place, spec)}`);
  }

  /** Under a name that is free. An old program must not stay privileged. */
  private putCopy({ path }: Place, spec: FileSpec): ByteString {
    const { plan } = this.checker;
    let copy = `${path}.kitepup-old`;
    for (let number = 2; plan.look(at(copy)); number++) copy = `${path}.kitepup-old.${number}`;
    const { 'security.capability': _, ...xattrs } = spec.xattrs ?? {};
    plan.put(at(copy), { ...spec, mode: spec.mode & ~SET_ID_BITS, xattrs });
    return copy;
  }

  private hasContent({ sha256 }: FileSpec): boolean {
    return sha256 === undefined || this.host.records(FILES.kept)?.stat(sha256) !== undefined;
  }

  /** With no more than this process could give it again. */
  private describe(place: Place, found: FoundFile): FileSpec {
    const { uid, gid, groups } = this.host.invocation.runtime.storage.identity();
    const spec = this.checker.plan.describe(place, found);
    if (uid === 0) return spec;
    const xattrs = Object.fromEntries(Object.entries(spec.xattrs ?? {}).filter(([name]) => maySet(name, uid)));
    return { ...spec, xattrs, uid: -1, gid: [gid, ...groups].includes(spec.gid) ? spec.gid : -1 };
  }

  /** Copies a regular file's content to the scratch directory. A dry run only sums it. */
  private async capture(place: Place, found: FoundFile): Promise<FileSpec> {
    const { scratch, volumes, installer, pace } = this.host;
    const spec = this.describe(place, found);
    if (!isRegular(found.mode)) return spec;
    const copy = installer && scratch.createFile('aside', 0o600);
    const keep = async () => {
      const { sha256, size } = await sumFile(volumes.openFile(place), pace, copy);
      if (copy) scratch.rename('aside', scratch, sha256);
      return { ...spec, sha256, size };
    };
    const refusal = ({ description }: StorageError) => new InstallError(place, `a copy cannot be kept: ${description}`);
    return explaining(keep, refusal).finally(() => copy?.close());
  }
}
