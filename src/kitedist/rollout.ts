import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, UsageError } from '../engine/core/errors.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { type DistEvent, type Standing, Tally } from './host-report.ts';
import { type Campaign, HostRun } from './host-run.ts';
import type { Orders } from './options.ts';
import { type Batch, batchesOf, isReversible, NOTHING_TO_ROLL_BACK, type Selected } from './selection.ts';
import { Inventory } from './source-list.ts';
import { compareDates } from './stamp.ts';
import { chooseShell } from './transports/shell.ts';

/** Takes a Distfile's entries to their hosts, several at a time. Making one checks everything, and contacts no one. */
export class Rollout {
  private readonly runs = new Map<ByteString, HostRun>();
  private readonly inventories = new Map<Batch, Promise<Inventory>>();

  constructor(
    private readonly selection: readonly Selected[],
    private readonly orders: Orders,
    private readonly runtime: Runtime,
    private readonly emit: (event: DistEvent) => void,
  ) {
    setMaxListeners(0, runtime.signal);
    const id = `${new Date().toISOString().replace(/\D/g, '').slice(0, 14)}-${randomBytes(2).toString('hex')}`;
    const campaign: Campaign = {
      orders,
      runtime,
      shell: chooseShell(orders, runtime),
      id,
      inventoryOf: (batch) => this.inventoryOf(batch),
    };
    for (const selected of selection.filter(({ hosts }) => hosts.length > 0)) {
      const batches = batchesOf(selected, orders);
      if (orders.task === 'rollback' && !batches.some(isReversible)) continue;
      for (const name of selected.hosts) {
        const run =
          this.runs.get(name.shown) ??
          new HostRun(
            name,
            new Tally(name.shown, orders.facilities, emit, orders.remoteLogging !== undefined),
            campaign,
          );
        this.runs.set(name.shown, run);
        if (run.assignments.at(-1)?.entry !== selected.entry)
          run.assignments.push({ entry: selected.entry, batches, skipsNfsCheck: name.skipsNfsCheck });
      }
    }
    if (orders.task === 'rollback' && this.runs.size === 0) throw new UsageError(NOTHING_TO_ROLL_BACK);
  }

  async run(): Promise<Standing[]> {
    const runs = [...this.runs.values()];
    const canary = this.orders.canary ?? 0;
    await this.wave(runs.slice(0, canary), () => undefined);
    const isCanaryDead = runs.some(({ tally }) => tally.errors > 0);
    await this.wave(runs.slice(canary), () => (isCanaryDead ? 'a canary failed' : undefined));
    for (const inventory of await Promise.allSettled(this.inventories.values()))
      if (inventory.status === 'fulfilled') inventory.value.close();
    return [...runs.map(({ tally }) => tally.standing), ...(await this.compareDates())];
  }

  /** Releases are switched to only when every host of the wave has come through. */
  private async wave(runs: readonly HostRun[], veto: () => ByteString | undefined): Promise<void> {
    const { maxFailures = Number.POSITIVE_INFINITY } = this.orders;
    const failures = () => [...this.runs.values()].filter(({ tally }) => tally.errors > 0).length;
    await this.inTurn(runs, async (run) => {
      const reason = this.runtime.signal.aborted
        ? 'interrupted'
        : (veto() ?? (failures() >= maxFailures ? `${maxFailures} failed before it` : undefined));
      if (reason) run.tally.mark('skipped', reason);
      else await run.run();
    });
    const isSound = ({ tally, assignments }: HostRun) =>
      (tally.errors === 0 && tally.standing.status !== 'skipped') ||
      !assignments.some(({ batches }) => batches.some(({ options }) => options.has('atomic')));
    const switches = runs.every(isSound);
    await this.inTurn(
      runs.filter(({ isStaged }) => isStaged),
      (run) => run.settle(switches),
    );
  }

  /** A slow host takes up one lane, and the rest go on. */
  private async inTurn(runs: readonly HostRun[], work: (run: HostRun) => Promise<void>): Promise<void> {
    const queue = runs.values();
    const lanes = Math.min(runs.length, this.orders.isSerial ? 1 : this.orders.parallel);
    await Promise.all(
      Array.from({ length: lanes }, async () => {
        for (const run of queue) await work(run);
      }),
    );
  }

  private inventoryOf(batch: Batch): Promise<Inventory> {
    const inventory = this.inventories.get(batch) ?? Inventory.scan(batch, this.runtime);
    this.inventories.set(batch, inventory);
    return inventory;
  }

  private async compareDates(): Promise<Standing[]> {
    const { orders, runtime } = this;
    const standings: Standing[] = [];
    for (const selected of orders.task === 'rollback' || runtime.signal.aborted ? [] : this.selection) {
      const { stamp } = selected.entry;
      if (stamp === undefined) continue;
      const tally = new Tally(stamp, orders.facilities, this.emit);
      await compareDates(selected, stamp, orders, runtime, tally).catch((error) =>
        tally.say('ferror', `LOCAL ERROR: ${asSyncError(error).message}`),
      );
      tally.finish();
      standings.push(tally.standing);
    }
    return standings;
  }
}
