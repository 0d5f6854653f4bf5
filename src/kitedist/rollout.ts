import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, UsageError } from '../engine/core/errors.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { type DistEvent, HostReport, type HostResult } from './host-report.ts';
import { HostRun, type RolloutContext } from './host-run.ts';
import type { KitedistSettings } from './options.ts';
import { groupsOf, isReversible, NOTHING_TO_ROLL_BACK, type Selected, type SourceGroup } from './selection.ts';
import { SourceList } from './source-list.ts';
import { compareDates } from './stamp.ts';
import { chooseShell } from './transports/shell.ts';

/** Takes a Distfile's entries to their hosts, several at a time. Making one checks everything, and contacts no one. */
export class Rollout {
  private readonly runs = new Map<ByteString, HostRun>();
  private readonly lists = new Map<SourceGroup, Promise<SourceList>>();

  constructor(
    private readonly selection: readonly Selected[],
    private readonly settings: KitedistSettings,
    private readonly runtime: Runtime,
    private readonly emit: (event: DistEvent) => void,
  ) {
    setMaxListeners(0, runtime.signal);
    const id = `${new Date().toISOString().replace(/\D/g, '').slice(0, 14)}-${randomBytes(2).toString('hex')}`;
    const context: RolloutContext = {
      settings,
      runtime,
      shell: chooseShell(settings, runtime),
      id,
      scan: (group) => this.scan(group),
    };
    for (const selected of selection.filter(({ hosts }) => hosts.length > 0)) {
      const groups = groupsOf(selected, settings);
      if (settings.task === 'rollback' && !groups.some(isReversible)) continue;
      for (const name of selected.hosts) {
        const report = new HostReport(name.shown, settings.facilities, emit, settings.remoteLogging !== undefined);
        const run = this.runs.get(name.shown) ?? new HostRun(name, report, context);
        this.runs.set(name.shown, run);
        if (run.entries.at(-1)?.entry !== selected.entry)
          run.entries.push({ entry: selected.entry, groups, skipsNfsCheck: name.skipsNfsCheck });
      }
    }
    if (settings.task === 'rollback' && this.runs.size === 0) throw new UsageError(NOTHING_TO_ROLL_BACK);
  }

  async run(): Promise<HostResult[]> {
    const runs = [...this.runs.values()];
    const canary = this.settings.canary ?? 0;
    await this.runGroup(runs.slice(0, canary), () => undefined);
    const hasCanaryFailed = runs.some(({ report }) => report.errors > 0);
    await this.runGroup(runs.slice(canary), () => (hasCanaryFailed ? 'a canary failed' : undefined));
    for (const list of await Promise.allSettled(this.lists.values()))
      if (list.status === 'fulfilled') list.value.close();
    return [...runs.map(({ report }) => report.result), ...(await this.compareDates())];
  }

  /** Releases are switched to only when every host of the group has come through. */
  private async runGroup(runs: readonly HostRun[], reasonToSkip: () => ByteString | undefined): Promise<void> {
    const { maxFailures = Number.POSITIVE_INFINITY } = this.settings;
    const failures = () => [...this.runs.values()].filter(({ report }) => report.errors > 0).length;
    await this.inTurn(runs, async (run) => {
      const reason = this.runtime.signal.aborted
        ? 'interrupted'
        : (reasonToSkip() ?? (failures() >= maxFailures ? `${maxFailures} failed before it` : undefined));
      if (reason) run.report.mark('skipped', reason);
      else await run.run();
    });
    const isSound = ({ report, entries }: HostRun) =>
      (report.errors === 0 && report.result.status !== 'skipped') ||
      !entries.some(({ groups }) => groups.some(({ options }) => options.has('atomic')));
    const switches = runs.every(isSound);
    await this.inTurn(
      runs.filter(({ isStaged }) => isStaged),
      (run) => run.settle(switches),
    );
  }

  /** A slow host takes up one slot, and the rest go on. */
  private async inTurn(runs: readonly HostRun[], work: (run: HostRun) => Promise<void>): Promise<void> {
    const queue = runs.values();
    const slots = Math.min(runs.length, this.settings.isSerial ? 1 : this.settings.parallel);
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
