import type { ByteString } from '../core/bytes.ts';
import { clock } from '../core/clock.ts';
import { isSettled } from '../storage/stamp.ts';
import type { Stat } from '../storage/storage.ts';
import type { Database } from './database.ts';
import { Shelf } from './shelf.ts';

/** A kill costs at most this much of the work. */
const SAVE_MILLISECONDS = 2000;

/** One run's view of a database's sums. */
export class Shelves {
  private readonly byAlgorithm = new Map<string, Map<number, Shelf | undefined>>();
  private savedAt = clock();

  private constructor(
    readonly database: Database,
    /** By device number. */
    readonly disks: ReadonlyMap<number, number>,
    private readonly isLax: boolean,
  ) {}

  static async open(database: Database, isLax: boolean): Promise<Shelves> {
    return new Shelves(database, await database.mountedDisks(), isLax);
  }

  /** Undefined where nothing can be stored. */
  for({ device }: Stat, algorithm: string): Shelf | undefined {
    const shelves = this.byAlgorithm.get(algorithm) ?? new Map<number, Shelf | undefined>();
    if (!shelves.has(device)) {
      this.byAlgorithm.set(algorithm, shelves);
      const disk = this.disks.get(device);
      shelves.set(device, disk === undefined ? undefined : Shelf.of(this.database, disk, algorithm, this.isLax));
    }
    return shelves.get(device);
  }

  /** The file must have had this `stat` both before and after it was read, which began at `readAt`. */
  async store(stat: Stat, algorithm: string, sum: ByteString, readAt: number): Promise<void> {
    const shelf = this.for(stat, algorithm);
    if (!shelf || !isSettled(stat, readAt, shelf.isPrecise)) return;
    shelf.add(stat, sum);
    if (shelf.unsaved >= this.database.config.batch || clock() - this.savedAt > SAVE_MILLISECONDS) await this.save();
  }

  async save(): Promise<void> {
    this.savedAt = clock();
    for (const shelves of this.byAlgorithm.values()) for (const shelf of shelves.values()) await shelf?.save();
  }
}

export const UNKNOWN_DISK = 'is not in the checksum database, so its sums are not kept; run kitesyncdb --mounts';
