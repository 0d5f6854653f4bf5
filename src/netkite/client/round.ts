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
import type { Config } from '../config.ts';
import { decodeManifest, MANIFEST, type Manifest } from '../manifest.ts';
import { Remote, readManifestFile } from './module-source.ts';
import { type Deed, planItems } from './planner.ts';
import { Site } from './target-root.ts';

export type RoundEvent =
  | ({ readonly type: 'change' } & Deed)
  | { readonly type: 'warning' | 'error'; readonly message: ByteString }
  | {
      readonly type: 'finish';
      readonly exitCode: number;
      readonly changes: number;
      readonly bytesReceived?: number;
      readonly dryRun: boolean;
    };

export interface Client {
  readonly config: Config;
  readonly runtime: Runtime;
  readonly dryRun: boolean;
  emit(event: RoundEvent): void;
}

interface Planned {
  readonly manifest: Manifest;
  readonly plan: Plan;
  readonly sums: KnownSums;
  readonly deeds: readonly Deed[];
}

/** One visit to the server, or one rollback. It holds the lock from start to end; a dry run takes none and writes nothing. */
export class Round {
  private readonly state: State | undefined;
  private readonly site: Site;
  private readonly pace: Pace;

  private constructor(
    private readonly client: Client,
    needsState: boolean,
  ) {
    const { config, runtime, dryRun } = client;
    this.pace = new Pace(runtime.signal);
    this.state = needsState ? State.claim(runtime.storage, config.get('state_path')) : undefined;
    try {
      this.site = new Site(runtime.storage, config, this.state?.directory.path, dryRun);
    } catch (error) {
      this.state?.close();
      throw error;
    }
  }

  static async run(client: Client, task: 'upgrade' | 'rollback'): Promise<void> {
    const round = new Round(client, !client.dryRun || task === 'rollback');
    const { state, site, pace } = round;
    try {
      const installer = state && new Installer(state, site.volumes, pace);
      const recovery = client.dryRun ? undefined : installer?.recover();
      if (recovery) client.emit({ type: 'warning', message: `a round that was cut short has been ${recovery}` });
      if (installer && task === 'rollback') await round.rollBack(installer);
      else
        await withScratch(client.runtime.storage, client.config.get('tmp_path'), state, (scratch) =>
          round.upgrade(installer, scratch),
        );
    } finally {
      site.close();
      state?.close();
    }
  }

  private async upgrade(installer: Installer | undefined, scratch: Directory): Promise<void> {
    const { client, state, site } = this;
    const remote = new Remote(client.config, client.runtime);
    const { manifest, plan, sums, deeds } = await this.fetchAndPlan(remote, state?.directory ?? scratch);
    for (const message of manifest.warnings) client.emit({ type: 'warning', message });
    const cited = manifest.isUnknownModule ? `${client.config.written('module').place}: ` : '';
    for (const error of manifest.errors) client.emit({ type: 'error', message: cited + error });
    if (manifest.errors.length > 0) throw new SyncError(Exit.fileSelection, '');

    const bytesReceived = installer
      ? await fetchObjects(plan.changes, site.volumes, remote, scratch, remote.runtime)
      : 0;
    await installer?.commit(plan, { objects: scratch }, true);
    if (state) sums.save(state);
    for (const deed of deeds) client.emit({ type: 'change', ...deed });
    if (installer && deeds.length > 0) {
      const report = deeds.map(({ action, source = '' }) => [action, source] as const);
      await remote.sendReport(report, scratch).catch((error) =>
        client.emit({
          type: 'warning',
          message: `the server was not told of this round: ${asSyncError(error).message}`,
        }),
      );
    }
    client.emit({ type: 'finish', exitCode: Exit.ok, changes: deeds.length, bytesReceived, dryRun: client.dryRun });
  }

  /** The manifest has mostly not changed, so the last one is checked against this host while the server checks its own files. */
  private async fetchAndPlan(remote: Remote, holder: Directory): Promise<Planned> {
    const last = holder.stat(MANIFEST) && readManifestFile(holder);
    const guess = new Pace(this.client.runtime.signal);
    let early: Promise<Planned | undefined> | undefined;
    const planEarly = () => {
      early = last && this.plan(last, guess).catch(() => undefined);
    };
    let isCurrent = false;
    try {
      isCurrent = !(await remote.fetchManifest(holder, planEarly));
    } finally {
      if (!isCurrent) guess.fail(new Error('the last manifest no longer holds'));
      await early;
    }
    return (isCurrent && (await early)) || this.plan(readManifestFile(holder), this.pace);
  }

  private async plan(content: Buffer, pace: Pace): Promise<Planned> {
    const { site, state } = this;
    const { config, runtime } = this.client;
    await pace.rest();
    const manifest = decodeManifest(content);
    const plan = site.createPlan();
    const sums = new KnownSums(state?.directory, site.volumes, 'md5', pace);
    const planning = {
      site,
      plan,
      sums,
      pace,
      overlap: config.get('overlap'),
      setsOwners: runtime.storage.identity().uid === 0,
    };
    return { manifest, plan, sums, deeds: await planItems(manifest.items, planning) };
  }

  private async rollBack(installer: Installer): Promise<void> {
    const { emit, dryRun } = this.client;
    const plan = this.site.createPlan();
    const saved = installer.planRollback(plan);
    if (!saved) throw new SyncError(Exit.fileSelection, 'there is no round to roll back');
    try {
      if (!dryRun) await installer.commit(plan, { saved }, false);
    } finally {
      saved.close();
    }
    for (const { volume, path, after, inPlace } of plan.changes) {
      emit({
        type: 'change',
        action: inPlace ? 'change' : after ? 'upgrade' : 'remove',
        dev: volume,
        name: `/${path}`,
      });
    }
    emit({ type: 'finish', exitCode: Exit.ok, changes: plan.changes.length, dryRun });
  }
}
