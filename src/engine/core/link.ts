import type { Readable, Writable } from 'node:stream';

/** A two-way byte stream to a peer. Whoever reads ahead of its own part puts the rest back with `input.unshift`. */
export interface Link {
  readonly input: Readable;
  readonly output: Writable;
}
