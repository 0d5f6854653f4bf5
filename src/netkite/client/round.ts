import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { fetchObjects } from '../../installer/fetch.ts';
import { Installer } from '../../installer/installer.ts';
import { KnownSums } from '../../installer/known-sums.ts';
import type { Plan } from '../../installer/plan.ts';
import { withScratch } from '../../installer/scratch.ts';
import { State } from '../../installer/state.ts';
import type { NetkiteConfig } from '../config.ts';
import { decodeManifest, MANIFEST, type ModuleManifest } from '../manifest.ts';
import { ModuleSource, readManifestFile } from './module-source.ts';
import { planItems, type TargetChange } from './planner.ts';
import { TargetRoot } from './target-root.ts';

export type RoundEvent =
  | ({ readonly type: 'change' } & TargetChange)
  | { readonly type: 'warning' | 'error'; readonly message: ByteString }
  | {
      readonly type: 'finish';
      readonly exitCode: number;
      readonly changes: number;
      readonly bytesReceived?: number;
      readonly dryRun: boolean;
    };

export interface RoundContext {
  readonly config: NetkiteConfig;
  readonly runtime: Runtime;
  readonly dryRun: boolean;
  emit(event: RoundEvent): void;
}

interface Planned {
  readonly manifest: ModuleManifest;
  readonly plan: Plan;
  readonly sums: KnownSums;
  readonly changes: readonly TargetChange[];
}

/** One upgrade, or one rollback. It holds the lock from start to end; a dry run takes none and writes nothing. */
export class Round {
  private readonly state: State | undefined;
  private readonly root: TargetRoot;
  private readonly pace: Pace;

  private constructor(
    private readonly client: RoundContext,
    needsState: boolean,
  ) {
    const { config, runtime, dryRun } = client;
    this.pace = new Pace(runtime.signal);
    this.state = needsState ? State.claim(runtime.storage, config.get('state_path')) : undefined;
    try {
      this.root = new TargetRoot(runtime.storage, config, this.state?.directory.path, dryRun);
    } catch (error) {
      this.state?.close();
      throw error;
    }
  }

  static async run(client: RoundContext, task: 'upgrade' | 'rollback'): Promise<void> {
    const round = new Round(client, !client.dryRun || task === 'rollback');
    const { state, root, pace } = round;
    try {
      const installer = state && new Installer(state, root.volumes, pace);
      const recovery = client.dryRun ? undefined : installer?.recover();
      if (recovery) client.emit({ type: 'warning', message: `a round that was cut short has been ${recovery}` });
      if (installer && task === 'rollback') await round.rollBack(installer);
      else
        await withScratch(client.runtime.storage, client.config.get('tmp_path'), state, (scratch) =>
          round.upgrade(installer, scratch),
        );
    } finally {
      root.close();
      state?.close();
    }
  }

  private async upgrade(installer: Installer | undefined, scratch: Directory): Promise<void> {
    const { client, state, root } = this;
    const server = new ModuleSource(client.config, client.runtime);
    const { manifest, plan, sums, changes } = await this.fetchAndPlan(server, state?.directory ?? scratch);
    for (const message of manifest.warnings) client.emit({ type: 'warning', message });
    const cited = manifest.isUnknownModule ? `${client.config.written('module').place}: ` : '';
    for (const error of manifest.errors) client.emit({ type: 'error', message: cited + error });
    if (manifest.errors.length > 0) throw new SyncError(Exit.fileSelection, '');

    const bytesReceived = installer
      ? await fetchObjects(plan.changes, root.volumes, server, scratch, server.runtime)
      : 0;
    await installer?.commit(plan, { objects: scratch }, true);
    if (state) sums.save(state);
    for (const change of changes) client.emit({ type: 'change', ...change });
    if (installer && changes.length > 0) {
      const report = changes.map(({ action, source = '' }) => [action, source] as const);
      await server.sendReport(report, scratch).catch((error) =>
        client.emit({
          type: 'warning',
          message: `the server was not told of this round: ${asSyncError(error).message}`,
        }),
      );
    }
    client.emit({ type: 'finish', exitCode: Exit.ok, changes: changes.length, bytesReceived, dryRun: client.dryRun });
  }

  /** The manifest has mostly not changed, so the last one is checked against this host while the server checks its own files. */
  private async fetchAndPlan(server: ModuleSource, holder: Directory): Promise<Planned> {
    const last = holder.stat(MANIFEST) && readManifestFile(holder);
    const guess = new Pace(this.client.runtime.signal);
    let early: Promise<Planned | undefined> | undefined;
    const planEarly = () => {
      early = last && this.plan(last, guess).catch(() => undefined);
    };
    let isCurrent = false;
    try {
      isCurrent = !(await server.fetchManifest(holder, planEarly));
    } finally {
      if (!isCurrent) guess.fail(new Error('the last manifest no longer holds'));
      await early;
    }
    return (isCurrent && (await early)) || this.plan(readManifestFile(holder), this.pace);
  }

  private async plan(content: Buffer, pace: Pace): Promise<Planned> {
    const { root, state } = this;
    const { config, runtime } = this.client;
    await pace.rest();
    const manifest = decodeManifest(content);
    const plan = root.createPlan();
    const sums = new KnownSums(state?.directory, root.volumes, 'md5', pace);
    const setsOwners = runtime.storage.identity().uid === 0;
    const planning = { root, plan, sums, pace, overlap: config.get('overlap'), setsOwners };
    return { manifest, plan, sums, changes: await planItems(manifest.items, planning) };
  }

  private async rollBack(installer: Installer): Promise<void> {
    const { emit, dryRun } = this.client;
    const plan = this.root.createPlan();
    const saved = installer.planRollback(plan);
    if (!saved) throw new SyncError(Exit.fileSelection, 'there is no round to roll back');
    try {
      if (!dryRun) await installer.commit(plan, { saved }, false);
    } finally {
      saved.close();
    }
    for (const { volume, path, after, inPlace } of plan.changes) {
      const action = inPlace ? 'change' : after ? 'upgrade' : 'remove';
      emit({ type: 'change', action, dev: volume, name: `/${path}` });
    }
    emit({ type: 'finish', exitCode: Exit.ok, changes: plan.changes.length, dryRun });
  }
}
