import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { KnownSums } from '../../installer/known-sums.ts';
import { InstallError } from '../../installer/plan.ts';
import { withScratch } from '../../installer/scratch.ts';
import { decodeManifest, MANIFEST, type ModuleManifest, type RuleCommand } from '../manifest.ts';
import { dueCommands } from './commands.ts';
import { FetchedContents } from './contents.ts';
import { modulesOf, type RoundModule } from './history.ts';
import { mergeManifests } from './merged-manifest.ts';
import { readManifestFile } from './module-source.ts';
import { type PlannedRound, RoundPlanner } from './planner.ts';
import type { Round, RoundProgress } from './round.ts';

const NOTHING: ModuleManifest = { errors: [], warnings: [], items: [] };

interface PlannedUpgrade extends PlannedRound {
  /** One for each module, and all of them as one. */
  readonly manifests: readonly ModuleManifest[];
  readonly merged: ModuleManifest;
  readonly modules: readonly RoundModule[];
  readonly paths: readonly ByteString[];
  readonly sums: KnownSums;
  readonly checks: readonly RuleCommand[];
}

/** Installs the modules of `progress`, all or nothing. */
export class Upgrade {
  private readonly refusedXattrs = new Set<ByteString>();

  constructor(
    private readonly round: Round,
    private readonly progress: RoundProgress,
  ) {}

  async run(): Promise<void> {
    const { round } = this;
    const { effects, emit } = round.context;
    let planned = await this.fetchAndPlan();
    const { manifests, merged, paths } = planned;
    for (const message of merged.warnings) round.warn(message);
    this.progress.isHeld = this.wasRolledBack(planned);
    if (this.progress.isHeld) {
      round.warn(
        'the module is as it was when it was rolled back; a change to it, or a round without -d, installs it again',
      );
      return round.runCommands(dueCommands(merged.commands ?? [], round.history.of(paths).pending, []), paths);
    }
    this.refuseErrors(planned);

    this.progress.bytesReceived = 0;
    while (!effects.dryRun && !(await this.install(planned))) planned = await this.plan(manifests, round.pace);
    for (const change of planned.changes) emit({ type: 'change', ...change });
    for (const message of planned.warnings) round.warn(message);
    if (effects.dryRun) await round.runChecks(planned.checks, paths);
    const due = dueCommands(merged.commands ?? [], round.history.of(paths).pending, planned.changedRules);
    if (!round.context.config.get('allow_run')) this.progress.waiting = due;
    await round.runCommands(due, paths);
  }

  /** A cycling client must not undo a rollback by itself. */
  private wasRolledBack({ modules }: PlannedUpgrade): boolean {
    const { history, context } = this.round;
    if (context.config.get('idle') === 0 || history.undone?.root !== history.root) return false;
    const isAsBefore = ({ path, revision }: RoundModule) =>
      modules.some((now) => now.path === path && now.revision === revision);
    return modulesOf(history.undone).every(isAsBefore);
  }

  private refuseErrors({ manifests, merged, checks }: PlannedUpgrade): void {
    const { config, emit } = this.round.context;
    const citing = (error: ByteString) => {
      const unknown = manifests.findIndex(({ isUnknownModule, errors }) => isUnknownModule && errors.includes(error));
      return unknown < 0 ? error : `${config.modules[unknown]?.place}: ${error}`;
    };
    for (const error of merged.errors) emit({ type: 'error', message: citing(error) });
    if (merged.errors.length > 0) throw new SyncError(Exit.fileSelection, '');
    const [source, command] = checks[0] ?? [];
    if (source !== undefined && !config.get('allow_run'))
      throw new SyncError(
        Exit.partial,
        `nothing is installed, since ${source} must pass the check "${command}" and allow_run is off; give --allow-run`,
      );
  }

