import { setMaxListeners } from 'node:events';
import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, UsageError } from '../engine/core/errors.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import type { RolloutContext } from './entry-run.ts';
import { type DistEvent, HostReport, type HostResult } from './host-report.ts';
import { HostRun } from './host-run.ts';
import { DistfileError } from './language/model.ts';
import type { KitedistSettings } from './options.ts';
import { type InstallState, planReturn, planUndo } from './releases/rollback.ts';
import { type ReleaseStatus, statusRows } from './releases/status.ts';
import {
  groupsOf,
  isAtomic,
  isReversible,
  NOTHING_TO_ROLL_BACK,
  type Selected,
  type SourceGroup,
} from './selection.ts';
import { SourceList } from './source-list.ts';
import { compareDates } from './stamp.ts';
import { chooseShell } from './transports/shell.ts';
import { ShellPool } from './transports/shell-pool.ts';

type HostWork = (run: HostRun) => Promise<void>;
type GroupWork = (runs: readonly HostRun[], refusal: ByteString | undefined) => Promise<void>;

const hasFailed = ({ report }: HostRun) => report.errors > 0;
const hasAtomicInstall = ({ entries }: HostRun) => entries.some(({ groups }) => groups.some(isAtomic));

function refuseSharedDestinations(entries: HostRun['entries']): void {
  const seen = new Set<ByteString>();
  for (const { entry, directory } of entries.flatMap(({ groups }) => groups).filter(isReversible)) {
    if (seen.has(directory))
      throw new DistfileError(entry.at, `${directory} is made of one source under atomic, not two`);
    seen.add(directory);
  }
}

/** Takes a Distfile's entries to their hosts, several at a time. Making one checks everything, and contacts no one. */
export class Rollout {
  private readonly runs = new Map<ByteString, HostRun>();
  private readonly pool: ShellPool | undefined;
  private readonly lists = new Map<SourceGroup, Promise<SourceList>>();

  constructor(
    private readonly selection: readonly Selected[],
    private readonly settings: KitedistSettings,
    private readonly runtime: Runtime,
    private readonly emit: (event: DistEvent) => void,
  ) {
    setMaxListeners(0, runtime.signal);
    this.pool = settings.task === 'status' ? new ShellPool(runtime) : undefined;
    const context: RolloutContext = {
      settings,
      runtime,
      shell: chooseShell(settings, runtime),
      pool: this.pool,
      startedAt: Date.now(),
      scan: (group) => this.scan(group),
    };
    for (const selected of selection.filter(({ hosts }) => hosts.length > 0)) {
      const groups = groupsOf(selected, settings);
      if (settings.task === 'rollback' && !groups.some(isReversible)) continue;
      if (settings.task === 'status' && !groups.some(isAtomic)) continue;
      for (const name of selected.hosts) {
        const report = new HostReport(name.shown, settings.facilities, emit, settings.remoteLogging !== undefined);
        const run = this.runs.get(name.shown) ?? new HostRun(name, report, context);
        this.runs.set(name.shown, run);
        if (run.entries.at(-1)?.entry !== selected.entry) run.entries.push({ entry: selected.entry, groups, name });
      }
    }
    if (settings.task === 'rollback' && this.runs.size === 0) throw new UsageError(NOTHING_TO_ROLL_BACK);
    for (const { entries } of this.runs.values()) refuseSharedDestinations(entries);
    const hasReleases = [...this.runs.values()].some(hasAtomicInstall);
    if (settings.task === 'status' && !hasReleases) throw new UsageError('--status needs an install with -oatomic');
    if (settings.keep && !hasReleases) throw new UsageError('--keep needs an install with -oatomic');
  }

  async run(): Promise<HostResult[]> {
    const runs = [...this.runs.values()];
    await (this.settings.task === 'rollback' ? this.rollBack(runs) : this.canariesFirst(runs, this.update));
    for (const list of await Promise.allSettled(this.lists.values()))
      if (list.status === 'fulfilled') list.value.close();
    return [...runs.map(({ report }) => report.result), ...(await this.compareDates())];
  }

  async status(): Promise<ReleaseStatus[]> {
    const runs = [...this.runs.values()];
    const states = await this.gather(runs, (run) => run.readStatus());
    this.pool?.close();
    return statusRows(
      states,
      runs.map(({ report }) => report.result),
    );
  }

