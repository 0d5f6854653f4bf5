import { createHash, type Hash, hash } from 'node:crypto';
import { closing } from '../engine/core/closing.ts';
import { once } from '../engine/core/once.ts';
import { readRange } from '../engine/storage/files/read-range.ts';
import type { File } from '../engine/storage/storage.ts';
import type { Pace } from '../engine/transfer/pace.ts';

const CHUNK_BYTES = 256 * 1024;

/** One serves every file, since nothing waits between a read and the use of what was read. */
const loadBuffer = once(() => Buffer.allocUnsafeSlow(CHUNK_BYTES));

/** Reads a file to its end, and gives each algorithm's sum in hexadecimal. */
export async function readSums(source: File, algorithms: readonly string[], pace: Pace, copy?: File) {
  const buffer = loadBuffer();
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

/** The same for SHA-256 alone, and closes `source`. */
export async function sumFile(source: File, pace: Pace, copy?: File): Promise<{ sha256: string; size: number }> {
  const { sums, size } = await closing(source, () => readSums(source, ['sha256'], pace, copy));
  return { sha256: sums[0] ?? '', size };
}
