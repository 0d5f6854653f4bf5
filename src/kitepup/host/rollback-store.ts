import { closing } from '../../engine/core/closing.ts';
import { SyncError } from '../../engine/core/errors.ts';
import { isRegular } from '../../engine/core/mode.ts';
import { ifPresent, tolerating } from '../../engine/storage/error.ts';
import { readIfPresent } from '../../engine/storage/files/read-whole.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import type { Directory, File } from '../../engine/storage/storage.ts';
import { sumFile } from '../../installer/contents.ts';
import type { SourceObject } from '../../installer/fetch.ts';
import { FEW_FILES } from '../../installer/installer.ts';
import { type Change, InstallError } from '../../installer/plan.ts';
import { tryLink } from '../../installer/stager.ts';
import type { Place } from '../../installer/volumes.ts';
import { labelOf } from '../formats/catalog.ts';
import { MAX_DOCUMENT_BYTES, PackageError, type Pointer } from '../formats/document.ts';
import type { PackageManifest } from '../formats/manifest.ts';
import { newVersionOf } from './host-files.ts';
import type { ManagedHost } from './managed-host.ts';
import { FILES, type Inventory, type Original, SUMS_SUFFIX, waysBack } from './records.ts';
import { holdRoom } from './rollback-room.ts';

const READ_BY_OTHERS = 0o004;

type Manifests = readonly PackageManifest[];

/**
 * The objects that a host keeps: its packages' manifests, what they found at their paths, and all that a rollback
 * needs with no network. They are copies, checked on the way in and on the way out.
 */
export class RollbackStore {
  constructor(private readonly host: ManagedHost) {}

  /** Puts what it has for these changes in the scratch directory. */
  async supply(changes: readonly Change[]): Promise<void> {
    const held = new Set(this.directory.list());
    for (const { after, inPlace } of changes) {
      const sha256 = inPlace ? undefined : after?.sha256;
      if (!sha256 || !held.delete(sha256)) continue;
      const { scratch, pace } = this.host;
      if ((await sumFile(this.directory.openFile(sha256), pace)).sha256 !== sha256) continue;
      ifPresent(() => scratch.removeFile(sha256));
      // A link needs no room.
      if (!tryLink(this.directory, sha256, scratch, sha256))
        await this.copy(this.directory.openFile(sha256), () => scratch, sha256, 0o600);
    }
  }

  /** Call before the `changes` are made. It keeps the new manifests, the host's originals, and the way back. */
  async save(next: Inventory, outgoing: Manifests, incoming: Manifests, changes: readonly Change[]): Promise<void> {
    const { scratch } = this.host;
    // The records have each file's sum, against which another user could test guesses at a short secret.
    const hasSecret =
      incoming.some(({ items }) => items.some((item) => item.private)) ||
      next.originals?.some(({ spec }) => spec.size && spec.sha256 && !(spec.mode & READ_BY_OTHERS));
    for (const below of hasSecret ? ['', FILES.kept] : []) this.host.records(below)?.inode('.').setMode(0o700);
    for (const { sha256 } of next.packages.map(({ release }) => release.manifest)) {
      if (scratch.stat(sha256)) await this.copy(scratch.openFile(sha256), () => this.directory, sha256, 0o644, true);
      const sums = readIfPresent(scratch, sha256 + SUMS_SUFFIX, MAX_DOCUMENT_BYTES);
      if (sums) writeWhole(this.directory, sha256 + SUMS_SUFFIX, sums, { sync: true });
    }
    await this.saveOriginals(next.originals ?? []);
    const wanted = new Set(this.manifestsBack(next).flatMap(({ items }) => items.map(({ sha256 }) => sha256)));
    for (const manifest of outgoing) {
      const items = manifest.items.filter(({ sha256 }) => wanted.has(sha256));
      await this.saveVersion({ ...manifest, items }, incoming, changes);
    }
  }

  /** Drops what no installed package needs, and holds the room that rolling them all back would take. */
  tidy(inventory: Inventory): void {
    const { packages, originals = [] } = inventory;
    const manifests = this.manifestsBack(inventory);
    const needed: Partial<Pointer>[] = [
      ...[...packages, ...waysBack(inventory)].map(({ release }) => release.manifest),
      ...manifests.flatMap(({ items }) => items),
      ...originals.map(({ spec }) => spec),
    ];
    const sums = new Set(needed.map(({ sha256 }) => sha256));
    for (const name of this.directory.list())
      if (!sums.has(name.replace(SUMS_SUFFIX, ''))) this.directory.removeFile(name);
    try {
      holdRoom(manifests, inventory, this.host);
    } catch (error) {
      if (!(error instanceof SyncError)) throw error;
      this.host.invocation.warn(`no room is held for a rollback: ${error.message}`);
    }
  }

