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
  readonly task: RoundOutcome['task'];
  modules: readonly { readonly server: ModuleSource; manifest?: ModuleManifest }[];
  bytesReceived?: number;
  /** It has left out what was rolled back. */
  isHeld?: boolean;
  /** The commands that it was not allowed to run. */
  waiting?: readonly RuleCommand[];
}

/** What an upgrade and a rollback have in common. It holds the lock from start to end. */
export class Round {
  readonly pace = new Pace(this.context.runtime.signal);
  readonly installer = this.state && new Installer(this.state, this.root.volumes, this.pace);
  /** Extended attributes that this host has turned out not to take. */
  readonly refusedXattrs = new Set<ByteString>();
  history!: History;
  /** What a kill had left, and this round has settled. */
  recovered: 'unchecked round' | 'rollback' | undefined;

  private constructor(
    readonly context: RoundContext,
    readonly state: State | undefined,
    readonly root: TargetRoot,
    readonly progress: RoundProgress,
  ) {}

  static async run(context: RoundContext, progress: RoundProgress, work: (round: Round) => Promise<void>) {
    const state = context.openState(context.config.get('state_path'));
    let root: TargetRoot | undefined;
    try {
      root = new TargetRoot(context, state?.directory.path);
      const round = new Round(context, state, root, progress);
      if (progress.task === 'rollback') round.installer?.useReserves();
      await round.recover();
      round.history = new History(state, root.identity, !context.dryRun);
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
      const copy = this.context.dryRun ? edits?.pathOf(place) : await edits?.keep(place);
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
    const { config, dryRun, emit } = this.context;
    if (!config.get('allow_run')) this.progress.waiting = due;
    let hasFailed = false;
    for (const [source, command] of distinctCommands(due)) {
      if (!config.get('allow_run')) {
        this.warn(`"${command}" is not run, since allow_run is off; it waits for --allow-run`);
        continue;
      }
      const failure = await this.execute('run', [source, command], paths);
      const module = history.of(paths);
      if (failure) emit({ type: 'error', message: `"${command}" ${failure}; the next round runs it again` });
      else if (!dryRun)
        history.update(paths, { ...module, pending: module.pending.filter(([, each]) => each !== command) });
      hasFailed ||= failure !== undefined;
    }
    if (hasFailed) throw new SyncError(Exit.partial, '');
  }

  warn(message: ByteString): void {
    this.context.emit({ type: 'warning', message });
  }

  /** Gives why it failed, if it did. */
  private async execute(type: 'run' | 'check', [source, command]: RuleCommand, paths: readonly ByteString[]) {
    const { dryRun, emit } = this.context;
    emit({ type, command });
    if (dryRun) return undefined;
    const module = paths.find((path) => hasRule(path, source)) ?? paths[0] ?? '';
    const { output, failure } = await runCommand(command, this.root.path, module, this.context);
    for (const message of output) emit({ type: 'message', message });
    return failure;
  }

  private async recover(): Promise<void> {
    const { installer, state } = this;
    const { runtime, dryRun } = this.context;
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
