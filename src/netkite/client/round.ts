import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { Installer } from '../../installer/installer.ts';
import type { Journal } from '../../installer/journal.ts';
import { clearScratch } from '../../installer/scratch.ts';
import type { State } from '../../installer/state.ts';
import { describePlace } from '../../installer/volumes.ts';
import { hasRule, type ModuleManifest, type RoundOutcome, type RuleCommand } from '../manifest.ts';
import { distinctCommands, runCommand } from './commands.ts';
import { Edits } from './edits.ts';
import type { RoundContext } from './events.ts';
import { History } from './history.ts';
import type { ModuleSource } from './module-source.ts';
import { TargetRoot } from './target-root.ts';

/** What a round has learned, which its report needs even if it fails. */
export interface RoundProgress {
  modules: readonly { readonly server: ModuleSource; manifest?: ModuleManifest }[];
  bytesReceived?: number;
  /** It has left out what was rolled back. */
  isHeld?: boolean;
  /** The commands that it was not allowed to run. */
  waiting?: readonly RuleCommand[];
}

/** What an upgrade and a rollback have in common. It holds the lock from start to end. */
export class Round {
  readonly pace: Pace;
  readonly installer: Installer | undefined;
  history!: History;
  /** What a kill had left, and this round has settled. */
  recovered: 'unchecked round' | 'rollback' | undefined;

  private constructor(
    readonly context: RoundContext,
    readonly state: State | undefined,
    readonly root: TargetRoot,
  ) {
    this.pace = new Pace(context.effects.runtime.signal);
    this.installer = state && new Installer(state, root.volumes, this.pace);
  }

  static async run(
    context: RoundContext,
    task: RoundOutcome['task'],
    work: (round: Round) => Promise<void>,
  ): Promise<void> {
    const { config, effects } = context;
    const state = effects.openState(config.get('state_path'));
    let root: TargetRoot | undefined;
    try {
      root = new TargetRoot(effects, config, state?.directory.path);
      const round = new Round(context, state, root);
      if (task === 'rollback') round.installer?.useReserves();
      await round.recover();
      round.history = new History(state, root.identity, !effects.dryRun);
      await work(round);
    } finally {
      root?.close();
      state?.close();
    }
  }

  /** Call before that round is undone. */
  async keepEdits(journal: Journal): Promise<void> {
    const edits = this.state && new Edits(this.state, this.root.volumes, this.pace);
    for (const place of (await edits?.find(journal)) ?? []) {
      const copy = this.context.effects.dryRun ? edits?.pathOf(place) : await edits?.keep(place);
      this.warn(`${describePlace(place)} has changed since the round; a copy goes to ${copy}`);
    }
  }

  /** `paths` are the round's modules. It rejects at the first that fails. */
  async runChecks(due: readonly RuleCommand[], paths: readonly ByteString[]): Promise<void> {
    for (const [source, command] of distinctCommands(due)) {
      const failure = await this.execute('check', [source, command], paths);
      if (failure) throw new SyncError(Exit.partial, `the check "${command}" ${failure}; the round is undone`);
    }
  }

  /** Each stays pending until it has succeeded. */
  async runCommands(due: readonly RuleCommand[], paths: readonly ByteString[]): Promise<void> {
    const { history } = this;
    const { config, effects, emit } = this.context;
    let hasFailed = false;
    for (const [source, command] of distinctCommands(due)) {
      if (!config.get('allow_run')) {
        this.warn(`"${command}" is not run, since allow_run is off; it waits for --allow-run`);
        continue;
      }
      const failure = await this.execute('run', [source, command], paths);
      const module = history.of(paths);
      if (failure) emit({ type: 'error', message: `"${command}" ${failure}; the next round runs it again` });
      else if (!effects.dryRun)
        history.update(paths, { ...module, pending: module.pending.filter(([, each]) => each !== command) });
      hasFailed ||= failure !== undefined;
    }
    if (hasFailed) throw new SyncError(Exit.partial, '');
  }

  warn(message: ByteString): void {
    this.context.emit({ type: 'warning', message });
  }

  /** Gives why it failed, if it did. */
  private async execute(
    type: 'run' | 'check',
    [source, command]: RuleCommand,
    paths: readonly ByteString[],
  ): Promise<ByteString | undefined> {
    const { config, effects, emit } = this.context;
    emit({ type, command });
    if (effects.dryRun) return undefined;
    const module = paths.find((path) => hasRule(path, source)) ?? paths[0] ?? '';
    const settings = { root: this.root.path, module, timeout: config.get('run_timeout') };
    const { output, failure } = await runCommand(command, settings, effects);
    for (const message of output) emit({ type: 'message', message });
    return failure;
  }

  private async recover(): Promise<void> {
    const { installer, state } = this;
    const { runtime, dryRun } = this.context.effects;
    const { journal, phase } = installer?.unfinished() ?? {};
    if (state && !dryRun) clearScratch(runtime.storage, state);
    if (!journal) return;
    if (dryRun) return this.warn('a round is under way or was cut short, so a real one may do otherwise');
    if (phase === 'checking') await this.keepEdits(journal);
    const outcome = installer?.recover();
    const isUnchecked = journal.hasCheck && outcome === 'undone' && phase !== 'staging';
    if (isUnchecked) this.recovered = 'unchecked round';
    else if (!journal.saves && outcome === 'completed') this.recovered = 'rollback';
    this.warn(`a round that was cut short${isUnchecked ? ' before it had passed its check' : ''} has been ${outcome}`);
  }
}
