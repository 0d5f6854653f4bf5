// A large file on its way to or from a store, of which only a little is here at any time.

import { Waker } from '../../core/waker.ts';
import { failedWith, failing, StorageError } from '../../storage/error.ts';
import { Pending } from '../../storage/pending.ts';

const QUEUED_PIECES = 4;

/** Feeds one `put` with what is written, in order. The last piece waits for `finish`, so nothing lands before that. */
export class Upload {
  readonly read = failing('ESPIPE');
  size = 0;
  /** Resolves once the store has done with it, for better or worse. */
  readonly ended: Promise<void>;
  private readonly queue: Buffer[] = [];
  private readonly changed = new Waker();
  private state: 'open' | 'finished' | 'abandoned' = 'open';
  private failure: Error | undefined;

  constructor(put: (content: AsyncIterable<Buffer>) => Promise<void>) {
    this.ended = put(this.pieces())
      .then(() => {
        if (this.state !== 'finished') throw new StorageError('EIO');
      })
      .catch((error) => {
        this.failure = error;
        this.queue.length = 0;
        this.changed.wake();
      });
  }

  write(buffer: Buffer, offset: number, length: number, position: number): void {
    this.truncate(position);
    this.size += length;
    if (this.failure || length === 0) return;
    this.queue.push(Buffer.from(buffer.subarray(offset, offset + length)));
    this.changed.wake();
  }

  truncate(size: number): void {
    if (size !== this.size) throw new StorageError('ESPIPE');
  }

  /** A failure of this one file is kept for `finish`, since a failed write would end the transfer. */
  ready(): Promise<void> | undefined {
    if (this.failure && !failedWith(this.failure)) return Promise.reject(this.failure);
    return this.queue.length > QUEUED_PIECES ? this.changed.wait().then(() => this.ready()) : undefined;
  }

  async finish(): Promise<void> {
    this.end('finished');
    await this.ended;
    if (this.failure) throw this.failure;
  }

  close(): void {
    this.end('abandoned');
  }

  private end(state: Upload['state']): void {
    if (this.state === 'open') this.state = state;
    this.changed.wake();
  }

  private async *pieces(): AsyncGenerator<Buffer> {
    while (this.state === 'open' || (this.state === 'finished' && this.queue.length > 0)) {
      if (this.state === 'open' && this.queue.length < 2) await this.changed.wait();
      else {
        this.changed.wake();
        yield this.queue.shift() as Buffer;
      }
    }
    if (this.state === 'abandoned') throw new StorageError('EINTR');
  }
}

/** Reads one file from its start to its end. What lies before the latest position is gone. */
export class Download {
  readonly write = failing('EBADF');
  readonly truncate = failing('EBADF');
  private readonly window: Uint8Array[] = [];
  private start = 0;
  private end = 0;
  private isOver = false;
  private failure: StorageError | undefined;

  constructor(
    readonly size: number,
    /** Undefined at the end. */
    private readonly next: () => Promise<Uint8Array | StorageError | undefined>,
    readonly close: () => void,
  ) {}

  /** It reads past the range, so that a file which is longer than it was listed fails before its end is given out. */
  ready(position = 0, length = 0): Promise<void> | undefined {
    return this.isOver || this.end > position + length ? undefined : this.fill(position, length);
  }

  read(buffer: Buffer, offset: number, length: number, position: number): number {
    if (!this.isOver && this.end <= position + length) throw new Pending(() => this.fill(position, length));
    this.check();
    if (position < this.start) throw new StorageError('ESPIPE');
    this.dropBefore(position);
    let [count, skipped] = [0, position - this.start];
    for (const piece of this.window) {
      if (count === length) break;
      const part = piece.subarray(skipped, skipped + length - count);
      buffer.set(part, offset + count);
      [count, skipped] = [count + part.length, 0];
    }
    return count;
  }

  check(): void {
    if (this.failure) throw this.failure;
  }

  private async fill(position: number, length: number): Promise<void> {
    while (!this.isOver && this.end <= position + length) {
      const piece = await this.next();
      if (piece instanceof Error) this.failure = piece;
      if (piece === undefined || piece instanceof Error) this.isOver = true;
      else {
        this.window.push(piece);
        this.end += piece.length;
        this.dropBefore(position);
      }
    }
  }

  private dropBefore(position: number): void {
    for (let [first] = this.window; first && this.start + first.length <= position; [first] = this.window) {
      this.start += first.length;
      this.window.shift();
    }
  }
}
