import { clock } from '../core/clock.ts';
import { UsageError } from '../core/errors.ts';
import { bestEffort } from '../storage/error.ts';
import { hasSameStamp } from '../storage/stamp.ts';
import type { Stat } from '../storage/storage.ts';
import type { Channel } from '../transfer/connection/channel.ts';
import { canRecurseIncrementally } from '../transfer/connection/handshake.ts';
import type { Context } from '../transfer/context.ts';
import { Scanner } from '../transfer/sender/scan/scanner.ts';
import { selectionOf, type Transfer } from './transfer.ts';

/** A longer login may have waited for a person, who may have changed the source meanwhile. */
const FRESH_MILLISECONDS = 2000;

/** A push's scan, begun while the remote shell logs in, on the guess that the handshake will go as it usually does. */
export class EarlyScan {
  private readonly startedAt = clock();
  private readonly stamps: readonly (Stat | undefined)[];
  private readonly incremental: boolean;
  private readonly scanner: Scanner;

  private constructor(
    private readonly transfer: Transfer,
    private readonly context: Context,
  ) {
    this.stamps = this.lookAtSources();
    this.incremental = canRecurseIncrementally(transfer.end.settings, 'receiver');
    const { incremental } = this;
    this.scanner = new Scanner(context, { ...selectionOf(transfer), incremental, local: false, omitImplied: false });
    this.scanner.begin();
  }

  /** Undefined where the scan needs something from the peer, or an extra has a say in it. */
  static begin(transfer: Transfer, context: Context): EarlyScan | undefined {
    const { checksum, charset, filesFrom, shard, watch } = context.settings;
    const needsPeer = checksum || charset !== undefined || filesFrom?.remote;
    if (context.side !== 'sender' || needsPeer || shard || watch || transfer.lists || transfer.exchange)
      return undefined;
    try {
      return new EarlyScan(transfer, context);
    } catch (error) {
      // It comes again when the peer can be told.
      if (error instanceof UsageError) return undefined;
      throw error;
    }
  }

  /** Undefined if the guess was wrong, or what it has read may be stale: a shell's script may mount the source. */
  async take({ protocol, agreement }: Channel): Promise<Scanner | undefined> {
    const isGuessed = protocol >= 30 && agreement.dialect.incremental === this.incremental;
    const isSame = (stat: Stat | undefined, at: number) => stat && hasSameStamp(stat, this.stamps[at]);
    if (isGuessed && clock() - this.startedAt < FRESH_MILLISECONDS && this.lookAtSources().every(isSame))
      return this.scanner;
    await this.close();
    return undefined;
  }

  close(): Promise<void> {
    return this.scanner.close();
  }

  private lookAtSources(): (Stat | undefined)[] {
    const { source, home } = this.context.paths;
    return this.transfer.route.sources.map((path) =>
      bestEffort(() => source.at(home, path, (directory, name) => directory.stat(name))),
    );
  }
}
