import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath, lineOf } from '../../engine/core/path.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { memoryRoot } from '../../engine/storage/backends/memory.ts';
import { bestEffort, ifPresent, tolerating } from '../../engine/storage/error.ts';
import { readIfPresent } from '../../engine/storage/files/read-whole.ts';
import { removeTree } from '../../engine/storage/files/remove-tree.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { Installer } from '../../installer/installer.ts';
import { openPhase } from '../../installer/journal.ts';
import { blaming, Plan } from '../../installer/plan.ts';
import { withScratch } from '../../installer/scratch.ts';
import { findDirectory, State } from '../../installer/state.ts';
import { Volumes } from '../../installer/volumes.ts';
import { labelOf, type PackageRelease } from '../formats/catalog.ts';
import {
  encode,
  encodeDocument,
  MAX_DOCUMENT_BYTES,
  PackageError,
  type Pointer,
  sha256Of,
} from '../formats/document.ts';
import { decodeManifest, type PackageManifest } from '../formats/manifest.ts';
import { privateSumsTitle, withPlainSums } from '../formats/private-sums.ts';
import type { Invocation } from '../options.ts';
import {
  decodeInventory,
  EMPTY_INVENTORY,
  FILES,
  type Inventory,
  type PendingScript,
  STATE_PATH,
  SUMS_SUFFIX,
} from './records.ts';
import { Subscription } from './subscription.ts';

/** These give up the room that is held for a rollback, if the disk is full. */
const WAYS_BACK = ['rollback', 'remove'];

/** A host's root and its records, for the length of one command. */
export class ManagedHost {
  readonly pace = new Pace(this.invocation.runtime.signal);
  readonly volumes = new Volumes(() => this.root.openDirectory('.'));
  /** Within the root, with no symlink on the way. */
  readonly statePath = this.createPlan().locate('', `/${STATE_PATH}/`).path;
  readonly subscription = new Subscription(this);
  inventory: Inventory = EMPTY_INVENTORY;
  /** Given unless this command only looks. */
  installer: Installer | undefined;
  /** For new content, each under its SHA-256. It is among the records, or in memory if this command only looks. */
  scratch: Directory = memoryRoot();
  driftedFiles = 0;
  /** The scripts, changes of package and transactions that this command has found undone. */
  unfinished = 0;
  hasRunScripts = false;
  /** Why `status` could not ask the repository. */
  unanswered: unknown;
  private state: State | undefined;

  private constructor(
    readonly invocation: Invocation,
    readonly root: Directory,
  ) {}

  /** `conclude` is called whether or not the work succeeds. */
  static async use(
    invocation: Invocation,
    work: (host: ManagedHost) => Promise<void> | void,
    conclude?: (host: ManagedHost, failure: unknown) => Promise<void>,
  ): Promise<{ drift: number; bytesReceived: number }> {
    const { options, runtime, writes } = invocation;
    const { from, root = '/' } = options;
    const path = absolutePath(root);
    const isImagined = from !== undefined && !writes;
    const top = findDirectory(runtime.storage, path, from !== undefined && writes) ?? (isImagined && memoryRoot());
    if (!top) throw new PackageError(`there is no root ${path}; a first install makes it, with --from and --trust`);
    const host = new ManagedHost(invocation, top);
    const lacking = lineOf(host.statePath).filter((path) => !host.createPlan().look({ volume: '', path }));
    try {
      await host.run(work).catch(async (error) => {
        await conclude?.(host, error);
        if (lacking.length > 0) host.removeEmptyState(lacking);
        throw error;
      });
      await conclude?.(host, undefined);
      return { drift: host.driftedFiles + host.unfinished, bytesReceived: host.subscription.bytesReceived };
    } finally {
      host.volumes.close();
      host.root.close();
      host.state?.close();
    }
  }

  /** Another run may be at work, or a killed one may have left it. A command that only looks leaves it so. */
  get hasOpenJournal(): boolean {
    return blaming({ volume: '', path: this.statePath }, () => openPhase(this.records())) !== undefined;
  }

  createPlan(): Plan {
    return new Plan(this.volumes, this.invocation.runtime.storage.identity().uid);
  }

  /** The state directory, or one in it. Valid as briefly as any handle of `volumes`. */
  records(below = ''): Directory | undefined {
    return ifPresent(() => this.volumes.directory('', joinPath(this.statePath, below)));
  }

  readRecord(name: ByteString, below = ''): Buffer | undefined {
    const directory = this.records(below);
    return directory && readIfPresent(directory, name, MAX_DOCUMENT_BYTES);
  }

  writeRecord(name: ByteString, bytes: Buffer): void {
    if (this.state && !this.readRecord(name)?.equals(bytes))
      writeWhole(this.state.directory, name, bytes, { mode: 0o644, sync: true });
  }

  /** For a change to the records alone. */
  setPending(pending: PendingScript[]): void {
    if (encode(pending).equals(encode(this.inventory.pending ?? []))) return;
    this.inventory = { ...this.inventory, pending, revision: (this.inventory.revision ?? 0) + 1 };
    this.writeRecord(FILES.installed, encodeDocument(this.inventory));
  }

  /** Of a release that is installed or that a rollback would return to. */
  manifestOf(release: PackageRelease): PackageManifest {
    const read = (suffix: string, { sha256 }: Pointer, title: string) => {
      const bytes = this.readRecord(release.manifest.sha256 + suffix, FILES.kept);
      if (bytes && sha256Of(bytes) === sha256) return bytes;
      throw new PackageError(`the host's copy of ${title} is missing, or has been changed`);
    };
    const manifest = decodeManifest(read('', release.manifest, `the manifest of ${labelOf(release)}`), release);
    const { privateSums } = manifest;
    return privateSums ? withPlainSums(manifest, read(SUMS_SUFFIX, privateSums, privateSumsTitle(manifest))) : manifest;
  }

  private async run(work: (host: ManagedHost) => Promise<void> | void): Promise<void> {
    const { runtime, writes, warn } = this.invocation;
    if (writes) this.claim();
    else if (this.hasOpenJournal) warn('a change is under way or was cut short; update or verify --repair settles it');
    const bytes = this.readRecord(FILES.installed);
    if (bytes) this.inventory = decodeInventory(bytes);
    if (!this.state) return work(this);
    await withScratch(runtime.storage, this.state.directory.path, this.state, async (scratch) => {
      this.scratch = scratch;
      await work(this);
    });
  }

  private claim(): void {
    const state = State.claim(this.invocation.runtime.storage, joinPath(this.root.path, this.statePath));
    this.state = state;
    this.installer = new Installer(state, this.volumes, this.pace);
    if (WAYS_BACK.includes(this.invocation.options.command)) this.installer.useReserves();
    const recovery = this.installer.recover();
    if (recovery) this.invocation.warn(`a change that was cut short has been ${recovery}`);
    tolerating(() => state.directory.makeDirectory(FILES.kept, 0o711), 'EEXIST');
  }

  /** After a first install that was refused, removes the directories that it made for its records. */
  private removeEmptyState(made: readonly ByteString[]): void {
    const hasRecords = this.state?.has(FILES.installed) || openPhase(this.state?.directory);
    for (const path of this.state && !hasRecords ? made : []) {
      const [directory, name] = this.volumes.holder({ volume: '', path });
      bestEffort(() => (path === this.statePath ? removeTree(directory, name) : directory.removeDirectory(name)));
    }
  }
}
