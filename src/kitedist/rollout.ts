import { setMaxListeners } from 'node:events';
import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, UsageError } from '../engine/core/errors.ts';
import { cached } from '../engine/core/once.ts';
import { eachOf } from '../engine/core/together.ts';
import { withSharedLogins } from '../engine/logins/pool.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { isVerified, type RolloutContext } from './entry-run.ts';
import { type DistEvent, HostReport, type HostResult } from './host-report.ts';
import { HostRun } from './host-run.ts';
import { DistfileError } from './language/model.ts';
import type { KitedistSettings } from './options.ts';
import { RolloutOrder } from './releases/order.ts';
import { planReturn, planUndo } from './releases/rollback.ts';
import { type ReleaseStatus, statusRows } from './releases/status.ts';
import { groupsOf, isAtomic, isReversible, NO_ROLLBACK, type Selected, type SourceGroup } from './selection.ts';
import { SourceList } from './source-list.ts';
import { compareDates } from './stamp.ts';
import { chooseShell, HostShell } from './transports/shell.ts';
import { ShellPool } from './transports/shell-pool.ts';

type HostWork = (run: HostRun) => Promise<void>;
type GroupWork = (runs: readonly HostRun[], refusal: ByteString | undefined) => Promise<void>;

const hasFailed = ({ report }: HostRun) => report.errors > 0;
const resultOf = ({ report }: HostRun) => report.result;
const hasAtomicInstall = ({ groups }: HostRun) => groups.some(isAtomic);
const hasReleases = ({ groups }: HostRun) => groups.some(isReversible);
const checkedEntries = ({ entries }: HostRun) =>
  entries.flatMap(({ entry, groups }) => (entry.healthchecks.length > 0 && !groups.every(isVerified) ? entry : []));

/** Why no release may go live, if some host that is to have one has not come through. */
function reasonNotToSwitch(runs: readonly HostRun[]): ByteString | undefined {
  const lacking = runs.filter((run) => hasReleases(run) && (hasFailed(run) || run.report.result.status === 'skipped'));
  const blamed = lacking.find(hasFailed) ?? lacking[0];
  return blamed && `the release is not ready on ${blamed.report.result.host}`;
}

function reasonAfter(first: readonly HostRun[]): ByteString | undefined {
  const failed = first.find(hasFailed);
  return failed && (failed.isRetry ? `the release failed again on ${failed.report.result.host}` : 'a canary failed');
}

function refuseSharedDestinations({ groups }: HostRun): void {
  const seen = new Set<ByteString>();
  for (const { entry, directory } of groups.filter(isReversible)) {
    if (seen.has(directory))
      throw new DistfileError(entry.at, `${directory} is made of one source under atomic, not two`);
    seen.add(directory);
  }
}

/** Takes a Distfile's entries to their hosts, several at a time. Making one checks everything, and contacts no one. */
export class Rollout {
  private readonly runs: readonly HostRun[];
  /** For a task that asks each host only a short question. */
  private readonly pool = this.settings.task === 'status' ? new ShellPool(this.runtime) : undefined;
  /** 0 for no limit. */
  private readonly maxFailures: number;
  private readonly lists = new Map<SourceGroup, Promise<SourceList>>();

  constructor(
    private readonly selection: readonly Selected[],
    private readonly settings: KitedistSettings,
    private readonly runtime: Runtime,
    private readonly emit: (event: DistEvent) => void,
  ) {
    setMaxListeners(0, runtime.signal);
    const shell = chooseShell(settings, runtime);
    const context: RolloutContext = {
      settings,
      runtime,
      shellOn: (name) => new HostShell(name, shell, runtime, settings.timeout, this.pool),
      order: new RolloutOrder(),
      scan: (group) => cached(this.lists, group, () => SourceList.scan(group, runtime)),
    };
    const byHost = new Map<ByteString, HostRun>();
    for (const selected of selection.filter(({ hosts }) => hosts.length > 0)) {
      const groups = groupsOf(selected, settings);
      if (settings.task === 'rollback' && !groups.some(isReversible)) continue;
      if (settings.task === 'status' && !groups.some(isAtomic)) continue;
      for (const name of selected.hosts) {
        const report = new HostReport(name.shown, settings, emit);
        const run = cached(byHost, name.shown, () => new HostRun(name, report, context));
        if (run.entries.at(-1)?.entry !== selected.entry) run.entries.push({ entry: selected.entry, groups, name });
      }
    }
    this.runs = [...byHost.values()];
    const { runs } = this;
    if (settings.task === 'rollback' && runs.length === 0) throw new UsageError(NO_ROLLBACK);
    runs.forEach(refuseSharedDestinations);
    const hasAtomic = runs.some(hasAtomicInstall);
    if (settings.task === 'status' && !hasAtomic) throw new UsageError('--status needs an install with -oatomic');
    if (settings.keep && !hasAtomic) throw new UsageError('--keep needs an install with -oatomic');
    const isChecked = !settings.task && runs.some((run) => checkedEntries(run).length > 0);
    this.maxFailures = settings.maxFailures ?? (isChecked ? 1 : 0);
  }

  async run(): Promise<HostResult[]> {
    const { runs } = this;
    await withSharedLogins(this.runtime, () =>
      this.settings.task === 'rollback' ? this.rollBack(runs) : this.push(runs),
    );
    for (const list of await Promise.allSettled(this.lists.values()))
      if (list.status === 'fulfilled') list.value.close();
    return [...runs.map(resultOf), ...(await this.compareDates())];
  }

