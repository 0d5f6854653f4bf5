import { createHash } from 'node:crypto';
import type { File } from '../engine/storage/storage.ts';
import type { Pace } from '../engine/transfer/pace.ts';

const CHUNK_BYTES = 256 * 1024;

interface Digest {
  readonly sums: string[];
  readonly size: number;
}

/** Reads files to their end, one at a time, to sum or copy them. */
export class ContentReader {
  private readonly buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);

  constructor(private readonly pace: Pace) {}

  /** Gives each algorithm's sum in hexadecimal, and closes `source`. */
  digest(source: File, algorithms: readonly string[], copy?: File): Promise<Digest> {
    return this.read(source, algorithms, copy).finally(() => source.close());
  }

  /** The same, and leaves it open. */
  async read(source: File, algorithms: readonly string[], copy?: File): Promise<Digest> {
    const { buffer, pace } = this;
    const hashes = algorithms.map((algorithm) => createHash(algorithm));
    for (let size = 0; ; ) {
      if (pace.due) await pace.rest();
      const count = source.read(buffer, 0, CHUNK_BYTES, size);
      if (count === 0) return { sums: hashes.map((hash) => hash.digest('hex')), size };
      for (const hash of hashes) hash.update(buffer.subarray(0, count));
      copy?.write(buffer, 0, count, size);
      size += count;
    }
  }
}
