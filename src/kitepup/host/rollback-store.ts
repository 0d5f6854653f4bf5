import { tolerating } from '../../engine/storage/error.ts';
import type { Directory, File } from '../../engine/storage/storage.ts';
import { ContentReader } from '../../installer/contents.ts';
import type { Change } from '../../installer/plan.ts';
import type { Pointer } from '../formats/document.ts';
import type { PackageManifest } from '../formats/manifest.ts';
import type { ManagedHost } from './managed-host.ts';
import { FILES, type Goal } from './records.ts';

/**
 * The objects that a host keeps: its packages' manifests, and all that a rollback needs, so that one works with no
 * network. They are copies, checked on the way in and on the way out.
 */
export class RollbackStore {
  private readonly reader: ContentReader;

  constructor(private readonly host: ManagedHost) {
    this.reader = new ContentReader(host.pace);
  }

  /** Puts what it has for these changes in the scratch directory. */
  async supply(changes: readonly Change[]): Promise<void> {
    const held = new Set(this.directory.list());
    for (const { after, inPlace } of changes) {
      const sha256 = inPlace ? undefined : after?.sha256;
      if (sha256 && held.delete(sha256))
        await this.copy(this.directory.openFile(sha256), () => this.host.scratch, sha256, 0o600);
    }
  }

  /** Call before the `changes` are made. It keeps the new manifests, and the files of the `outgoing` that are to go. */
  async save({ packages }: Goal, outgoing: readonly PackageManifest[], changes: readonly Change[]): Promise<void> {
    const { host } = this;
    const into = () => this.directory;
    for (const { sha256 } of packages.map(({ release }) => release.manifest)) {
      if (host.scratch.stat(sha256)) await this.copy(host.scratch.openFile(sha256), into, sha256, 0o644, true);
    }
    const plan = host.createPlan();
    const going = new Set(changes.filter(({ before, inPlace }) => before && !inPlace).map(({ path }) => path));
    const isRevertible = ({ name, version }: PackageManifest) =>
      packages.some(({ earlier }) => earlier?.release.name === name && earlier.release.version === version);
    for (const item of outgoing.filter(isRevertible).flatMap(({ items }) => items)) {
      const place = plan.locate('', `/${item.path}`);
      const file = item.sha256 && going.has(place.path) && tolerating(() => host.volumes.openFile(place));
      if (file) await this.copy(file, into, item.sha256 as string, 0o600);
    }
  }

  /** Drops what no installed package needs. */
  tidy({ packages }: Goal): void {
    const needed = packages.flatMap(({ release, earlier }): Partial<Pointer>[] =>
      earlier
        ? [release.manifest, earlier.release.manifest, ...this.host.manifestOf(earlier.release).items]
        : [release.manifest],
    );
    const sums = new Set(needed.map(({ sha256 }) => sha256));
    for (const name of this.directory.list()) if (!sums.has(name)) this.directory.removeFile(name);
  }

  private get directory(): Directory {
    return this.host.records(FILES.kept) as Directory;
  }

  /** Does nothing if `source` turns out not to have that sum. */
  private async copy(source: File, into: () => Directory, sha256: string, mode: number, sync = false): Promise<void> {
    tolerating(() => into().removeFile('incoming'), 'ENOENT');
    const copy = into().createFile('incoming', mode);
    try {
      if ((await this.reader.digest(source, ['sha256'], copy)).sums[0] !== sha256) return;
      if (sync) copy.sync();
      into().rename('incoming', into(), sha256);
      if (sync) into().sync(false);
    } finally {
      copy.close();
    }
  }
}
