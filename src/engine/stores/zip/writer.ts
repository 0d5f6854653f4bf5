// The zip libraries can neither copy a member without unpacking it nor keep a name that is not UTF-8.
import { isUtf8 } from 'node:buffer';
import type { FileHandle } from 'node:fs/promises';
import { type ByteString, toBuffer } from '../../core/bytes.ts';
import { wallClock } from '../../sys/local-time.ts';
import type { StoreEntry } from '../store.ts';
import { Extra, extra, type Field, Flag, MAX_32, pack, relocated, Signature, UNIX, VERSION } from './format.ts';
import type { PackedContent } from './packing.ts';

const FLUSH_BYTES = 1024 * 1024;

/** Local time, to two seconds, from 1980. The exact time is in an extra field. */
function dosTime(seconds: number): number {
  const at = wallClock(Math.min(Math.max(seconds, 315_705_600), 4_354_000_000));
  const day = ((at.getUTCFullYear() - 1980) << 9) | ((at.getUTCMonth() + 1) << 5) | at.getUTCDate();
  return day * 0x10000 + ((at.getUTCHours() << 11) | (at.getUTCMinutes() << 5) | (at.getUTCSeconds() >> 1));
}

/** Writes an archive from start to end. */
export class ZipWriter {
  private readonly directory: Buffer[] = [];
  private readonly queue: Buffer[] = [];
  private offset: number;
  private flushed: number;

  /** The archive's offsets are to count from `origin` in the file. */
  constructor(
    private readonly file: FileHandle,
    origin: number,
  ) {
    this.offset = this.flushed = -origin;
  }

  /** Bytes as they are, such as a self-extractor before the members. */
  async addBytes(pieces: Iterable<Buffer>): Promise<void> {
    for (const piece of pieces) await this.write(piece);
  }

  /** A member of another archive: its central record, and all that it has from its local header on. */
  async addVerbatim(record: Buffer, pieces: Iterable<Buffer>): Promise<void> {
    this.directory.push(relocated(record, this.offset));
    await this.addBytes(pieces);
  }

  async add(name: ByteString, { mode, mtime, uid = 0, gid = 0 }: StoreEntry, packed: PackedContent): Promise<void> {
    const { offset } = this;
    const { method, crc, size, packedSize } = packed;
    const bytes = toBuffer(name);
    const isLarge = Math.max(size, packedSize, offset) >= MAX_32;
    const small = (value: number) => (isLarge ? MAX_32 : value);
    const extras = (...more: Field[]) =>
      pack(
        isLarge ? extra(Extra.zip64, [8, size, packedSize], ...more) : pack(),
        Math.abs(mtime) < 2 ** 31 ? extra(Extra.times, [1, 1], [4, mtime]) : pack(),
        extra(Extra.owners, [1, 1], [1, 4], [4, uid], [1, 4], [4, gid]),
      );
    const [local, central] = [extras(), extras([8, offset])];
    const version = isLarge ? VERSION.zip64 : VERSION.plain;
    const flags = (packed.flags & Flag.ofMethod) | (isUtf8(bytes) ? Flag.utf8 : 0);
    const sizes = [small(packedSize), small(size)];
    const common = pack([2, version, flags, method], [4, dosTime(mtime), crc, ...sizes], [2, bytes.length]);
    await this.write(pack([4, Signature.local], common, [2, local.length], bytes, local));
    await this.addBytes(packed.pieces());
    const head = pack([4, Signature.central], [1, VERSION.zip64, UNIX], common, [2, central.length]);
    this.directory.push(pack(head, [2, 0, 0, 0, 0, mode], [4, small(offset)], bytes, central));
  }

  async end(comment: Buffer): Promise<void> {
    const [start, count] = [this.offset, this.directory.length];
    await this.addBytes(this.directory);
    const [end, size] = [this.offset, this.offset - start];
    if (end >= MAX_32 || count >= 0xffff) {
      const { zip64 } = VERSION;
      await this.write(pack([4, Signature.end64], [8, 44], [2, zip64, zip64], [8, 0, count, count, size, start]));
      await this.write(pack([4, Signature.locator64, 0], [8, end], [4, 1]));
    }
    const few = Math.min(count, 0xffff);
    const place = [Math.min(size, MAX_32), Math.min(start, MAX_32)];
    await this.write(pack([4, Signature.end, 0], [2, few, few], [4, ...place], [2, comment.length], comment));
    await this.flush();
  }

  private async write(bytes: Buffer): Promise<void> {
    if (bytes.length >= FLUSH_BYTES) await this.flush();
    this.queue.push(bytes);
    this.offset += bytes.length;
    if (this.offset - this.flushed >= FLUSH_BYTES) await this.flush();
  }

  private async flush(): Promise<void> {
    const pieces = this.queue.splice(0);
    this.flushed = this.offset;
    await this.file.writeFile(pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces));
  }
}