  /** Manifests have mostly not changed, so the last are checked against this host while the server checks its own files. */
  private async fetchAndPlan(): Promise<PlannedUpgrade> {
    const { state, pace, context } = this.round;
    const { modules } = this.progress;
    const planFor = (contents: readonly Buffer[], at: Pace) =>
      at.rest().then(() => this.plan(contents.map(decodeManifest), at));
    const holder = context.effects.dryRun ? undefined : state?.directory;
    if (!holder) {
      const contents: Buffer[] = [];
      for (const { server } of modules) contents.push(await server.readManifest());
      return planFor(contents, pace);
    }
    const nameOf = (index: number) => (index === 0 ? MANIFEST : `${MANIFEST}.${index}`);
    const readAll = () => modules.map((_, index) => readManifestFile(holder, nameOf(index)));
    const last = modules.every((_, index) => holder.stat(nameOf(index))) ? readAll() : undefined;
    const guess = new Pace(context.effects.runtime.signal);
    let early: Promise<PlannedUpgrade | undefined> | undefined;
    // If the guess fails, planning is done again and says why.
    const planEarly = () => {
      early ??= last && planFor(last, guess).catch(() => undefined);
    };
    let unchanged = 0;
    try {
      for (const [index, { server }] of modules.entries())
        if (!(await server.fetchManifest(holder, nameOf(index), planEarly))) unchanged++;
    } finally {
      if (unchanged < modules.length) guess.fail(new Error('the last manifest no longer holds'));
      await early;
    }
    return (unchanged === modules.length && (await early)) || planFor(readAll(), pace);
  }

  private async plan(manifests: readonly ModuleManifest[], pace: Pace): Promise<PlannedUpgrade> {
    const { root, state, history } = this.round;
    const { config, effects } = this.round.context;
    const modules = this.progress.modules.map((module, index) => {
      module.manifest = manifests[index] ?? NOTHING;
      const { where } = module.server;
      return { path: module.manifest.module ?? where.module, revision: module.manifest.revision, server: where };
    });
    const paths = modules.map(({ path }) => path);
    const overlap = config.get('overlap');
    const merged = mergeManifests(manifests, overlap);
    const sums = new KnownSums(state?.directory, root.volumes, 'md5', pace);
    const { storage } = effects.runtime;
    const context = {
      root,
      storage,
      sums,
      pace,
      overlap,
      refusedXattrs: this.refusedXattrs,
      wasAttributed: history.attributed(),
    };
    const planned = await new RoundPlanner(
      context,
      merged.errors.length > 0 ? NOTHING : merged,
      history.of(paths),
    ).run();
    const checks = dueCommands(merged.checks ?? [], [], planned.changedRules);
    return { ...planned, manifests, merged, modules, paths, sums, checks };
  }

  /** Gives false if it has to be planned again, without an extended attribute that this host does not take. */
  private async install(planned: PlannedUpgrade): Promise<boolean> {
    try {
      await this.commit(planned);
    } catch (error) {
      const names = planned.plan.changes.flatMap((change) => Object.keys(change.after?.xattrs ?? {}));
      const isRefused = (name: ByteString) =>
        error instanceof InstallError && error.message.includes(`: ${name}: Operation not `);
      const refused = names.find((name) => isRefused(name) && !this.refusedXattrs.has(name));
      if (refused === undefined) throw error;
      this.refusedXattrs.add(refused);
      return false;
    }
    if (this.round.state) planned.sums.save(this.round.state);
    return true;
  }

  private async commit(planned: PlannedUpgrade): Promise<void> {
    const { round, progress } = this;
    const { state, installer, history, root } = round;
    const { config, effects } = round.context;
    const { plan, paths, checks, changedRules } = planned;
    const { commands = [] } = planned.merged;
    const before = history.of(paths);
    const after = { ...planned.history, commands, pending: dueCommands(commands, before.pending, changedRules) };
    const [first, ...others] = planned.modules;
    const { changes } = plan;
    if (!installer || !first || changes.length === 0) {
      if (history.last) installer?.topUpRoom();
      return history.update(paths, after, { last: history.last });
    }

    const last = { root: history.root, ...first, others, before, commands: dueCommands(commands, [], changedRules) };
    const check = checks.length > 0 ? () => round.runChecks(checks, paths) : undefined;
    await withScratch(effects.runtime.storage, config.get('tmp_path'), state, async (scratch) => {
      await closing(new FetchedContents(scratch), async (objects) => {
        progress.bytesReceived = await objects.fetch(changes, progress.modules, root.volumes);
        await history.updateWith(paths, after, { last }, () => installer.commit(plan, { objects }, true, check));
      });
    });
  }
}