  private async canariesFirst(runs: readonly HostRun[], work: GroupWork): Promise<void> {
    const canaries = runs.slice(0, this.settings.canary ?? 0);
    await work(canaries, undefined);
    await work(runs.slice(canaries.length), canaries.some(hasFailed) ? 'a canary failed' : undefined);
  }

  /** Releases are switched to only when every host of the group has come through. */
  private readonly update: GroupWork = async (runs, refusal) => {
    await this.unlessStopped(runs, refusal, (run) => run.update());
    const isSound = (run: HostRun) =>
      !(hasAtomicInstall(run) && (hasFailed(run) || run.report.result.status === 'skipped'));
    const unsound = runs.every(isSound) ? undefined : 'not every host could stage the release';
    const settle = (staged: readonly HostRun[], reason: ByteString | undefined) =>
      this.inTurn(staged, (run) => run.settle(reason ?? this.reasonToStop()));
    // Where the release has failed before it is tried first, so that running again takes it no further.
    const staged = runs.filter(({ isStaged }) => isStaged);
    const [retries, others] = [staged.filter(({ isRetry }) => isRetry), staged.filter(({ isRetry }) => !isRetry)];
    await settle(retries, unsound);
    const failed = retries.find(hasFailed);
    await settle(others, unsound ?? (failed && `the release failed again on ${failed.report.result.host}`));
  };

  private async rollBack(runs: readonly HostRun[]): Promise<void> {
    const { releaseId } = this.settings;
    const states = await this.gather(runs, (run) => run.openInstalls());
    const plan = releaseId === undefined ? planUndo(states) : planReturn(states, releaseId);
    if ('refusal' in plan) return this.inTurn(runs, (run) => run.skip(plan.refusal));
    await this.canariesFirst(runs, (group, refusal) =>
      this.unlessStopped(group, refusal, (run) => run.rollBack(plan.moves)),
    );
  }

  private async gather(runs: readonly HostRun[], read: (run: HostRun) => Promise<InstallState[]>) {
    const states = new Map<HostRun, InstallState[]>();
    await this.inTurn(runs, async (run) => void states.set(run, await read(run)));
    return runs.flatMap((run) => states.get(run) ?? []);
  }

  private unlessStopped(runs: readonly HostRun[], refusal: ByteString | undefined, work: HostWork): Promise<void> {
    return this.inTurn(runs, (run) => {
      const reason = refusal ?? this.reasonToStop();
      return reason ? run.skip(reason) : work(run);
    });
  }

  private reasonToStop(): ByteString | undefined {
    const { maxFailures } = this.settings;
    if (this.runtime.signal.aborted) return 'interrupted';
    const hasTooMany = maxFailures && [...this.runs.values()].filter(hasFailed).length >= maxFailures;
    return hasTooMany ? `${maxFailures} failed before it` : undefined;
  }

  /** A slow host takes up one slot, and the rest go on. */
  private async inTurn(runs: readonly HostRun[], work: HostWork): Promise<void> {
    const { isSerial, parallel, task } = this.settings;
    const queue = runs.values();
    const slots = Math.min(runs.length, isSerial ? 1 : (parallel ?? (task === 'status' ? 32 : 4)));
    await Promise.all(
      Array.from({ length: slots }, async () => {
        for (const run of queue) await work(run);
      }),
    );
  }

  private scan(group: SourceGroup): Promise<SourceList> {
    const list = this.lists.get(group) ?? SourceList.scan(group, this.runtime);
    this.lists.set(group, list);
    return list;
  }

  private async compareDates(): Promise<HostResult[]> {
    const { settings, runtime } = this;
    const results: HostResult[] = [];
    for (const selected of settings.task === 'rollback' || runtime.signal.aborted ? [] : this.selection) {
      const { stamp } = selected.entry;
      if (stamp === undefined) continue;
      const report = new HostReport(stamp, settings.facilities, this.emit);
      await compareDates(selected, stamp, settings, runtime, report).catch((error) =>
        report.say('ferror', `LOCAL ERROR: ${asSyncError(error).message}`),
      );
      report.finish();
      results.push(report.result);
    }
    return results;
  }
}
