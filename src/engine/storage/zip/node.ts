import { crc32, inflateRawSync } from 'node:zlib';
import { loadPako } from '../../sys/packages.ts';
import { StorageError } from '../error.ts';
import { MemoryNode, type Space } from '../memory/node.ts';
import { contentOffset, Flag, Method, readPieces } from './format.ts';
import type { Packed } from './members.ts';

/** A larger member is unpacked a piece at a time. A deflated piece can grow a thousandfold. */
const WHOLE_BYTES = 1024 * 1024;
const PIECE_BYTES = { [Method.stored]: 256 * 1024, [Method.deflated]: 16 * 1024 };
const NOTHING: Buffer = Buffer.alloc(0);

/** A member's content as the archive has it. */
export function packedPieces(fd: number, { headerOffset, packedSize }: Packed, pieceBytes: number): Generator<Buffer> {
  return readPieces(fd, contentOffset(fd, headerOffset), packedSize, pieceBytes);
}

/** The last piece is given only if the whole has the right length and CRC. */
function* unpackedPieces(fd: number, packed: Packed): Generator<Buffer, void> {
  const { method, size } = packed;
  if (packed.flags & Flag.encrypted || (method !== Method.stored && method !== Method.deflated))
    throw new StorageError('ENOTSUP');
  const isSmall = Math.max(size, packed.packedSize) <= WHOLE_BYTES;
  const unpack = method === Method.stored ? (bytes: Buffer) => bytes : isSmall ? inflateWhole : createInflater();
  let [done, crc] = [0, 0];
  for (const bytes of packedPieces(fd, packed, isSmall ? WHOLE_BYTES : PIECE_BYTES[method])) {
    const piece = unpack(bytes);
    done += piece.length;
    if (piece.length > 0) crc = crc32(piece, crc);
    if (done > size || (done === size && crc !== packed.crc)) break;
    yield piece;
  }
  throw new StorageError('EIO');
}

function inflateWhole(bytes: Buffer): Buffer {
  try {
    return inflateRawSync(bytes, { maxOutputLength: WHOLE_BYTES });
  } catch {
    throw new StorageError('EIO');
  }
}

/** Node's own can only be waited for. */
function createInflater(): (bytes: Buffer) => Buffer {
  const inflater = new (loadPako().Inflate)({ raw: true });
  const chunks: Uint8Array[] = [];
  inflater.onData = (chunk) => void chunks.push(Buffer.from(chunk));
  return (bytes) => {
    inflater.push(bytes, false);
    return Buffer.concat(chunks.splice(0));
  };
}

/** A file whose content stays in the archive until it is written to. */
export class ZipNode extends MemoryNode {
  private pieces: Generator<Buffer, void> | undefined;
  private piece = NOTHING;
  private pieceStart = 0;
  private next = 0;

  constructor(
    space: Space,
    mode: number,
    private readonly fd: number,
    public packed: Packed | undefined,
  ) {
    super(space, mode);
    this.change({ size: packed?.size ?? 0 });
  }

  override read(buffer: Buffer, offset: number, length: number, position: number): number {
    const { packed } = this;
    if (!packed) return super.read(buffer, offset, length, position);
    const start = position < 0 ? this.next : position;
    const end = Math.min(start + length, packed.size);
    // Going back would start the unpacking over, and a delta may do that for every block.
    if (start > 0 && start < this.pieceStart) return this.load().read(buffer, offset, length, start);
    if (start < this.pieceStart) this.close();
    try {
      this.pieces ??= unpackedPieces(this.fd, packed);
      for (this.next = start; this.next < end; ) {
        const at = this.next - this.pieceStart;
        if (at < this.piece.length)
          this.next += this.piece.copy(buffer, offset + this.next - start, at, end - this.pieceStart);
        else [this.pieceStart, this.piece] = [this.pieceStart + this.piece.length, this.pieces.next().value ?? NOTHING];
      }
    } catch (error) {
      this.close();
      throw error;
    }
    return this.next - start;
  }

  override write(buffer: Buffer, offset: number, length: number, position: number): void {
    this.load();
    super.write(buffer, offset, length, position);
  }

  override truncate(size: number): void {
    this.load();
    super.truncate(size);
  }

  override punchHole(position: number, length: number): void {
    this.load();
    super.punchHole(position, length);
  }

  override close(): void {
    this.pieces = undefined;
    this.piece = NOTHING;
    this.pieceStart = this.next = 0;
  }

  private load(): this {
    if (!this.packed) return this;
    this.space.take(this.packed.size);
    const content = Buffer.allocUnsafe(this.packed.size);
    this.close();
    this.read(content, 0, content.length, 0);
    this.packed = undefined;
    this.adopt(content);
    return this;
  }
}
