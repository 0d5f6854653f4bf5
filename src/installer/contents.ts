import { createHash, type Hash, hash } from 'node:crypto';
import { readRange } from '../engine/storage/files/read-range.ts';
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
    let hashes: Hash[] | undefined;
    for (let size = 0; ; ) {
      if (pace.due) await pace.rest();
      const chunk = buffer.subarray(0, readRange(source, buffer, buffer.length, size));
      copy?.write(chunk, 0, chunk.length, size);
      size += chunk.length;
      // For a small file, a hash object costs more than the sum.
      if (size < CHUNK_BYTES) return { sums: algorithms.map((algorithm) => hash(algorithm, chunk)), size };
      hashes ??= algorithms.map((algorithm) => createHash(algorithm));
      for (const each of hashes) each.update(chunk);
      if (chunk.length < CHUNK_BYTES) return { sums: hashes.map((each) => each.digest('hex')), size };
    }
  }
}
