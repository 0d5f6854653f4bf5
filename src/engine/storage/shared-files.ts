import { isRegular } from '../core/mode.ts';
import { hasSameStamp, isSettled } from './stamp.ts';
import type { File, Stat } from './storage.ts';

const LARGEST_FILE = 64 * 1024;
const CAPACITY = 32 * 1024 * 1024;
const OVERHEAD = 512;
const LIFETIME_MILLISECONDS = 10_000;

/** Small files that senders in one process have just read, for the next sender to take from memory. */
export class SharedFiles {
  private readonly byInode = new Map<bigint, { readonly stat: Stat; readonly content: Buffer }>();
  private bytes = 0;

  /** `seen` is from the sender's own scan, so any change since the file was read shows in it. */
  get(seen: Stat): Buffer | undefined {
    const known = this.byInode.get(seen.inode);
    return known && hasSameStamp(known.stat, seen) ? known.content : undefined;
  }

  wants(seen: Stat): boolean {
    return this.bytes < CAPACITY && isRegular(seen.mode) && seen.size <= LARGEST_FILE && isSettled(seen);
  }

  /** Reads the file and keeps its content, unless it is no longer as it was seen. */
  keep(seen: Stat, file: File): Buffer | undefined {
    const whole = Buffer.allocUnsafe(seen.size + 1);
    if (file.read(whole, 0, whole.length, 0) !== seen.size || !hasSameStamp(seen, file.stat())) return undefined;
    if (this.bytes === 0) setTimeout(() => this.clear(), LIFETIME_MILLISECONDS).unref();
    const content = whole.subarray(0, seen.size);
    this.byInode.set(seen.inode, { stat: seen, content });
    this.bytes += seen.size + OVERHEAD;
    return content;
  }

  private clear(): void {
    this.byInode.clear();
    this.bytes = 0;
  }
}
