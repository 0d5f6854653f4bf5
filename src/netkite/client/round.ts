import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { joinPath } from '../../engine/core/path.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { Installer } from '../../installer/installer.ts';
import { journalName, PHASES } from '../../installer/journal.ts';
import { KnownSums } from '../../installer/known-sums.ts';
import { InstallError } from '../../installer/plan.ts';
import { withScratch } from '../../installer/scratch.ts';
import type { State } from '../../installer/state.ts';
import { describePlace } from '../../installer/volumes.ts';
import { decodeManifest, MANIFEST, type ModuleManifest, type RuleCommand } from '../manifest.ts';
import { distinctCommands, dueCommands, runCommand } from './commands.ts';
import { FetchedContents } from './contents.ts';
import { findEdits, keepEdit } from './edits.ts';
import type { RoundContext } from './events.ts';
import { History } from './history.ts';
import { type ModuleSource, readManifestFile } from './module-source.ts';
import { type PlannedRound, RoundPlanner } from './planner.ts';
import { TargetRoot } from './target-root.ts';

/** What a round has learned, which its report needs even if it fails. */
export interface RoundProgress {
  server: ModuleSource | undefined;
  manifest?: ModuleManifest;
  bytesReceived?: number;
}

interface PlannedManifest extends PlannedRound {
  readonly manifest: ModuleManifest;
  readonly sums: KnownSums;
}

/** One upgrade, or one rollback. It holds the lock from start to end. */
export class Round {
  private readonly pace: Pace;
  private readonly installer: Installer | undefined;
  private readonly history: History;
  private readonly refusedXattrs = new Set<ByteString>();

  private constructor(
    private readonly context: RoundContext,
    private readonly progress: RoundProgress,
    private readonly state: State | undefined,
    private readonly root: TargetRoot,
  ) {
    const { runtime, dryRun } = context.effects;
    this.pace = new Pace(runtime.signal);
    this.installer = state && new Installer(state, root.volumes, this.pace);
    const recovery = dryRun ? undefined : this.installer?.recover();
    if (recovery) this.warn(`a round that was cut short has been ${recovery}`);
    if (dryRun && PHASES.some((phase) => state?.has(journalName(phase))))
      this.warn('a round is under way or was cut short, so a real one may do otherwise');
    this.history = new History(state, root.identity, !dryRun);
  }

  static async run(
    context: RoundContext,
    progress: RoundProgress,
    work: (round: Round) => Promise<void>,
  ): Promise<void> {
    const { config, effects } = context;
    const state = effects.openState(config.get('state_path'));
    let root: TargetRoot | undefined;
    try {
      root = new TargetRoot(effects, config, state?.directory.path);
      await work(new Round(context, progress, state, root));
    } finally {
      root?.close();
      state?.close();
    }
  }

  async upgrade(server: ModuleSource): Promise<void> {
    const { config, effects, emit } = this.context;
    let planned = await this.fetchAndPlan(server);
    const { manifest } = planned;
    for (const message of manifest.warnings) this.warn(message);
    const cited = manifest.isUnknownModule ? `${config.written('module').place}: ` : '';
    for (const error of manifest.errors) emit({ type: 'error', message: cited + error });
    if (manifest.errors.length > 0) throw new SyncError(Exit.fileSelection, '');

    this.progress.bytesReceived = 0;
    while (!effects.dryRun && !(await this.install(planned, server))) planned = await this.plan(manifest, this.pace);
    for (const change of planned.changes) emit({ type: 'change', ...change });
    for (const message of planned.warnings) this.warn(message);
    const path = this.pathOf(manifest);
    const due = dueCommands(manifest.commands ?? [], this.history.of(path).pending, planned.changedRules);
    await this.runCommands(due, path);
  }

  /** `serverAt` is for the report, which goes to the server of the round that is undone. */
  async rollBack(serverAt: (where: ModuleSource['where']) => ModuleSource): Promise<void> {
    const { installer, history, state, root, pace } = this;
    const { effects, emit } = this.context;
    const { last } = history;
    if (last && last.root !== history.root)
      throw new SyncError(Exit.fileSelection, 'the last round with this state_path had another dest_root');
    const [plan, present] = [root.createPlan(), root.createPlan()];
    const saved = installer?.planRollback(plan);
    if (!installer || !state || !saved) throw new SyncError(Exit.fileSelection, 'there is no round to roll back');
    this.progress.server = last && serverAt(last.server);
    const { commands, pending } = history.of(last?.path ?? '');
    const due = last ? dueCommands(commands, [...pending, ...last.commands], []) : [];
    try {
      const top = joinPath(state.directory.path, `edited/${new Date().toISOString()}`);
      for (const edit of await findEdits(state, root.volumes, (place) => present.look(place) !== undefined, pace)) {
        const copy = effects.dryRun ? top : await keepEdit(edit, top, root.volumes, effects.runtime.storage, pace);
        this.warn(`${describePlace(edit)} has changed since the round; a copy goes to ${copy}`);
      }
      const commit = () => installer.commit(plan, { saved }, false);
      if (!effects.dryRun && !last) await commit();
      else if (!effects.dryRun && last)
        await history.updateWith(
          last.path,
          { ...last.before, commands, pending: this.owed(due, last.path) },
          undefined,
          commit,
        );
    } finally {
      saved.close();
    }
    for (const { volume, path, after, inPlace } of plan.changes) {
      const action = inPlace ? 'change' : after ? 'upgrade' : 'remove';
      emit({ type: 'change', action, dev: volume, name: `/${path}` });
    }
    if (last) await this.runCommands(due, last.path);
  }

