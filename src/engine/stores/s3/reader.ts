import { Allowance } from '../../core/allowance.ts';
import type { Bucket } from './bucket.ts';
import { changedMeanwhile, Setback } from './failures.ts';
import { PART_BYTES } from './writer.ts';

/** For all files, and for one. */
const PARTS_AHEAD = { all: 8, each: 4 } as const;

/** One version of an object. Its ETag is known from the first answer, and binds the others. */
interface Version {
  readonly key: string;
  readonly size: number;
  etag?: string | undefined;
  isDropped?: boolean;
}

/** Reads objects, a large one by several ranges at once. */
export class Reader {
  private readonly room = new Allowance(PARTS_AHEAD.all);

  constructor(private readonly bucket: Bucket) {}

  async *read(key: string, size: number): AsyncGenerator<Uint8Array> {
    const version: Version = { key, size };
    const ahead = new Map<number, Promise<Uint8Array[]>>();
    try {
      for (let start = 0; start === 0 || start < size; start += PART_BYTES) {
        // A file that is opened only to see that it can be costs one request.
        if (start > 0) this.readAhead(version, start, ahead);
        yield* (await ahead.get(start)) ?? this.part(version, start);
        if (ahead.delete(start)) this.room.give(1);
      }
    } finally {
      version.isDropped = true;
      this.room.give(ahead.size);
    }
  }

  private readAhead(version: Version, from: number, ahead: Map<number, Promise<Uint8Array[]>>): void {
    const gather = async (start: number) => {
      const pieces: Uint8Array[] = [];
      for await (const piece of this.part(version, start)) if (!version.isDropped) pieces.push(piece);
      return pieces;
    };
    const end = Math.min(version.size, from + (PARTS_AHEAD.each + 1) * PART_BYTES);
    for (let start = from + PART_BYTES; start < end; start += PART_BYTES) {
      if (ahead.has(start) || !this.room.tryTake(1)) continue;
      const part = gather(start);
      ahead.set(start, part);
      // Its failure is heard when its turn comes.
      part.catch(() => {});
    }
  }

  /** Goes on where it was after a cut. */
  private async *part(version: Version, start: number): AsyncGenerator<Uint8Array> {
    const { key, size } = version;
    const end = Math.min(size, start + PART_BYTES);
    for (let [at, failures] = [start, 0]; ; ) {
      try {
        const isWhole = at === 0 && end === size;
        const range = isWhole ? undefined : { range: `bytes=${at}-${end - 1}` };
        const response = await this.bucket.open({ method: 'GET', key, headers: { ...range } });
        const { etag, 'content-range': given, 'content-length': length = size } = response.headers;
        version.etag ??= etag;
        if (etag !== version.etag || (isWhole ? Number(length) !== size : given !== `bytes ${at}-${end - 1}/${size}`)) {
          response.destroy();
          throw changedMeanwhile();
        }
        for await (const piece of response) {
          [at, failures] = [at + piece.length, 0];
          yield piece;
        }
        if (at < end) throw new Setback('the object is cut short');
        return;
      } catch (error) {
        if (at >= end && at > start) return;
        await this.bucket.recover(error, ++failures);
      }
    }
  }
}
