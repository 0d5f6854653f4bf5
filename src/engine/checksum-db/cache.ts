import type { ByteString } from '../core/bytes.ts';
import { asSyncError } from '../core/errors.ts';
import { checksumLength } from '../delta/hashers.ts';
import type { Stat } from '../storage/storage.ts';
import type { Recalled, SumCache } from '../transfer/sum-cache.ts';
import type { Database } from './database.ts';
import type { StoredSum } from './sum-table.ts';
import { SumTables } from './sum-tables.ts';

/** A database as a transfer uses it: whatever goes wrong, there is one warning, and sums are computed. */
export class TolerantCache implements SumCache {
  private tables: SumTables | undefined;
  private isWritable = true;
  private hasWarned = false;

  constructor(private readonly warn: (message: ByteString) => void) {}

  /** Gives whether the database can be used. */
  async open(database: Promise<Database>, isLax: boolean): Promise<boolean> {
    this.tables = await database.then((opened) => SumTables.open(opened, isLax)).catch(this.giveUp);
    return this.tables !== undefined;
  }

  recall(stat: Stat, algorithm: string): Recalled | Promise<Recalled> {
    const stored = this.tables?.for(stat, algorithm)?.find(stat);
    // A damaged row must not put a sum of another length on the wire.
    const current = (found: StoredSum | undefined) =>
      found?.isCurrent && found.sum.length === checksumLength(algorithm) ? found.sum : undefined;
    return stored instanceof Promise ? stored.then(current, this.giveUp) : current(stored);
  }

  async remember(stat: Stat, algorithm: string, sum: ByteString, readAt: number): Promise<void> {
    if (this.isWritable) await this.tables?.registerDevice(stat).catch(this.stopWriting);
    const obstacle = this.tables?.obstacleFor(stat);
    if (obstacle) this.warnOnce(`device ${stat.device} ${obstacle}`);
    const stored = await Promise.resolve(this.tables?.for(stat, algorithm)?.find(stat)).catch(this.giveUp);
    // That may be the only sign of damage, which is for kitesyncdb to report or accept.
    if (stored?.shouldHold && stored.sum !== sum && stored.sum.length === sum.length) return;
    if (this.isWritable) await this.tables?.store(stat, algorithm, sum, readAt).catch(this.stopWriting);
  }

  async save(): Promise<void> {
    if (this.isWritable) await this.tables?.save().catch(this.stopWriting);
  }

  private readonly giveUp = (error: unknown): undefined => {
    this.tables = undefined;
    this.warnOnce(`${asSyncError(error).message}; sums will be computed`);
  };

  private readonly stopWriting = (error: unknown): void => {
    this.isWritable = false;
    this.warnOnce(`${asSyncError(error).message}; new sums will not be kept`);
  };

  private warnOnce(message: ByteString): void {
    if (!this.hasWarned) this.warn(message);
    this.hasWarned = true;
  }
}
