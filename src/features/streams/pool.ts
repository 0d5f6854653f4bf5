import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError, SyncError } from '../../engine/core/errors.ts';
import type { Statistics, TransferEvent } from '../../engine/core/events.ts';
import { together } from '../../engine/core/together.ts';
import { isRefusal, isWorthRetrying } from '../../engine/logins/retry-policy.ts';
import { harmOfSecondPass } from '../../engine/options/second-pass.ts';
import type { Result } from '../../engine/session/runtime.ts';
import { derived, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';
import type { Connection } from '../../engine/transfer/connection/connection.ts';
import type { Context } from '../../engine/transfer/context.ts';
import type { CombinedReport } from './report.ts';

/** A file costs about as much time as this many bytes, whatever its size. */
const OVERHEAD_BYTES = 16 * 1024;
const KIB = 1024;
const MAX_HELD_LINES = 100;
const KEEP_ALIVE_MILLISECONDS = 200;

/** Runs one further connection, within its share of --bwlimit. */
export type Connect = (transfer: Transfer) => Promise<Result>;

/** A connection has not done its work, and another may. */
class Dropped extends SyncError {
  constructor(
    { exitCode }: SyncError,
    reason: ByteString,
    readonly wasRefused: boolean,
  ) {
    super(exitCode, reason);
  }
}

/** The largest first, each to the share that is lightest so far. A share keeps the order of `items`. */
export function shareBySize<T>(items: readonly T[], count: number, sizeOf: (item: T) => number): T[][] {
  const loads = new Array<number>(Math.min(count, items.length)).fill(0);
  const places = new Map<T, number>();
  for (const item of items.toSorted((a, b) => sizeOf(b) - sizeOf(a))) {
    const lightest = loads.indexOf(Math.min(...loads));
    loads[lightest] = (loads[lightest] ?? 0) + sizeOf(item) + OVERHEAD_BYTES;
    places.set(item, lightest);
  }
  return loads.map((_, place) => items.filter((item) => places.get(item) === place));
}

/** Keeps a connection that has nothing to say from timing out. */
export function keepingAlive<T>(connection: Connection, work: Promise<T>): Promise<T> {
  const timer = setInterval(connection.keepAlive, KEEP_ALIVE_MILLISECONDS);
  connection.keepAlive();
  return work.finally(() => clearInterval(timer));
}

/** The connections that carry file data for the first. */
export class StreamPool {
  /** How many may run at once. It falls as they fail. */
  width: number;

  constructor(
    private readonly context: Context,
    private readonly report: CombinedReport,
    private readonly next: RunTransfer,
  ) {
    const { streams, bandwidthLimit } = context.settings;
    this.width = Math.min(streams, Math.ceil(bandwidthLimit / KIB) || streams);
  }

  /** Has the items carried, sharing out again those of a connection that fails. Gives those that none could carry. */
  async carry<T>(
    items: readonly T[],
    sizeOf: (item: T) => number,
    carryShare: (share: T[], connect: Connect) => Promise<unknown>,
  ): Promise<readonly T[]> {
    let left = items;
    while (left.length > 0 && this.width > 0) {
      const shares = shareBySize(left, this.width, sizeOf);
      const failures: Dropped[] = [];
      const dropped = new Set<T>();
      const stopper = new AbortController();
      const connect: Connect = (transfer) => this.connect(transfer, shares.length, stopper.signal);
      const attempt = (share: T[]) =>
        carryShare(share, connect).catch((failure) => {
          if (!(failure instanceof Dropped)) throw failure;
          failures.push(failure);
          for (const item of share) dropped.add(item);
        });
      await together(shares.map(attempt), (error) => stopper.abort(error));
      left = left.filter((item) => dropped.has(item));
      const isFull = failures.some(({ wasRefused }) => wasRefused);
      this.width = Math.min(this.width, (isFull ? shares.length : this.width) - failures.length);
      const [first] = failures;
      const what = `${failures.length} of ${shares.length} connections ${first?.wasRefused ? 'refused' : 'lost'}`;
      if (first) this.context.warn(`rsync: --streams: ${what} (${first.message}); going on without`);
    }
    return left;
  }

  private async connect(given: Transfer, sharers: number, stop: AbortSignal): Promise<Result> {
    const { context, report } = this;
    const { settings } = context;
    const bandwidthLimit = Math.floor(settings.bandwidthLimit / sharers / KIB) * KIB || settings.bandwidthLimit;
    const signal = AbortSignal.any([given.signal, stop]);
    const exchange: Transfer['exchange'] = async (channel, usual) => {
      await (given.exchange?.(channel, usual) ?? usual());
      // A file that could not be read holds back the first connection's late deletion.
      context.outcome.addPeerErrors(channel.context.outcome.ioErrors);
    };
    const transfer = {
      ...derived(given, { bandwidthLimit, capturesErrors: true, motd: false }),
      signal,
      exchange,
    };
    // What a connection says before its first file matters only if it turns out to work.
    const held: TransferEvent[] = [];
    const release = () => held.splice(0).forEach(report.handle);
    let statistics: Readonly<Statistics> | undefined;
    let hasBegun = false;
    let isFinal = false;
    let complaint = '';
    try {
      const result = await this.next(transfer, (event) => {
        if (event.type === 'started') statistics = event.statistics;
        if (event.type === 'peer-text' && event.stream === 'error') {
          isFinal ||= isRefusal(event.text);
          complaint ||= event.text.trim();
        }
        hasBegun ||= event.type === 'item';
        if (held.push(event) > MAX_HELD_LINES || hasBegun) release();
      });
      release();
      if (result.exitCode !== 0) context.outcome.addPeerExit(result.exitCode);
      return result;
    } catch (failure) {
      signal.throwIfAborted();
      const error = asSyncError(failure);
      // A further connection deletes nothing, so files that it has moved are in no danger.
      if (hasBegun && (isFinal || !isWorthRetrying(error, true) || harmOfSecondPass(settings, 'moved'))) throw failure;
      throw new Dropped(error, (!hasBegun && complaint) || error.message || 'the other end stopped', !hasBegun);
    } finally {
      if (statistics) report.addTraffic(statistics);
    }
  }
}
