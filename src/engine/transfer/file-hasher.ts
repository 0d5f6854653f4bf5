import type { ByteString } from '../core/bytes.ts';
import type { Hasher } from '../delta/hashers.ts';
import { tolerating } from '../storage/error.ts';
import { hasSameStamp } from '../storage/stamp.ts';
import type { File, Stat } from '../storage/storage.ts';
import type { Context } from './context.ts';
import type { Recalled, SumCache } from './sum-cache.ts';

export const CHUNK_BYTES = 256 * 1024;

type Surroundings = Pick<Context, 'pace' | 'settings' | 'sums'>;

/** Computes whole-file sums, one file at a time, or takes them from the run's cache. */
export class FileHasher {
  private readonly buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);

  constructor(
    private readonly hasher: Hasher,
    readonly algorithm: string,
    private readonly context: Surroundings,
  ) {}

  /** The sum of the first `size` bytes. A small or cached file's costs no promise. `open` is called at once, or never. */
  sum(open: () => File, size: number, stat?: Stat): ByteString | Promise<ByteString> {
    const cache = stat?.size === size ? this.context.sums : undefined;
    const known = stat && cache?.recall(stat, this.algorithm);
    if (typeof known === 'string') return known;
    const file = open();
    let sum: ByteString | Promise<ByteString> | undefined;
    try {
      sum = cache ? this.readAndRemember(file, size, cache, known) : this.read(file, size);
      return typeof sum === 'string' ? sum : sum.finally(() => this.release(file));
    } finally {
      if (!(sum instanceof Promise)) this.release(file);
    }
  }

  private async readAndRemember(
    file: File,
    size: number,
    cache: SumCache,
    known: Promise<Recalled> | undefined,
  ): Promise<ByteString> {
    const recalled = await known;
    if (recalled !== undefined) return recalled;
    const [readAt, stat] = [Date.now(), file.stat()];
    const sum = await this.read(file, size);
    if (stat.size === size && hasSameStamp(stat, file.stat())) await cache.remember(stat, this.algorithm, sum, readAt);
    return sum;
  }

  private read(file: File, size: number): ByteString | Promise<ByteString> {
    const { hasher, buffer } = this;
    if (!hasher.sum || size > CHUNK_BYTES || file.read(buffer, 0, size, 0) !== size)
      return this.readInPieces(file, size);
    return hasher.sum(buffer, 0, size, 0).toString('latin1');
  }

  private async readInPieces(file: File, size: number): Promise<ByteString> {
    const { hasher, buffer } = this;
    const { pace } = this.context;
    hasher.reset();
    for (let position = 0; position < size; ) {
      if (position > 0 && pace.due) await pace.rest();
      const count = file.read(buffer, 0, Math.min(CHUNK_BYTES, size - position), position);
      if (count === 0) break;
      hasher.update(buffer, 0, count);
      position += count;
    }
    return hasher.digest().toString('latin1', 0, hasher.length);
  }

  private release(file: File): void {
    if (!this.context.settings.cache) file.dropCache();
    tolerating(() => file.close());
  }
}
