import { Writable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { clock } from '../../core/clock.ts';

const PIECES_PER_SECOND = 10;
const SMALLEST_PIECE = 512;

/** Passes writes on to `output` in small pieces, at no more than `bytesPerSecond`. */
export function throttled(output: Writable, bytesPerSecond: number, onProgress: () => void): Writable {
  const pieceLength = Math.max(SMALLEST_PIECE, Math.floor(bytesPerSecond / PIECES_PER_SECOND));
  let freeAt = 0;

  async function trickle(chunk: Buffer): Promise<void> {
    for (let at = 0; at < chunk.length && !limiter.destroyed; at += pieceLength) {
      const piece = chunk.subarray(at, at + pieceLength);
      // Idle time earns at most one piece of credit, so a pause is not followed by a burst.
      freeAt = Math.max(freeAt, clock() - 1000 / PIECES_PER_SECOND) + (piece.length * 1000) / bytesPerSecond;
      await new Promise<void>((resolve, reject) => output.write(piece, (error) => (error ? reject(error) : resolve())));
      onProgress();
      if (freeAt > clock()) await setTimeout(freeAt - clock());
    }
  }

  const limiter: Writable = new Writable({ write: (chunk, _, done) => void trickle(chunk).then(() => done(), done) });
  return limiter;
}
