import type { ByteString } from '../core/bytes.ts';
import { clock } from '../core/clock.ts';
import { cached } from '../core/once.ts';
import { settlingTime } from '../storage/stamp.ts';
import type { Stat } from '../storage/storage.ts';
import type { Database } from './database.ts';
import { addUnlistedDisk } from './mounts.ts';
import { SumTable } from './sum-table.ts';

/** A kill costs at most this much of the work. */
const SAVE_MILLISECONDS = 2000;
const UNKNOWN_DISK = 'is not in the checksum database, so its sums are not kept; run kitesyncdb --mounts';
const NO_CTIME = 'may keep no ctime, so no sum is kept for a file whose ctime is its mtime';

/** One run's view of a database's sums. */
export class SumTables {
  private readonly byAlgorithm = new Map<string, Map<number, SumTable | undefined>>();
  private readonly unlisted = new Set<number>();
  private savedAt = clock();

  private constructor(
    readonly database: Database,
    /** By device number. */
    readonly disks: Map<number, number>,
    private readonly isLax: boolean,
  ) {}

  static async open(database: Database, isLax: boolean): Promise<SumTables> {
    return new SumTables(database, await database.mountedDisks(), isLax);
  }

  /** Why no sum can be kept for the file, as the end of a sentence about its file system. */
  obstacleFor(stat: Stat): ByteString | undefined {
    if (!this.disks.has(stat.device)) return UNKNOWN_DISK;
    return stat.lacksCtime && !this.isLax ? NO_CTIME : undefined;
  }

  /** Gives a row to a device that `--mounts` cannot find, when it is first met. */
  async registerDevice({ device }: Stat): Promise<void> {
    if (this.disks.size === 0 || this.disks.has(device) || this.unlisted.has(device)) return;
    this.unlisted.add(device);
    const disk = await addUnlistedDisk(this.database, device);
    if (disk === undefined) return;
    this.disks.set(device, disk);
    for (const tables of this.byAlgorithm.values()) tables.delete(device);
  }

  /** Undefined where nothing can be stored. */
  for({ device }: Stat, algorithm: string): SumTable | undefined {
    const tables = cached(this.byAlgorithm, algorithm, () => new Map());
    return cached(tables, device, () => SumTable.of(this.database, this.disks.get(device), algorithm, this.isLax));
  }

  /** The file must have had this `stat` both before and after it was read, which began at `readAt`. */
  async store(stat: Stat, algorithm: string, sum: ByteString, readAt: number): Promise<void> {
    const table = this.for(stat, algorithm);
    if (!table?.trusts(stat) || readAt < settlingTime(stat, table.isPrecise)) return;
    table.add(stat, sum);
    if (table.unsaved >= this.database.config.batch || clock() - this.savedAt > SAVE_MILLISECONDS) await this.save();
  }

  async save(): Promise<void> {
    this.savedAt = clock();
    for (const tables of this.byAlgorithm.values()) for (const table of tables.values()) await table?.save();
  }
}