  /** One that is damaged is left out: a rollback has to fetch it, and no other command needs it. */
  private manifestsBack(inventory: Inventory): PackageManifest[] {
    return waysBack(inventory).flatMap(({ release }) => {
      try {
        return this.host.manifestOf(release);
      } catch (error) {
        if (!(error instanceof PackageError)) throw error;
        this.host.invocation.warn(`a rollback will need the repository: ${error.message}`);
        return [];
      }
    });
  }

  /** These may be the only copies, so they are on the disk before anything changes. */
  private async saveOriginals(originals: readonly Original[]): Promise<void> {
    const { scratch, volumes, inventory } = this.host;
    const known = new Set(inventory.originals);
    const added = originals.filter((original) => !known.has(original));
    const syncsEach = added.length <= FEW_FILES;
    for (const { path, spec } of added) {
      if (spec.sha256 === undefined) continue;
      const place = { volume: '', path };
      const file = scratch.stat(spec.sha256) ? scratch.openFile(spec.sha256) : volumes.openFile(place);
      const keep = (source: File) => this.copy(source, () => this.directory, spec.sha256 as string, 0o600, syncsEach);
      if (!(await keep(file)) && !(await keep(volumes.openFile(place))))
        throw new InstallError(place, 'it changed while it was being read');
    }
    if (!syncsEach) this.directory.sync(true);
  }

  /** What the host has edited or lost of the version comes from the repository, while that is at hand. */
  private async saveVersion(manifest: PackageManifest, incoming: Manifests, changes: readonly Change[]): Promise<void> {
    const { volumes, scratch, subscription, invocation } = this.host;
    const plan = this.host.createPlan();
    const keep = (file: File | undefined, sha256: string) =>
      file && this.copy(file, () => this.directory, sha256, 0o600);
    const open = (place: Place) =>
      isRegular(plan.look(place)?.mode ?? 0)
        ? tolerating(() => volumes.openFile(place), 'ENOENT', 'EACCES')
        : undefined;
    const going = new Set(changes.filter(({ before, inPlace }) => before && !inPlace).map(({ path }) => path));
    const successor = incoming.find(({ name }) => name === manifest.name);
    const staying = new Map(successor?.items.map(({ path, sha256 }) => [path, sha256]));
    const lacking = new Map<string, SourceObject>();
    for (const { path, sha256, storedAs, size = 0 } of manifest.items) {
      if (sha256 === undefined) continue;
      const place = plan.locate('', `/${path}`);
      const stays = staying.get(path) === sha256;
      if (stays && !going.has(place.path)) continue;
      const isKept = (await keep(open(place), sha256)) || (await keep(open(newVersionOf(place)), sha256));
      if (!isKept && !stays && !this.directory.stat(sha256)) lacking.set(sha256, { sha256, storedAs, size });
    }
    // A rollback must not wait for the network.
    if (invocation.options.command !== 'rollback')
      await subscription.source.objects([...lacking.values()], scratch).catch((error) => {
        invocation.runtime.signal.throwIfAborted();
        if (!(error instanceof SyncError)) throw error;
      });
    for (const sha256 of lacking.keys()) {
      const fetched = ifPresent(() => scratch.openFile(sha256));
      if (await keep(fetched, sha256)) lacking.delete(sha256);
    }
    const message = `a rollback to ${labelOf(manifest)} will need the repository for ${lacking.size} of its files`;
    if (lacking.size > 0) invocation.warn(message);
  }

  private get directory(): Directory {
    return this.host.records(FILES.kept) as Directory;
  }

  /** Gives false, and does nothing, if `source` turns out not to have that sum. */
  private async copy(source: File, into: () => Directory, sha256: string, mode: number, sync = false) {
    ifPresent(() => into().removeFile('incoming'));
    return closing(into().createFile('incoming', mode), async (copy) => {
      if ((await sumFile(source, this.host.pace, copy)).sha256 !== sha256) return false;
      if (sync) copy.sync();
      into().rename('incoming', into(), sha256);
      if (sync) into().sync(false);
      return true;
    });
  }
}