  async status(): Promise<ReleaseStatus[]> {
    const { runs } = this;
    const read = () => this.inTurn(runs, (run) => run.readStatus());
    // Each install is read by one command, and a single command is quicker in a login of its own.
    const hasSeveral = ({ groups }: HostRun) => groups.filter(isAtomic).length > 1;
    await (runs.some(hasSeveral) ? withSharedLogins(this.runtime, read) : read());
    this.pool?.close();
    const states = runs.flatMap((run) => run.statesOf(isAtomic));
    return statusRows(states, runs.map(resultOf));
  }

  /** Every host stages its releases before anything goes live. Then the canaries go through all the rest. */
  private async push(runs: readonly HostRun[]): Promise<void> {
    const first = this.canariesOf(runs);
    await this.canariesFirst(first.filter(hasReleases), runs.filter(hasReleases), (group, refusal) =>
      this.unlessStopped(group, refusal, (run) => run.stage(first.length > 0)),
    );
    await this.runOnce(runs);
    await this.canariesFirst(this.canariesOf(runs), runs, async (group, refusal) => {
      await this.unlessStopped(group, refusal, (run) => run.update());
      const unready = reasonNotToSwitch(runs);
      // Where the release has failed before it is tried first, so that running again takes it no further.
      const retries = group.filter(({ isRetry, isStaged }) => isRetry && isStaged);
      await this.canariesFirst(retries, group, (staged, failure) =>
        this.unlessStopped(staged, unready ?? failure, (run) => run.switch()),
      );
    });
  }

  /** With no --canary, one host of each entry that has a health check: where it can, one that has something to try. */
  private canariesOf(runs: readonly HostRun[]): HostRun[] {
    const { canary, task } = this.settings;
    if (canary !== undefined || task) return runs.slice(0, canary ?? 0);
    const canaries = [...new Set(runs.flatMap(checkedEntries))].flatMap((entry) => {
      const hosts = runs.filter((run) => checkedEntries(run).includes(entry));
      const staged = hosts.filter((run) => run.hasStaged(entry));
      return staged.find(({ isRetry }) => isRetry) ?? staged[0] ?? hosts[0] ?? [];
    });
    return [...new Set(canaries)];
  }

  /** `once` runs on the first host of an install, unless its release has gone live somewhere already. */
  private async runOnce(runs: readonly HostRun[]): Promise<void> {
    const groups = new Set(runs.flatMap((run) => run.groups));
    for (const group of [...groups].filter((each) => isReversible(each) && each.entry.once.length > 0)) {
      if (reasonNotToSwitch(runs) ?? this.reasonToStop()) return;
      const run = runs.find((each) => each.stagingOf(group));
      const staging = run?.stagingOf(group);
      if (staging && !runs.some((each) => each.stagingOf(group)?.wasLive)) await run?.runOnce(staging);
    }
  }

  private async rollBack(runs: readonly HostRun[]): Promise<void> {
    const { releaseId } = this.settings;
    await this.inTurn(runs, (run) => run.openInstalls());
    const states = runs.flatMap((run) => run.statesOf(isReversible));
    const plan = releaseId === undefined ? planUndo(states) : planReturn(states, releaseId);
    if ('refusal' in plan) return this.inTurn(runs, (run) => run.skip(plan.refusal));
    await this.canariesFirst(this.canariesOf(runs), runs, (group, refusal) =>
      this.unlessStopped(group, refusal, (run) => run.rollBack(plan.moves)),
    );
  }

  private async canariesFirst(canaries: readonly HostRun[], runs: readonly HostRun[], work: GroupWork): Promise<void> {
    const others = runs.filter((run) => !canaries.includes(run));
    await work(canaries, undefined);
    await work(others, reasonAfter(canaries));
  }

  private unlessStopped(runs: readonly HostRun[], refusal: ByteString | undefined, work: HostWork): Promise<void> {
    return this.inTurn(runs, async (run) => {
      if (run.isEnded) return;
      const reason = refusal ?? this.reasonToStop();
      return reason ? run.skip(reason) : work(run);
    });
  }

  private reasonToStop(): ByteString | undefined {
    const { maxFailures } = this;
    if (this.runtime.signal.aborted) return 'interrupted';
    const failed = maxFailures > 0 ? this.runs.filter(hasFailed) : [];
    if (failed.length < (maxFailures || 1)) return undefined;
    return `${maxFailures === 1 ? failed[0]?.report.result.host : maxFailures} failed before it`;
  }

  /** A slow host takes up one slot, and the rest go on. */
  private inTurn(runs: readonly HostRun[], work: HostWork): Promise<void> {
    const { isSerial, parallel, task } = this.settings;
    return eachOf(runs, isSerial ? 1 : (parallel ?? (task === 'status' ? 32 : 4)), work);
  }

  private async compareDates(): Promise<HostResult[]> {
    const { settings, runtime } = this;
    const results: HostResult[] = [];
    for (const selected of settings.task === 'rollback' || runtime.signal.aborted ? [] : this.selection) {
      const { stamp } = selected.entry;
      if (stamp === undefined) continue;
      const report = new HostReport(stamp, settings, this.emit);
      await compareDates(selected, stamp, settings, runtime, report).catch((error) =>
        report.say('ferror', `LOCAL ERROR: ${asSyncError(error).message}`),
      );
      report.finish();
      results.push(report.result);
    }
    return results;
  }
}
