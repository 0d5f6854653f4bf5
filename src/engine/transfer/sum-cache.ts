import type { ByteString } from '../core/bytes.ts';
import type { Stat } from '../storage/storage.ts';

export type Recalled = ByteString | undefined;

/** Sums that outlive a transfer. It never throws. */
export interface SumCache {
  recall(stat: Stat, algorithm: string): Recalled | Promise<Recalled>;
  /** The file had this `stat` both before and after it was read, which began at `readAt`. */
  remember(stat: Stat, algorithm: string, sum: ByteString, readAt: number): Promise<void>;
}
