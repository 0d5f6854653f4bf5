import type { ByteString } from '../core/bytes.ts';
import type { Hasher } from '../delta/hashers.ts';
import { bestEffortSoon } from '../storage/error.ts';
import { readRangeBy } from '../storage/files/read-range.ts';
import { type Eventually, Io } from '../storage/io.ts';
import { hasSameStamp } from '../storage/stamp.ts';
import type { File, Stat } from '../storage/storage.ts';
import { returnBuffer, takeBuffer } from './buffers.ts';
import type { Context } from './context.ts';
import type { Recalled, SumCache } from './sum-cache.ts';

type Surroundings = Pick<Context, 'pace' | 'settings' | 'sums'> & { readonly io?: Io };

/** Computes whole-file sums, or takes them from the run's cache. Jobs may share one. */
export class FileHasher {
  private readonly io: Io;
  /** The hasher has one state, so files that need several reads take turns. */
  private latest: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly hasher: Hasher,
    readonly algorithm: string,
    private readonly context: Surroundings,
  ) {
    this.io = context.io ?? new Io();
  }

  /** The sum of the first `size` bytes. A cached file's costs no promise. */
  sum(open: () => Eventually<File>, size: number, stat?: Stat): Eventually<ByteString> {
    const cache = stat?.size === size ? this.context.sums : undefined;
    const known = stat && cache?.recall(stat, this.algorithm);
    return typeof known === 'string' ? known : this.compute(open, size, cache, known);
  }

  private async compute(open: () => Eventually<File>, size: number, cache?: SumCache, known?: Promise<Recalled>) {
    const recalled = known && (await known);
    if (recalled !== undefined) return recalled;
    const file = await open();
    const buffer = takeBuffer();
    try {
      const [readAt, before] = [Date.now(), cache && file.stat()];
      const sum = await this.read(file, size, buffer);
      if (before?.size === size && hasSameStamp(before, file.stat()))
        await cache?.remember(before, this.algorithm, sum, readAt);
      return sum;
    } finally {
      returnBuffer(buffer);
      if (!this.context.settings.cache) file.dropCache();
      await bestEffortSoon(() => this.io.close(file));
    }
  }

  private async read(file: File, size: number, buffer: Buffer): Promise<ByteString> {
    const { hasher } = this;
    await this.io.prefetch(file, size);
    const first = await readRangeBy(this.io, file, buffer, Math.min(size, buffer.length), 0);
    if (hasher.sum && first === size) return hasher.sum(buffer, 0, size, 0).toString('latin1');
    const sum = this.latest.then(() => this.readOn(file, size, buffer, first));
    this.latest = sum.catch(() => {});
    return sum;
  }

  /** `first` bytes are in the buffer already. */
  private async readOn(file: File, size: number, buffer: Buffer, first: number): Promise<ByteString> {
    const { hasher } = this;
    const { pace } = this.context;
    hasher.reset();
    for (let [position, count] = [0, first]; count > 0; ) {
      hasher.update(buffer, 0, count);
      position += count;
      if (pace.due) await pace.rest();
      count =
        position < size ? await this.io.read(file, buffer, Math.min(buffer.length, size - position), position) : 0;
    }
    return hasher.digest().toString('latin1', 0, hasher.length);
  }
}
