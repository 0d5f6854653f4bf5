import { existsSync } from 'node:fs';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { joinPath, lineOf, splitPath } from '../../engine/core/path.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { tolerating } from '../../engine/storage/error.ts';
import { memoryRoot } from '../../engine/storage/memory.ts';
import { readWhole } from '../../engine/storage/read-whole.ts';
import { removeTree } from '../../engine/storage/remove-tree.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { writeWhole } from '../../engine/storage/write-whole.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { Installer } from '../../installer/installer.ts';
import { journalName, PHASES } from '../../installer/journal.ts';
import { Plan } from '../../installer/plan.ts';
import { withScratch } from '../../installer/scratch.ts';
import { openDirectory, State } from '../../installer/state.ts';
import { Volumes } from '../../installer/volumes.ts';
import { labelOf, type PackageRelease } from '../formats/catalog.ts';
import { checkChain } from '../formats/chain.ts';
import { decode, MAX_DOCUMENT_BYTES, PackageError, sha256Of } from '../formats/document.ts';
import { decodeManifest, type PackageManifest } from '../formats/manifest.ts';
import type { Invocation } from '../options.ts';
import { EMPTY_INVENTORY, FILES, Inventory, STATE_PATH } from './records.ts';
import { Subscription } from './subscription.ts';

/** A host's root and its records, for the length of one command. */
export class ManagedHost {
  readonly pace: Pace;
  readonly volumes: Volumes;
  /** Within the root, with no symlink on the way. */
  readonly statePath: ByteString;
  readonly subscription = new Subscription(this);
  inventory: Inventory = EMPTY_INVENTORY;
  /** Given unless this command only looks. */
  installer: Installer | undefined;
  scratch!: Directory;
  drift = 0;
  private state: State | undefined;

  private constructor(
    readonly invocation: Invocation,
    readonly root: Directory,
  ) {
    this.pace = new Pace(invocation.runtime.signal);
    this.volumes = new Volumes(() => root.openDirectory('.'));
    this.statePath = this.createPlan().locate('', `/${STATE_PATH}/`).path;
  }

  static async use(
    invocation: Invocation,
    work: (host: ManagedHost) => Promise<void> | void,
  ): Promise<{ drift: number; bytesReceived: number }> {
    const { options, runtime } = invocation;
    const { command, dryRun, repair, from, root = '/' } = options;
    const writes = !dryRun && (command === 'verify' ? repair : command !== 'list' && command !== 'audit');
    const isNew = from !== undefined && !existsSync(toBuffer(root));
    const host = new ManagedHost(
      invocation,
      isNew && !writes ? memoryRoot() : openDirectory(runtime.storage, absolutePath(root), isNew),
    );
    const lacking = lineOf(host.statePath).filter((path) => !host.createPlan().look({ volume: '', path }));
    try {
      if (writes || (!dryRun && PHASES.some((phase) => host.records()?.stat(journalName(phase))))) host.claim();
      host.loadInventory();
      const tmpPath = host.state?.directory.path ?? runtime.env.TMPDIR ?? '/tmp';
      await withScratch(runtime.storage, tmpPath, host.state, async (scratch) => {
        host.scratch = scratch;
        await work(host);
      });
      return { drift: host.drift, bytesReceived: host.subscription.bytesReceived };
    } catch (error) {
      if (lacking.length > 0) host.removeEmptyState(lacking);
      throw error;
    } finally {
      host.volumes.close();
      host.root.close();
      host.state?.close();
    }
  }

  createPlan(): Plan {
    return new Plan(this.volumes, this.invocation.runtime.storage.identity().uid);
  }

  /** The state directory, or one in it. Valid as briefly as any handle of `volumes`. */
  records(below = ''): Directory | undefined {
    return tolerating(() => this.volumes.directory('', joinPath(this.statePath, below)), 'ENOENT');
  }

  readRecord(name: ByteString, below = ''): Buffer | undefined {
    const file = tolerating(() => this.records(below)?.openFile(name), 'ENOENT');
    return file && readWhole(file, MAX_DOCUMENT_BYTES);
  }

  writeRecord(name: ByteString, bytes: Buffer): void {
    if (this.state && !this.readRecord(name)?.equals(bytes))
      writeWhole(this.state.directory, name, bytes, { mode: 0o644, sync: true });
  }

  /** Of a release that is installed, or that a rollback would return to. */
  manifestOf(release: PackageRelease): PackageManifest {
    const bytes = this.readRecord(release.manifest.sha256, FILES.kept);
    if (!bytes || sha256Of(bytes) !== release.manifest.sha256) {
      throw new PackageError(`the host's copy of the manifest of ${labelOf(release)} is missing, or has been changed`);
    }
    return decodeManifest(bytes, release);
  }

  private claim(): void {
    const state = State.claim(this.invocation.runtime.storage, joinPath(this.root.path, this.statePath));
    this.state = state;
    this.installer = new Installer(state, this.volumes, this.pace);
    const recovery = this.installer.recover();
    if (recovery)
      this.invocation.emit({ type: 'warning', message: `a change that was cut short has been ${recovery}` });
    tolerating(() => state.directory.makeDirectory(FILES.kept, 0o711), 'EEXIST');
  }

  private loadInventory(): void {
    const bytes = this.readRecord(FILES.installed);
    this.inventory = bytes ? decode(bytes, Inventory, `/${STATE_PATH}/${FILES.installed}`) : EMPTY_INVENTORY;
    checkChain(this.inventory.log, this.inventory.head, 'the install log');
  }

  /** After a first install that was refused, removes the directories that it made for its records. */
  private removeEmptyState(made: readonly ByteString[]): void {
    const hasRecords = [FILES.installed, ...PHASES.map(journalName)].some((name) => this.state?.has(name));
    for (const path of this.state && !hasRecords ? made : []) {
      const [parent, name] = splitPath(path);
      const directory = this.volumes.directory('', parent);
      tolerating(() => (path === this.statePath ? removeTree(directory, name) : directory.removeDirectory(name)));
    }
  }
}
