import { ProtocolError } from '../../../core/errors.ts';
import type { Hasher } from '../../../delta/hashers.ts';
import { blockSpan, EMPTY_HEAD, type ReadAt, readFully, type SignatureHead } from '../../../delta/signature.ts';
import { bestEffort } from '../../../storage/error.ts';
import type { File } from '../../../storage/storage.ts';
import type { TokenSink } from '../../../wire/tokens/tokens.ts';
import type { FileUpdate } from '../write/file-update.ts';

const BUFFER_BYTES = 256 * 1024;

export interface Rebuild {
  readonly head: SignatureHead;
  readonly basis: Pick<File, 'read'> | undefined;
  /** Undefined to read the delta and keep nothing. */
  readonly update: FileUpdate | undefined;
  /** The basis is the very file being written, so a block that has not moved needs no writing. */
  readonly inPlace: boolean;
}

/** Puts a file together from literal data and blocks of its basis, summing it on the way. */
export class Rebuilder implements TokenSink {
  /** The length of the file so far. */
  offset = 0;
  literalBytes = 0;
  matchedBytes = 0;
  matchedBlocks = 0;
  private job: Rebuild = { head: EMPTY_HEAD, basis: undefined, update: undefined, inPlace: false };
  private readonly buffer = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  private filled = 0;
  /** Neighbouring blocks are read from the basis in one go. */
  private runStart = 0;
  private runLength = 0;
  private block = Buffer.alloc(0);

  constructor(
    private readonly hasher: Hasher,
    private readonly returnsBlocks: boolean,
  ) {}

  begin(job: Rebuild): void {
    this.job = job;
    this.offset = this.literalBytes = this.matchedBytes = this.matchedBlocks = this.filled = this.runLength = 0;
    this.hasher.reset();
  }

  /** For --append: takes the basis's next bytes as they stand, and with `verify` into the sum. */
  keep(length: number, verify: boolean): void {
    if (verify) this.extendRun(this.offset, length);
    else {
      this.job.update?.skip(length);
      this.offset += length;
    }
  }

  literal(data: Buffer, start: number, end: number): void {
    this.readRun();
    this.literalBytes += end - start;
    this.offset += end - start;
    for (let at = start; at < end; ) {
      const count = data.copy(this.buffer, this.filled, at, Math.min(end, at + BUFFER_BYTES - this.filled));
      at += count;
      this.filled += count;
      if (this.filled === BUFFER_BYTES) this.flush();
    }
  }

  match(index: number): Buffer | undefined {
    const { head } = this.job;
    if (index < 0 || index >= head.count) throw new ProtocolError(`Invalid block index ${index} (count=${head.count})`);
    const start = index * head.blockLength;
    const length = blockSpan(head, index);
    this.matchedBytes += length;
    this.matchedBlocks++;
    // Read before the run is, which in place may write over it.
    const block = this.returnsBlocks ? this.readBlock(start, length) : undefined;
    this.extendRun(start, length);
    return block;
  }

  /** Writes what is left and returns the file's sum. */
  finish(): Buffer {
    this.readRun();
    this.flush(false, true);
    return this.hasher.digest();
  }

  /** After an interruption, writes what it still can of the part that arrived. */
  salvage(): void {
    try {
      this.finish();
    } catch {
      // The failure that interrupted us is the one to report.
    }
  }

  private extendRun(start: number, length: number): void {
    if (start !== this.runStart + this.runLength) this.readRun();
    if (this.runLength === 0) this.runStart = start;
    this.runLength += length;
    this.offset += length;
    if (this.runLength >= BUFFER_BYTES) this.readRun();
  }

  private readRun(): void {
    if (this.runLength === 0) return;
    const { update, inPlace } = this.job;
    const unmoved = inPlace && this.runStart === this.offset - this.runLength;
    if (unmoved) this.flush();
    while (update && this.runLength > 0) {
      const count = Math.min(this.runLength, BUFFER_BYTES - this.filled);
      this.readBasis(this.buffer, this.filled, count, this.runStart);
      this.runStart += count;
      this.runLength -= count;
      this.filled += count;
      if (unmoved || this.filled === BUFFER_BYTES) this.flush(unmoved);
    }
    this.runLength = 0;
  }

  private readBlock(start: number, length: number): Buffer {
    if (this.block.length < length) this.block = Buffer.allocUnsafeSlow(length);
    this.readBasis(this.block, 0, length, start);
    return this.block.subarray(0, length);
  }

  /** What cannot be read becomes zeros, so the sum fails and the file is asked for again. */
  private readBasis(into: Buffer, offset: number, length: number, position: number): void {
    const read: ReadAt = (...range) => {
      const count = bestEffort(() => this.job.basis?.read(...range));
      // Zeros may be just what was sent, and yet not what a block that is left in place holds.
      if (count === undefined && this.job.inPlace) this.hasher.update(into, 0, 1);
      return count ?? 0;
    };
    readFully(read, into, offset, length, position);
  }

  private flush(alreadyThere = false, isLast = false): void {
    if (this.filled === 0) return;
    this.hasher.update(this.buffer, 0, this.filled);
    if (alreadyThere) this.job.update?.skip(this.filled);
    else this.job.update?.write(this.buffer, this.filled, isLast);
    this.filled = 0;
  }
}
