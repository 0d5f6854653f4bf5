import { BlockIndex, NO_BLOCK } from './block-index.ts';
import type { Checksums } from './checksums.ts';
import { READ_BYTES, type ReadAt, readFully, type SignatureHead, signedSize } from './signature.ts';

/** A signature made to collide with our data may cost this many times the work of an honest one, and no more. */
const MAX_WASTE = 16;

export interface DeltaSink {
  literal(data: Buffer, start: number, end: number): void;
  match(block: number, data: Buffer, start: number, end: number): void;
}

export interface MatchRequest {
  readonly head: SignatureHead;
  readonly records: Buffer;
  readonly size: number;
  readonly read: ReadAt;
  /** The receiver writes over its basis as it goes, so blocks behind the current offset are gone. */
  readonly inplace: boolean;
  /** Only what lies past the basis is sent; with `verify` the part before it enters the sum too. */
  readonly append: 'trust' | 'verify' | undefined;
}

/** Describes a file as blocks of the receiver's basis and literal data between them, and sums it on the way. */
export class Matcher {
  /** How far the file has been read. */
  offset = 0;
  /** Without a search, how much of it the receiver has already. That is summed, and not sent. */
  received = 0;
  literalBytes = 0;
  matchedBytes = 0;
  matchedBlocks = 0;
  private request!: MatchRequest;
  private plain: Buffer | undefined;
  private index: BlockIndex | undefined;
  /** Bytes at the start of the window that were too few to judge. */
  private carried = 0;
  private nextBlock = 0;

  constructor(private readonly checksums: Checksums) {}

  begin(request: MatchRequest): void {
    this.request = request;
    this.literalBytes = this.matchedBytes = this.matchedBlocks = this.carried = this.nextBlock = 0;
    this.received = signedSize(request.head);
    this.offset = request.append === 'trust' ? Math.min(request.size, this.received) : 0;
    this.checksums.transfer.reset();
    if (!this.searches) return;
    this.index ??= new BlockIndex(this.checksums.block);
    this.index.load(request.head, request.records, Math.min(request.size, READ_BYTES + 2 * request.head.blockLength));
  }

  /** Does the next piece of the file; false once that was the last. */
  step(sink: DeltaSink): boolean {
    if (this.index && this.searches) this.search(this.index, sink);
    else {
      const alreadyThere = Math.max(0, this.received - this.offset);
      this.plain ??= Buffer.allocUnsafeSlow(READ_BYTES);
      const length = this.readInto(this.plain, 0, READ_BYTES);
      this.emitLiteral(sink, this.plain, Math.min(alreadyThere, length), length);
    }
    return this.offset < this.request.size;
  }

  digest(): Buffer {
    return this.checksums.transfer.digest();
  }

  private get searches(): boolean {
    return this.request.head.count > 0 && this.request.size > 0 && !this.request.append;
  }

  private readInto(buffer: Buffer, start: number, most: number): number {
    const length = Math.min(most, this.request.size - this.offset);
    readFully(this.request.read, buffer, start, length, this.offset);
    this.checksums.transfer.update(buffer, start, start + length);
    this.offset += length;
    return length;
  }

  private search(index: BlockIndex, sink: DeltaSink): void {
    const { bytes, calls } = index.sums;
    const { blockLength } = this.request.head;
    const filled =
      this.carried + this.readInto(bytes, this.carried, READ_BYTES + blockLength - (READ_BYTES % blockLength));
    const windowOffset = this.offset - filled;
    const last = filled - blockLength;
    let unsent = 0;
    let at = 0;
    let weak: number | undefined;
    while (at <= last) {
      weak ??= calls.weakSum(at, blockLength);
      const block = this.findBlock(index, at, weak, windowOffset + at);
      if (block !== NO_BLOCK) {
        this.emitLiteral(sink, bytes, unsent, at);
        this.emitMatch(sink, block, bytes, at, at + blockLength);
        unsent = at + blockLength;
      }
      if (block === NO_BLOCK && index.wastedBytes <= MAX_WASTE * this.offset) {
        at = index.roll(at, last, weak);
        weak = calls.lastSum();
      } else {
        at += blockLength;
        weak = undefined;
      }
    }
    if (this.offset === this.request.size) {
      this.finishFile(index, sink, unsent, filled);
      return;
    }
    this.emitLiteral(sink, bytes, unsent, at);
    this.carried = bytes.copy(bytes, 0, at, filled);
  }

  private findBlock(index: BlockIndex, at: number, weak: number, fileOffset: number): number {
    if (!this.request.inplace) return index.find(at, weak, this.nextBlock, 0);
    const here = Math.ceil(fileOffset / this.request.head.blockLength);
    return index.find(at, weak, here, here);
  }

  /** The basis's short last block can only be the end of the file. */
  private finishFile(index: BlockIndex, sink: DeltaSink, unsent: number, filled: number): void {
    const { head, size, inplace } = this.request;
    const { bytes } = index.sums;
    const start = filled - head.remainder;
    const isUsable = head.remainder > 0 && start >= unsent && !(inplace && signedSize(head) < size);
    const matches = isUsable && index.isRemainderAt(start);
    this.emitLiteral(sink, bytes, unsent, matches ? start : filled);
    if (matches) this.emitMatch(sink, head.count - 1, bytes, start, filled);
  }

  private emitLiteral(sink: DeltaSink, data: Buffer, start: number, end: number): void {
    if (end <= start) return;
    this.literalBytes += end - start;
    sink.literal(data, start, end);
  }

  private emitMatch(sink: DeltaSink, block: number, data: Buffer, start: number, end: number): void {
    this.matchedBytes += end - start;
    this.matchedBlocks++;
    this.nextBlock = block + 1;
    sink.match(block, data, start, end);
  }
}