  /** The manifest has mostly not changed, so the last one is checked against this host while the server checks its own files. */
  private async fetchAndPlan(server: ModuleSource): Promise<PlannedManifest> {
    const planFor = (content: Buffer, pace: Pace) => pace.rest().then(() => this.plan(decodeManifest(content), pace));
    const { effects } = this.context;
    const holder = effects.dryRun ? undefined : this.state?.directory;
    if (!holder) return planFor(await server.readManifest(), this.pace);
    const last = holder.stat(MANIFEST) && readManifestFile(holder);
    const guess = new Pace(effects.runtime.signal);
    let early: Promise<PlannedManifest | undefined> | undefined;
    const planEarly = () => {
      early = last && planFor(last, guess).catch(() => undefined);
    };
    let isCurrent = false;
    try {
      isCurrent = !(await server.fetchManifest(holder, planEarly));
    } finally {
      if (!isCurrent) guess.fail(new Error('the last manifest no longer holds'));
      await early;
    }
    return (isCurrent && (await early)) || planFor(readManifestFile(holder), this.pace);
  }

  private async plan(manifest: ModuleManifest, pace: Pace): Promise<PlannedManifest> {
    const { root, refusedXattrs } = this;
    const { config, effects } = this.context;
    this.progress.manifest = manifest;
    const sums = new KnownSums(this.state?.directory, root.volumes, 'md5', pace);
    const { storage } = effects.runtime;
    const context = { root, storage, sums, pace, overlap: config.get('overlap'), refusedXattrs };
    return {
      manifest,
      sums,
      ...(await new RoundPlanner(context, manifest, this.history.of(this.pathOf(manifest))).run()),
    };
  }

  /** Gives false if it has to be planned again, without an extended attribute that this host does not take. */
  private async install(planned: PlannedManifest, server: ModuleSource): Promise<boolean> {
    const { state, installer, history, root } = this;
    const { config, effects } = this.context;
    const { manifest, plan, changedRules } = planned;
    const path = this.pathOf(manifest);
    const before = history.of(path);
    const { commands = [] } = manifest;
    const pending = this.owed(dueCommands(commands, before.pending, changedRules), path);
    const after = { ...planned.history, commands, pending };
    const { changes } = plan;
    try {
      await withScratch(effects.runtime.storage, config.get('tmp_path'), state, async (scratch) => {
        if (!installer || changes.length === 0) return history.update(path, after);
        const own = dueCommands(commands, [], changedRules);
        const last = { root: history.root, path, server: server.where, before, commands: own };
        const objects = new FetchedContents(scratch);
        try {
          this.progress.bytesReceived = await objects.fetch(changes, manifest, root.volumes, server);
          await history.updateWith(path, after, last, () => installer.commit(plan, { objects }, true));
        } finally {
          objects.close();
        }
      });
    } catch (error) {
      const names = changes.flatMap((change) => Object.keys(change.after?.xattrs ?? {}));
      const isRefused = (name: ByteString) =>
        error instanceof InstallError && error.message.includes(`: ${name}: Operation not `);
      const refused = names.find((name) => isRefused(name) && !this.refusedXattrs.has(name));
      if (refused === undefined) throw error;
      this.refusedXattrs.add(refused);
      return false;
    }
    if (state) planned.sums.save(state);
    return true;
  }

  /** A host that allows no commands takes on no new ones, and forgets none. */
  private owed(due: readonly RuleCommand[], path: ByteString): readonly RuleCommand[] {
    return this.context.config.get('allow_run') ? due : this.history.of(path).pending;
  }

  private async runCommands(due: readonly RuleCommand[], path: ByteString): Promise<void> {
    const { history } = this;
    const { config, effects, emit } = this.context;
    const settings = { root: this.root.path, module: path, timeout: config.get('run_timeout') };
    let hasFailed = false;
    for (const command of distinctCommands(due)) {
      if (!config.get('allow_run')) {
        this.warn(`"${command}" is not run, since allow_run is off`);
        continue;
      }
      emit({ type: 'run', command });
      if (effects.dryRun) continue;
      const { output, failure } = await runCommand(command, settings, effects);
      for (const message of output) emit({ type: 'message', message });
      const module = history.of(path);
      if (failure) emit({ type: 'error', message: `"${command}" ${failure}; the next round runs it again` });
      else history.update(path, { ...module, pending: module.pending.filter(([, each]) => each !== command) });
      hasFailed ||= failure !== undefined;
    }
    if (hasFailed) throw new SyncError(Exit.partial, '');
  }

  /** An old server does not say. */
  private pathOf({ module }: ModuleManifest): ByteString {
    return module ?? this.context.config.get('module');
  }

  private warn(message: ByteString): void {
    this.context.emit({ type: 'warning', message });
  }
}
